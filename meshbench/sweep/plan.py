"""A sweep's runs, and the record of everything that decides their results."""

import hashlib
import json
import math
import os
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, product
from numbers import Integral
from typing import Any

from meshbench.errors import InputError
from meshbench.folder.runs_file import FORMAT_VERSION, KEY_LENGTH, Row, identity
from meshbench.formulations.base import Formulation
from meshbench.formulations.own.plugins import Plugin, plugin_formulations
from meshbench.formulations.selection import find_formulation, select_formulations
from meshbench.network.build import scale_load
from meshbench.network.data import Network
from meshbench.settings import DEFAULT_PENALTY, Settings, check_penalty, check_timeout
from meshbench.single_run.run import check_runnable
from meshbench.solvers.backends import outside
from meshbench.solvers.backends.options import BUILT_IN
from meshbench.sweep import machine
from meshbench.sweep.pool import LocalPool

MAX_RUNS = 150_000  # all of PGLib in all formats, 20 times over
AUTO = "auto"
LOOKS = (4, 8, 16, 32, 64, 128)  # the repetitions after which an `auto` sweep may stop
DEFAULT_BUDGET_S = 600.0

_MAX_SEED = 10**9

Case = tuple[Network, Mapping[str, float]]  # with the values published for it


@dataclass(frozen=True)
class Task:
    """All that a worker needs for one run, wherever it is."""

    network: Network
    formulation: Formulation  # a plugin's is only described here, without its code
    settings: Settings
    plugins: tuple[Plugin, ...]
    timeout: float | None
    row: Row = field(default_factory=dict)  # the columns that are known beforehand
    keep_solution: bool = False
    restore: bool = False

    def with_code(self) -> Formulation:
        """The formulation, ready to run. For a plugin's, this runs the plugin."""
        own = plugin_formulations(self.plugins) if self.formulation.defined_at else []
        return find_formulation(self.formulation.name, own)


@dataclass(frozen=True)
class Sweep:
    formulations: Sequence[Formulation]
    settings: Settings
    penalties: Sequence[float] = (DEFAULT_PENALTY,)
    load_scales: Sequence[float] = (1.0,)
    repeat: int | str = 1
    budget: float | None = None
    seed: int = 0
    timeout: float | None = None
    plugins: tuple[Plugin, ...] = ()
    keep_solutions: bool = False
    restore: bool = True

    def __post_init__(self) -> None:
        for penalty in self.penalties:
            check_penalty(penalty)
        if not self.penalties or not self.load_scales:
            raise InputError("at least one penalty and one load scale are needed")
        if not all(0 < scale < math.inf for scale in self.load_scales):
            raise InputError("a load scale must be a finite number above 0")
        if self.repeat != AUTO and not (isinstance(self.repeat, Integral) and self.repeat >= 1):
            raise InputError(f"repeat must be 1 or more, or {AUTO}, not {self.repeat!r}")
        if self.budget is not None and self.repeat != AUTO:
            raise InputError("--budget needs --repeat auto")
        if self.budget is not None and not 0 < self.budget < math.inf:
            raise InputError("the budget must be a finite number of seconds above 0")
        if not isinstance(self.seed, int) or not 0 <= self.seed <= _MAX_SEED:
            raise InputError(f"the seed must be a whole number from 0 to {_MAX_SEED:,}")
        check_timeout(self.timeout)

    @property
    def variants(self) -> list[tuple[Formulation, Settings]]:
        return [
            (formulation, formulation.obeyed(replace(self.settings, penalty=penalty)))
            for formulation in self.formulations
            for penalty in (
                dict.fromkeys(self.penalties) if "penalty" in formulation.takes else [0.0]
            )
        ]

    def check_size(self, cases: int) -> None:
        runs = cases * len(set(self.load_scales)) * len(self.variants)
        runs *= 1 if self.repeat == AUTO else int(self.repeat)
        if runs > MAX_RUNS:
            raise InputError(
                f"the sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}; "
                "lower --repeat, or split it by case"
            )


def make_sweep(
    spec: str | Iterable[str],
    settings: Settings,
    plugin_files: Iterable[str | os.PathLike[str]],
    pool: LocalPool | None = None,
    **details: Any,
) -> Sweep:
    """Refuses unknown formats and solvers. `pool` loads the plugins, and `details` are further
    fields of the sweep.
    """
    check_timeout(timeout := details.get("timeout"))
    plugins, own = pool.load_plugins(plugin_files, timeout) if pool else ((), [])
    formulations = select_formulations(spec, own)
    check_runnable(formulations, settings)
    return Sweep(formulations, settings, plugins=plugins, **details)


class Plan:
    """`command` would start the same sweep, and lets a report say how to get more repetitions."""

    def __init__(self, sweep: Sweep, cases: Sequence[Case], command: str = "") -> None:
        self.sweep, self._command = sweep, command
        self._levels = [
            (scale_load(network, scale), network.name, scale, published if scale == 1 else {})
            for network, published in cases
            for scale in dict.fromkeys(sweep.load_scales)
        ]
        names = [network.name for network, *_ in self._levels]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"two cases are both called {twice!r}")
        self.manifest = _manifest(sweep, [network for network, *_ in self._levels])

    def tasks(self, repetitions: Sequence[int]) -> list[Task]:
        """In the order of `runs.csv`. Repetitions go round the formats, so slow spells hit all."""
        sweep, variants, run_key = self.sweep, self.sweep.variants, run_keys(self.manifest)
        tasks = []
        for level, repetition, (formulation, settings) in product(
            self._levels, repetitions, variants
        ):
            network, base_case, scale, published = level
            row = {
                "case": network.name,
                "format": formulation.name,
                "repetition": repetition,
                "seed": None if repetition == 1 else sweep.seed * 10**6 + repetition,
                "penalty": settings.penalty,
                **formulation.traits,
                "limit": settings.limit,
                "as_published": sweep.settings.as_published,
                "timeout_s": sweep.timeout,
                "looks": len(LOOKS) + 1 if sweep.repeat == AUTO else 1,  # the budget's end is one
                "command": self._command,
                "base_case": base_case,
                "load_scale": scale,
                "buses": len(network.buses),
                "dc_lines": len(network.dc_lines),
                "branches": len(network.branches),
                **published,
            }
            row["run_key"] = run_key(row)
            plugins = sweep.plugins if formulation.defined_at else ()  # their data can be large
            details = plugins, sweep.timeout, row, sweep.keep_solutions, sweep.restore
            tasks.append(Task(network, formulation, settings, *details))
        return tasks


def in_running_order(tasks: Iterable[Task]) -> list[Task]:
    """After the first repetition, no format keeps its place in the round or its predecessor."""
    ordered = []
    for (case, seed), group in groupby(tasks, lambda task: (task.row["case"], task.row["seed"])):
        one_round = list(group)
        if seed is not None:
            random.Random(f"{seed} {case}").shuffle(one_round)
        ordered += one_round
    return ordered


def run_keys(manifest: Mapping[str, Any]) -> Callable[[Mapping[str, Any]], str]:
    """A row's key is equal only for the same case content, format, settings and versions."""
    versions = manifest["versions"]
    shared = _digest([manifest["settings"], [versions.get(name) for name in machine.versions()]])

    def key(row: Mapping[str, Any]) -> str:
        own = manifest["cases"].get(row["case"]), manifest["plugins"].get(row["format"])
        solver = versions.get(row["format"].partition("@")[2] or manifest["settings"]["solver"])
        return f"k{_digest([identity(row), own, solver, shared])}"[
            :KEY_LENGTH
        ]  # text in a spreadsheet too

    return key


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:20]


def _own_digest(formulation: Formulation, plugins: Sequence[Plugin]) -> str:
    """Of all plugins' texts, and of the data that this format names."""
    data = {file.path: file.digest for plugin in plugins for file in plugin.data}
    sources = [plugin.source for plugin in plugins]
    return _digest([sources, [data[path] for path in formulation.files]])


def _manifest(sweep: Sweep, networks: list[Network]) -> dict[str, Any]:
    settings, names = sweep.settings, [formulation.name for formulation in sweep.formulations]
    others = sorted({each.solver or "ipopt" for _, each in sweep.variants} - BUILT_IN.keys())
    own = [formulation for formulation in sweep.formulations if formulation.defined_at]
    return {
        "format_version": FORMAT_VERSION,
        "settings": {
            "limit": settings.limit,
            "as_published": settings.as_published,
            "solver": settings.solver,
            "solver_options": dict(settings.solver_options),
            "seed": sweep.seed,
            "threads": 1,
            "start": "flat voltages, angles that follow the shifts, generation near mid-range",
            "default_solver_options": {
                name: {"tuned": dict(solver.TUNED_OPTIONS), "retry": dict(solver.SAFE_OPTIONS)}
                for name, solver in BUILT_IN.items()
            },
        },
        "formats": names,
        "penalties": list(sweep.penalties),
        "load_scales": list(sweep.load_scales),
        "repeat": sweep.repeat if sweep.repeat == AUTO else int(sweep.repeat),
        "budget_s": sweep.budget or DEFAULT_BUDGET_S if sweep.repeat == AUTO else None,
        "timeout_s": sweep.timeout,
        "cases": {network.name: network.digest for network in networks},
        "plugins": {each.name: _own_digest(each, sweep.plugins) for each in own},
        "plugin_texts": {each.name: [plugin.kept_as for plugin in sweep.plugins] for each in own},
        "cpu": machine.cpu_name(),
        "cores": os.cpu_count(),
        "versions": machine.versions() | {name: outside.version(name) for name in others},
    }
