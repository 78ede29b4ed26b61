"""Threshold-logic rules: learn one from a sample, store it, and screen parts with it."""
