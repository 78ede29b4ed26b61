"""A self-test on the instruments, its trace, and its verdict in words."""
