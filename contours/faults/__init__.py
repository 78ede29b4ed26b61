"""What can go wrong with each kind of component, how likely it is, and what it would read."""
