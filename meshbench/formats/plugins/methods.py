"""`define_method`: a format from any function that gives a dispatch."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from meshbench.common.settings import Settings, Status
from meshbench.common.traits import METHOD, Kind
from meshbench.errors import InputError, callers_place, suggestion
from meshbench.formats.base import Answer, Clock, Formulation
from meshbench.formats.plugins.models import Files, checked_kind, data_files, summary_line
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.solvers.problem.result import SolverResult

# Each array that a method may give, and the part of the case whose order it has.
_ARRAYS = {"pg": "generators", "qg": "generators", "v": "buses", "theta": "buses", "price": "buses"}
_SOLVER = "method"
_LARGEST = 1e15  # its powers and sums are still finite


class _BadResult(Exception):
    """The message says what is wrong with what a method returned."""


def define_method(
    name: str,
    solve: Callable[[Network, str], Mapping[str, Any] | None],
    *,
    kind: str,
    files: Files = (),
    summary: str = "",
    source: str = "",
) -> Formulation:
    """Make a format from a function `solve(case, limit)` that need not use Pyomo.

    It returns None for no solution, or a mapping with `pg`, and optionally `qg`, `v`, `theta`,
    `price` and `iterations`. Arrays follow `case.generators` and `case.buses`, per unit and in
    radians. `files` names the data that it reads, such as weights.
    """
    if not callable(solve):
        raise InputError(f"format {name}: `solve` must be a function of a case and a limit")
    place = callers_place()

    def run(network: Network, settings: Settings) -> Answer:
        clock = Clock()
        given = solve(network, settings.limit)
        times = clock.read()
        if given is None:
            message = "the method gave no solution, which is no proof that there is none"
            return Answer(_result(Status.INFEASIBLE, message), times)
        try:
            point, iterations = _point(given, network), _iterations(given)
        except _BadResult as fault:
            return Answer(_result(Status.ERROR, f"{place}: format {name}: {fault}"), times)
        missing = [key for key in ("qg", "v", "theta") if given.get(key) is None]
        message = ""
        if kind == Kind.EXACT and missing:
            message = f"it gave no {' or '.join(missing)}, which the AC check needs"
        return Answer(_result(Status.SOLVED, message, iterations), times, point)

    return Formulation(
        name,
        summary_line(summary, solve),
        source,
        checked_kind(name, kind),
        convex=False,
        procedure=run,
        groups=("all",),
        family=METHOD,
        defined_at=place,
        files=data_files(name, files, place),
    )


def _result(status: Status, message: str, iterations: int | None = None) -> SolverResult:
    """Only the whole call is timed, so there is no time in a solver."""
    return SolverResult(status, message, iterations, solve_s=math.nan, solver=_SOLVER)


def _point(given: Any, network: Network) -> OperatingPoint:
    if not isinstance(given, Mapping):
        raise _BadResult(f"`solve` must return a mapping or None, not {type(given).__name__}")
    known = [*_ARRAYS, "iterations"]
    for key in given:
        if key not in known:
            near = suggestion(str(key), known)
            raise _BadResult(f"the key {key!r} is not one of {', '.join(known)}.{near}")
    pg, qg, v, theta, price = (_array(given, key, network) for key in _ARRAYS)
    if pg is None:
        raise _BadResult("the result has no `pg`, which every method needs")
    per_mwh = None if price is None else price / network.base_mva
    return OperatingPoint.of(network, pg, qg, v, theta, per_mwh)


def _array(given: Mapping[str, Any], key: str, network: Network) -> np.ndarray | None:
    if given.get(key) is None:
        return None
    part = _ARRAYS[key]
    try:
        values = np.asarray(given[key])
        if values.dtype.kind not in "biufO":
            raise TypeError
        values = values.astype(float)  # also a copy, as the method may use its array again
    except (TypeError, ValueError, RuntimeError, OverflowError):
        raise _BadResult(f"`{key}` is not an array of real numbers") from None
    count = len(getattr(network, part))
    if values.shape != (count,):
        found = f"{len(values)} values" if values.ndim == 1 else f"the shape {values.shape}"
        raise _BadResult(f"`{key}` has {found}, but case.{part} has length {count}")
    if len(faulty := np.flatnonzero(~np.isfinite(values))):
        what = "NaN" if np.isnan(values[faulty[0]]) else "infinite"
        raise _BadResult(f"`{key}[{faulty[0]}]` is {what}, but must be a finite number")
    if len(faulty := np.flatnonzero(abs(values) > _LARGEST)):
        raise _BadResult(f"`{key}[{faulty[0]}]` is {values[faulty[0]]:.3g}, beyond any grid")
    return values


def _iterations(given: Mapping[str, Any]) -> int | None:
    count = given.get("iterations")
    if count is None:
        return None
    is_whole = isinstance(count, Integral) or (isinstance(count, float) and count.is_integer())
    if is_whole and abs(count) > _LARGEST:
        raise _BadResult(f"`iterations` must be a whole number from 0 to {_LARGEST:g}")
    if not is_whole or count < 0:
        raise _BadResult(f"`iterations` is {count!r}, but must be a whole number, 0 or more")
    return int(count)
