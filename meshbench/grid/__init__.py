"""A grid's data: MATPOWER's tables, the per-unit `Network` that they mean, and the AC check."""
