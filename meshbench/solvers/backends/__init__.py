"""The solvers: Ipopt, Clarabel, and any outside one that Pyomo can run."""
