"""Join a rack file to `sim`: build its twin, inject faults, serve it, and run campaigns on it."""
