"""The posterior, its update by a reading or a declared result, and when it is a verdict."""
