"""Judge a checking system: risks, coverage, checkers, availability and the health score."""
