"""Solve any continuous Pyomo model. Nothing here knows about power systems."""
