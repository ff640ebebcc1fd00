"""This has moved to `run.py`."""

from meshbench.opf.run import solve_from as solve_from
from meshbench.opf.run import solve_from_solution as solve_from_solution
