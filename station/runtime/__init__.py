"""Drive an open rack safely: instruments, locks, the safety rules, self-tests and stimuli."""
