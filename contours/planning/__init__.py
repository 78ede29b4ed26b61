"""Which contours exist, at which safe levels, and which comes next."""
