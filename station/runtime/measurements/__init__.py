"""Named measurements, the proof that each happened, and parts that are screened by them."""
