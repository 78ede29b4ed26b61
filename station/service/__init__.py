"""Unattended operation: the schedule, the HTTP API and the operator page."""
