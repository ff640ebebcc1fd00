"""Run one formulation on one network, and judge the result."""
