"""From readings to a verdict: the likelihood, the nuisance parameters, and one posterior."""
