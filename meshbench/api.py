"""The functions that `meshbench` exports."""

import math
import os
import tempfile
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo

from meshbench.common import settings as checks
from meshbench.common.processes import collector_paused
from meshbench.common.settings import COST, DEFAULT_PENALTY, Settings, SolverOptions
from meshbench.errors import CaseWarning, InputError
from meshbench.formats.base import Clock, Formulation
from meshbench.formats.plugins.methods import define_method as define_method
from meshbench.formats.plugins.models import define_format as define_format
from meshbench.formats.plugins.models import derive_format as derive_format
from meshbench.formats.selection import find_formulation
from meshbench.grid import build
from meshbench.grid.network import Network
from meshbench.inputs.catalog import find_case
from meshbench.inputs.load import load_network
from meshbench.inputs.pandapower.net import tables_from_net
from meshbench.inputs.scenarios.request import make_request
from meshbench.inputs.scenarios.scenario import Networks, Scenario, outages_of
from meshbench.opf.certify import certify as certified
from meshbench.opf.run import check_runnable, judge, run_formulation, solve_from_solution
from meshbench.opf.solution import Solution
from meshbench.opf.tightening import Budget
from meshbench.solvers.backends.options import BUILT_IN

if TYPE_CHECKING:
    import pandas as pd

    from meshbench.opf.audit.findings import Audit
    from meshbench.opf.diagnosis.explanation import Explanation
    from meshbench.opf.review import Review
    from meshbench.results.folder.ownership import OwnFiles
    from meshbench.results.report.loaded import LoadedResults

PathLike = str | os.PathLike[str]


def load_case(case: Any, *, dc_lines: bool = False, objective: str | None = None) -> Network:
    """A network from a case's name, a file's path or a pandapower network.

    What the case leaves out or has filled in is reported as a `CaseWarning`. `dc_lines` makes a
    MATPOWER case's DC lines count. `objective` is "cost" or "losses", and stays with the network.
    """
    if isinstance(case, Network):
        return build.with_objective(build.count_dc_lines(case) if dc_lines else case, objective)
    checks.check_objective(objective := objective or COST)
    if isinstance(case, str | os.PathLike):
        network = load_network(find_case(case), dc_lines, objective)
    elif _is_pandapower_net(case):
        name = " ".join(str(case.name or "").split()) or "net"
        tables = tables_from_net(case, f"pandapower network {name!r}")
        network = build.build_network(replace(tables, objective=objective), name)
    else:
        raise InputError(f"a case is a name, a path or a pandapower network, not a {type(case)}")
    _warn(network)
    return network


def scenarios(
    case: Any = None,
    scenarios: Any = None,
    *,
    dataset: PathLike | None = None,
    scenario: str | Iterable[str] = (),
    demand: tuple[float, float] | str | None = None,
    noise: float | None = None,
    outages: bool = False,
    seed: int = 0,
    dc_lines: bool = False,
    profile: str | None = None,
) -> Sequence[Network]:
    """The networks of `--scenarios`: a number of draws, "n-1", a file or a DataFrame.

    A mapping such as {"load": frame, "sgen": frame} says what each table's bare titles count.
    `dataset` stands in place of both the case and the scenarios.
    `profile` is the column of a CSV file that is the shape of all demand.
    The result acts as a list, but makes each network only when that is asked for.
    """
    request = make_request(scenarios, scenario, demand, noise, outages, seed, profile, dataset)
    if request is None:
        raise InputError('scenarios must be a number of draws, "n-1", a file or a DataFrame')
    if request.dataset is None:
        network = load_case(case, dc_lines=dc_lines)
    elif case is None:
        _warn(network := request.dataset.network(COST))
    else:
        raise InputError("a data set has its own grid, so leave the case out")
    found = request.on(network, lambda note: warnings.warn(note, CaseWarning, stacklevel=4), None)
    return Networks(network, found.chosen)


def vary_case(
    case: Any,
    *,
    load_scale: float = 1.0,
    demand_mw: Mapping[int, float] | None = None,
    demand_mvar: Mapping[int, float] | None = None,
    branches_out: Iterable[int] = (),
    generators_out: Iterable[int] = (),
    name: str = "varied",
    dc_lines: bool = False,
) -> Network:
    """A case with other demands or outages.

    Demands are by bus number, and include the loads there that can be shed. A bus that is given
    only `demand_mw` keeps its power factor.
    Branches and generators are rows of the case's tables, counted from 1.
    """
    network = load_case(case, dc_lines=dc_lines)
    out = [
        *outages_of(network, "branch", branches_out),
        *outages_of(network, "gen", generators_out),
    ]
    checks.check_load_scale(load_scale)
    active, reactive = (dict({} if each is None else each) for each in (demand_mw, demand_mvar))
    varied = Scenario(name, load_scale, None, (), active, reactive, tuple(out)).applied_to(network)
    _warn(replace(varied, warnings=tuple(w for w in varied.warnings if w not in network.warnings)))
    return varied


def build_model(
    case: Any,
    format: str | Formulation = "exact-1",
    *,
    limit: str | None = None,
    penalty: float = DEFAULT_PENALTY,
    as_published: bool = False,
    dc_lines: bool = False,
    objective: str | None = None,
) -> Any:
    """A format's Pyomo model, to inspect, or to change and hand to `solve`."""
    chosen = _formulation(format)
    network = load_case(case, dc_lines=dc_lines, objective=objective)
    network = build.with_limit(network, limit, as_published)
    settings = chosen.obeyed(Settings(network.limit, penalty, as_published))
    model = chosen.pyomo_model(network, settings)
    model.built_as = (chosen, network, settings)
    return model


def solve(
    case: Any,
    format: str | Formulation | None = None,
    *,
    limit: str | None = None,
    penalty: float | None = None,
    as_published: bool | None = None,
    dc_lines: bool = False,
    objective: str | None = None,
    solver: str | None = None,
    solver_options: SolverOptions | None = None,
    certify: bool = False,
    tighten: float | None = None,
    jobs: int = 1,
    timeout: float | None = None,
    start: Solution | None = None,
) -> Solution:
    """Solve and check a case in one format (exact-1 unless given), or a model of `build_model`.

    `certify` adds how far from the global optimum the solution can be. `timeout` is for both, in
    seconds, and binds the built-in solvers only. `tighten` certifies too, and then spends up to so
    many more seconds on a better bound, in `jobs` threads. The dispatch is restored to an
    AC-feasible one only when the solution is asked for `restored_cost` or the like. `start` is
    a solution of the same grid, at which a built-in exact format begins.
    """
    checks.check_timeout(timeout)
    checks.check_tightening(tighten, jobs)
    started = time.monotonic()
    if solver in (None, *BUILT_IN):
        solver_options = {**checks.solver_time_limit(timeout or math.inf), **(solver_options or {})}
    given = {"limit": limit, "penalty": penalty, "as_published": as_published}
    modelling: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    solving: dict[str, Any] = {"solver": solver, "solver_options": solver_options or {}}
    if not isinstance(case, pyo.ConcreteModel):
        chosen = _formulation(format or "exact-1")
        network = load_case(case, dc_lines=dc_lines, objective=objective)
        network = build.with_limit(network, limit, bool(as_published))
        modelling["limit"] = network.limit
        settings = Settings(**modelling, **solving)
        check_runnable([chosen], settings)
        if start is None:
            solution = run_formulation(network, chosen, settings)
        else:
            solution = solve_from_solution(start, network, chosen, settings)
    elif format or dc_lines or objective or modelling or start:
        raise InputError(
            "a model's format, objective, limit, penalty and DC lines are set by build_model, "
            "and its start by its variables' values"
        )
    else:
        solution = _solve_model(case, solving)
    solution = replace(solution, restore_timeout=timeout)
    if not (certify or tighten):
        return solution
    return certified(
        solution,
        lambda relaxation, settings, _: run_formulation(solution.network, relaxation, settings),
        timeout and timeout - (time.monotonic() - started),
        Budget(tighten, jobs) if tighten else None,
    )


def explain(
    case: Any,
    format: str | Formulation = "exact-1",
    *,
    limit: str | None = None,
    penalty: float = DEFAULT_PENALTY,
    as_published: bool = False,
    dc_lines: bool = False,
    objective: str | None = None,
    solver: str | None = None,
    solver_options: SolverOptions | None = None,
    load_scale: float = 1.0,
    timeout: float | None = None,
) -> "Explanation":
    """What the limits of a case cost, or why it does not solve and how to repair it."""
    from meshbench.opf.diagnosis.diagnose import diagnose

    checks.check_timeout(timeout)
    chosen = _formulation(format)
    network = build.scale_load(load_case(case, dc_lines=dc_lines, objective=objective), load_scale)
    network = build.with_limit(network, limit, as_published)
    settings = Settings(network.limit, penalty, as_published, solver, solver_options or {})
    check_runnable([chosen], settings)
    return diagnose(network, chosen, settings, timeout)


def check(
    case: Any,
    *,
    limit: str | None = None,
    dc_lines: bool = False,
    objective: str | None = None,
    restore: bool = True,
    timeout: float | None = None,
    tolerance: float | None = None,
) -> "Review":
    """Judge the solution in a solved MATPOWER case, or in a pandapower network with results.

    `tolerance` is the power mismatch in MVA that each bus may have.
    """
    from meshbench.opf.review import review

    checks.check_timeout(timeout)
    with warnings.catch_warnings(action="ignore", category=CaseWarning):  # its DC lines may count
        network = load_case(case, dc_lines=dc_lines, objective=objective)
    found = review(build.with_limit(network, limit), restore, timeout, tolerance)
    if not isinstance(case, Network):
        _warn(replace(network, warnings=tuple(found.case_notes)))
    return found


def audit(format: str | Formulation, cases: Any = (), *, dc_lines: bool = False) -> "Audit":
    """Test what a format's kind claims, on tiny grids and on `cases`: one case, or a list."""
    from meshbench.opf.audit import run

    networks = [load_case(case, dc_lines=dc_lines) for case in _listed(cases)]
    return run.audit(_formulation(format), networks)


def run_benchmark(
    cases: Any = (),
    formats: str | Formulation | Iterable[str | Formulation] = "all",
    *,
    suite: PathLike | None = None,
    dataset: PathLike | None = None,
    out: PathLike | None = None,
    limit: str | None = None,
    penalty: float | Sequence[float] = DEFAULT_PENALTY,
    as_published: bool = False,
    dc_lines: bool = False,
    objective: str | None = None,
    solver: str | None = None,
    solver_options: SolverOptions | None = None,
    load_scale: float | Sequence[float] = 1.0,
    repeat: int | str = 1,
    budget: float | None = None,
    seed: int = 0,
    timeout: float | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    plugins: Iterable[PathLike] = (),
    answers: Mapping[str, PathLike] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    keep_solutions: bool = False,
    restore: bool = True,
    scenarios: Any = None,
    scenario: str | Iterable[str] = (),
    demand: tuple[float, float] | str | None = None,
    noise: float | None = None,
    outages: bool = False,
    profile: str | None = None,
) -> "pd.DataFrame":
    """What `meshbench run` does, as the DataFrame that `load_results` has as `runs`.

    `cases` is one case or a list. The results folder is written only if `out` is given.
    `answers` has a name for each file or folder of another tool's answers.
    """
    from meshbench.benchmark.request import Sweep
    from meshbench.benchmark.run import Listener, run_sweep

    if keep_solutions and not out:
        raise InputError("keep_solutions needs a folder to keep them in: give `out`")
    if not isinstance(answers := answers or {}, Mapping) or not all(
        isinstance(path, str | os.PathLike) for path in answers.values()
    ):
        raise InputError('answers must give a path for each name, as in {"ridge": "ridge.npz"}')
    given = _listed(cases)
    files = [case for case in given if isinstance(case, str | os.PathLike)]
    networks = [
        load_case(case, dc_lines=dc_lines, objective=objective)
        for case in given
        if not isinstance(case, str | os.PathLike)
    ]
    objectives = {each.tables.objective for each in networks}
    if files or not networks:
        objectives.add(objective or COST)
    if len(objectives) > 1:
        raise InputError("the cases have different objectives; give `objective` for all")
    listed = [formats] if isinstance(formats, str | Formulation) else list(formats)
    objects = [each for each in listed if isinstance(each, Formulation) and each.defined_at]
    request = make_request(scenarios, scenario, demand, noise, outages, seed, profile, dataset)
    with tempfile.TemporaryDirectory() as scratch:
        sweep = Sweep(
            cases=files, networks=networks, suite=suite, plugins=[*plugins, *objects],
            formats=",".join(getattr(each, "name", each) for each in listed),
            limit=limit, as_published=as_published, solver=solver, solver_options=solver_options,
            out=Path(out or scratch), resume=resume, overwrite=overwrite,
            dc_lines=dc_lines, jobs=jobs, scheduler=scheduler, repeat=repeat, timeout=timeout,
            budget=budget, seed=seed, keep_solutions=keep_solutions, restore=restore,
            scenarios=request, objective=objectives.pop(), penalties=_numbers(penalty),
            load_scales=_numbers(load_scale), answers=answers,
        )  # fmt: skip
        return run_sweep(sweep, Listener(warnings.warn, _warn), partial(_stored_runs, bool(out)))


def _stored_runs(with_report: bool, files: "OwnFiles") -> "pd.DataFrame":
    from meshbench.results.analysis.cells import with_worked_out
    from meshbench.results.analysis.results import summarise
    from meshbench.results.folder.runs_file import read_manifest, read_runs
    from meshbench.results.report.write import write_reports

    runs = read_runs(files.folder)[0]
    if with_report:
        write_reports(files, summarise(runs, read_manifest(files.folder)))
    return with_worked_out(runs)


def load_results(folder: PathLike) -> "LoadedResults":
    """A results folder, with its `runs`, and its `table`, `plot` and `arrays` by name."""
    from meshbench.results.report.loaded import LoadedResults

    return LoadedResults(Path(folder), warnings.warn)


def _solve_model(model: Any, solving: dict[str, Any]) -> Solution:
    if not hasattr(model, "built_as"):
        raise InputError("only a model from build_model can be solved")
    chosen, network, settings = model.built_as
    settings = chosen.obeyed(replace(settings, **solving))
    check_runnable([chosen], settings)
    with collector_paused():
        answer = chosen.solve(model, network, settings, Clock())
    return judge(network, chosen, settings, answer)


def _formulation(format: str | Formulation) -> Formulation:
    return format if isinstance(format, Formulation) else find_formulation(format)


def _listed(cases: Any) -> list[Any]:
    is_one = isinstance(cases, str | os.PathLike | Network) or _is_pandapower_net(cases)
    return [cases] if is_one else list(cases)


def _is_pandapower_net(case: Any) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(case).__mro__)


def _numbers(value: Any) -> list[float]:
    return [float(each) for each in (value if isinstance(value, Iterable) else [value])]


def _warn(network: Network) -> None:
    for warning in network.warnings:
        warnings.warn(f"{network.tables.source}: {warning}", CaseWarning, stacklevel=3)
