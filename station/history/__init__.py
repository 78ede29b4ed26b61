"""The record of a rack in SQLite, and what follows from it: priors, trends, the interlock."""
