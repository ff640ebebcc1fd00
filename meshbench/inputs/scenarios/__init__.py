"""Scenarios: other demands and outages on one grid, drawn, listed in turn, or read from a file."""
