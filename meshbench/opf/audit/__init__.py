"""The audit: whether a format does what its kind claims, and if not, which constraint is wrong."""
