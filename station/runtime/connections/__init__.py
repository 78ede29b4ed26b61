"""The rack's instruments as this process holds them: drivers, locks, signals and failures."""
