"""The functions that `meshbench` exports."""

import os
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo

from meshbench.errors import CaseWarning, InputError
from meshbench.methods.catalog import Choice, find_format, name_of
from meshbench.methods.run import check_runnable, judge, run_format, single_solve
from meshbench.methods.solution import Solution
from meshbench.model.formats import Format, derive_format
from meshbench.network.build import build_network
from meshbench.network.data import Network
from meshbench.network.load import load_network
from meshbench.network.pandapower_net import tables_from_net
from meshbench.network.sources import find_case
from meshbench.network.suites import gather_cases
from meshbench.settings import DEFAULT_PENALTY, Settings, SolverOptions
from meshbench.solvers.driver import collector_paused

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["build_model", "derive_format", "load_case", "run_benchmark", "solve"]

PathLike = str | os.PathLike[str]


def load_case(case: Any) -> Network:
    """A network from a case's name, a file's path or a pandapower network.

    What the case leaves out or has filled in is reported as a `CaseWarning`.
    """
    if isinstance(case, Network):
        return case
    if isinstance(case, str | os.PathLike):
        network = load_network(find_case(case))
    elif _is_pandapower_net(case):
        name = " ".join(str(case.name or "").split()) or "net"
        network = build_network(tables_from_net(case, f"pandapower network {name!r}"), name)
    else:
        raise InputError(f"a case is a name, a path or a pandapower network, not a {type(case)}")
    _warn(network)
    return network


def build_model(
    case: Any,
    format: str | Format = "exact-1",
    *,
    limit: str = "ampacity",
    penalty: float = DEFAULT_PENALTY,
    as_published: bool = False,
) -> Any:
    """A format's Pyomo model, to inspect, or to change and hand to `solve`."""
    choice, settings = _choice(format), Settings(limit, penalty, as_published)
    method = single_solve(choice, settings)
    if method is None:
        raise InputError(f"{name_of(choice)} is not one Pyomo model; use solve(case, format)")
    network = load_case(case)
    with collector_paused():
        model = method.build(network, settings)
    model._built_as = (choice, settings)
    return model


def solve(
    case: Any,
    format: str | Format | None = None,
    *,
    limit: str | None = None,
    penalty: float | None = None,
    as_published: bool | None = None,
    solver: str | None = None,
    solver_options: SolverOptions | None = None,
) -> Solution:
    """Solve and check a case in one format (exact-1 unless given), or a model of `build_model`."""
    given = {"limit": limit, "penalty": penalty, "as_published": as_published}
    modelling: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    is_model = isinstance(case, pyo.ConcreteModel)
    if not is_model:
        choice, settings = _choice(format or "exact-1"), Settings(**modelling)
    elif not hasattr(case, "_built_as"):
        raise InputError("only a model from build_model can be solved")
    elif format or modelling:
        raise InputError("a model's format, limit and penalty are set by build_model")
    else:
        choice, settings = case._built_as
    settings = replace(settings, solver=solver, solver_options=solver_options or {})
    check_runnable([choice], settings)
    if not is_model:
        return run_format(load_case(case), choice, settings)
    method = single_solve(choice, settings)
    assert method is not None
    with collector_paused():
        answer = method.solve(case, settings, perf_counter())
    return judge(case.network, name_of(choice), answer)


def run_benchmark(
    cases: Any = (),
    formats: str | Iterable[str] = "all",
    *,
    suite: PathLike | None = None,
    out: PathLike | None = None,
    limit: str | None = None,
    penalty: float | Sequence[float] = DEFAULT_PENALTY,
    as_published: bool = False,
    solver: str | None = None,
    solver_options: SolverOptions | None = None,
    load_scale: float | Sequence[float] = 1.0,
    repeat: int = 1,
    timeout: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    plugins: Iterable[PathLike] = (),
    resume: bool = False,
    overwrite: bool = False,
) -> "pd.DataFrame":
    """What `meshbench run` does, as a DataFrame with the columns of `runs.csv`.

    `cases` is one case or a list. The results folder is written only if `out` is given.
    """
    from meshbench.bench.campaign import Campaign, load_cases, open_pool
    from meshbench.bench.destination import Destination
    from meshbench.bench.plan import make_sweep
    from meshbench.bench.workers import LocalPool
    from meshbench.report.results import runs_frame, summarise
    from meshbench.report.write import write_reports

    is_one = isinstance(cases, str | os.PathLike | Network) or _is_pandapower_net(cases)
    given = [cases] if is_one else list(cases)
    files = gather_cases([case for case in given if isinstance(case, str | os.PathLike)], suite)
    objects = [load_case(case) for case in given if not isinstance(case, str | os.PathLike)]
    if not files.cases and not objects:
        raise InputError("no case is given")
    limit = limit or files.limit or "ampacity"
    sweep = make_sweep(
        formats,
        Settings(limit, DEFAULT_PENALTY, as_published, solver, solver_options or {}),
        plugins,
        penalties=_numbers(penalty),
        load_scales=_numbers(load_scale),
        repeat=repeat,
        timeout=timeout,
    )
    with ExitStack() as resources:
        folder = Path(out or resources.enter_context(tempfile.TemporaryDirectory()))
        destination = Destination(folder, resume=resume, overwrite=overwrite)
        local = resources.enter_context(LocalPool(jobs))
        pool = open_pool(scheduler, local, resources, warnings.warn)
        loaded = list(load_cases(files.cases, local))
        for network, _ in loaded:
            _warn(network)
        for network in objects:
            loaded.append((_renamed(network, {other.name for other, _ in loaded}), {}))
        campaign = resources.enter_context(Campaign.open(sweep, loaded, destination, warnings.warn))
        campaign.run(pool)
        rows = campaign.rows
        if out:
            write_reports(folder, summarise(rows), local.map)
    return runs_frame(rows)


def _choice(format: str | Format) -> Choice:
    return format if isinstance(format, Format) else find_format(format, {})


def _is_pandapower_net(case: Any) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(case).__mro__)


def _numbers(value: Any) -> list[float]:
    return [float(each) for each in (value if isinstance(value, Iterable) else [value])]


def _renamed(network: Network, taken: set[str]) -> Network:
    """pandapower networks often have no name, or all the same."""
    names = (network.name, *(f"{network.name}-{n}" for n in range(2, len(taken) + 2)))
    return replace(network, name=next(name for name in names if name not in taken))


def _warn(network: Network) -> None:
    for warning in network.warnings:
        warnings.warn(f"{network.tables.source}: {warning}", CaseWarning, stacklevel=3)
