"""The data: case tables, and the immutable per-unit `Network` that they mean."""
