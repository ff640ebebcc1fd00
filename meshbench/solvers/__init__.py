"""Turn a model into sparse matrices, and solve it. Nothing here knows about power systems."""
