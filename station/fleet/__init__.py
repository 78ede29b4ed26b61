"""Many racks at once: their histories in PostgreSQL, and what only all of them together can tell."""
