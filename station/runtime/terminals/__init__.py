"""What is held on the terminals, and the ways of reading them."""
