"""What the rack is: its components and nets, the bounds of its parasitics, and the solver."""
