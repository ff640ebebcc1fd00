"""Formats that users add, in Python or in a plugin file."""
