"""Distribution laws, and the error probabilities of one check. It knows no rack."""
