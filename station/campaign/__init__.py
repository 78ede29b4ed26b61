"""Many self-tests of a simulated rack, with faults drawn at random."""
