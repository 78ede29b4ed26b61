"""Find the wiring that is really there, and correct the rack file."""
