"""From a `Network` and a format to a Pyomo model."""
