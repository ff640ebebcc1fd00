"""The built-in solvers, and which of a user's options each one gets."""

from functools import cache

from meshbench.common.settings import SolverOptions
from meshbench.errors import InputError
from meshbench.solvers.backends import clarabel, ipopt, outside

BUILT_IN = {"ipopt": ipopt, "clarabel": clarabel}


def check_solvers(solvers: set[str | None], options: SolverOptions) -> None:
    """Refuse a solver that is missing, and options that the solvers in use would not take."""
    others = sorted(solver for solver in solvers if solver and solver not in BUILT_IN)
    for solver in others:
        outside.check_installed(solver)
    own = solvers.difference(others)
    in_use = [name for name in BUILT_IN if name in own or own - {"ipopt"}]
    for name, value in options.items():
        if not any(options_for(each, {name: value}) for each in in_use + others):
            raise InputError(
                f"solver option {name}={value}: not an option of {' or '.join(in_use + others)}"
            )
    for each in in_use:
        if (given := options_for(each, options)) and (cause := BUILT_IN[each].complaint(given)):
            listed = ", ".join(f"{name}={value}" for name, value in given.items())
            raise InputError(
                f"solver option {listed}: refused by {each} ({' '.join(cause.split())})"
            )


def options_for(solver: str, options: SolverOptions) -> SolverOptions:
    """`ipopt.tol` is for Ipopt alone; a bare `max_iter` is for each solver that has it."""
    named = {name.removeprefix(f"{solver}."): value for name, value in options.items()}
    if solver not in BUILT_IN:
        return {name: value for name, value in named.items() if name.split(".")[0] not in BUILT_IN}
    return {name: value for name, value in named.items() if _knows(solver, name)}


@cache
def _knows(solver: str, name: str) -> bool:
    return "." not in name and BUILT_IN[solver].knows(name)
