"""From a Pyomo model to a problem, and back again for outside solvers."""
