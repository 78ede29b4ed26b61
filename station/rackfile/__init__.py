"""The rack file and instrument descriptions: their shapes, their checks and what they load to."""
