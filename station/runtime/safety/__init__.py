"""The safety rules, and the one guard that commands the instruments by them."""
