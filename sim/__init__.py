"""A rack without hardware: a circuit with faults, behind instruments that speak their protocols."""
