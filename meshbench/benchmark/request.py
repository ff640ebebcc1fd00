"""What a user asks of a sweep. Its fields are the flags of `meshbench run`."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

from meshbench.common import settings as checks
from meshbench.common.files import is_in_the_working_folder
from meshbench.common.settings import COST, DEFAULT_PENALTY, MAX_RUNS, Settings, SolverOptions
from meshbench.errors import InputError
from meshbench.inputs.catalog import CaseSource, package_folder
from meshbench.inputs.scenarios.sources import split_prefix
from meshbench.inputs.suites import Suite, bundled_suites, gather_cases
from meshbench.results.folder.command import FLAGS, with_other_paths, without

if TYPE_CHECKING:
    from meshbench.formats.base import Formulation
    from meshbench.grid.network import Network
    from meshbench.inputs.datasets.base import Dataset
    from meshbench.inputs.scenarios.request import Request

AUTO = "auto"
# Stopping checks: an `auto` sweep may end after so many rounds.
STOPPING_CHECKS = 4, 8, 16, 32, 64, 128
DEFAULT_BUDGET_S = 600.0

_SCENARIO_FLAGS = ("scenarios", "only", "demand", "noise", "outages", "profile", "dataset")
_OTHER_DEFAULTS: dict[str, Any] = {  # of the flags, where they are not those of the fields
    "formats": None, "solver_options": {}, "outages": False,
}  # fmt: skip
_OF_DRAWS = {"noise": checks.DEFAULT_NOISE, "demand": "{:g}:{:g}".format(*checks.DEFAULT_DEMAND)}

File = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Sweep:
    cases: Sequence[File] = ()
    networks: Sequence["Network"] = ()  # further cases, from Python
    suite: File | None = None
    formats: str = "all"
    plugins: Sequence["File | Formulation"] = ()  # files, or formats from Python
    answers: Mapping[str, File] = field(default_factory=dict)  # by the name of their format
    objective: str = COST
    dc_lines: bool = False
    limit: str | None = None  # by default each case has its own
    as_published: bool = False
    solver: str | None = None
    solver_options: SolverOptions | None = None
    penalties: Sequence[float] = (DEFAULT_PENALTY,)
    load_scales: Sequence[float] = (1.0,)
    scenarios: "Request | None" = None
    seed: int = 0
    repeat: int | str = 1
    budget: float | None = None
    timeout: float | None = None
    restore: bool = True
    keep_solutions: bool = False
    jobs: int = 1
    scheduler: str | None = None
    out: Path | None = None
    name: str = ""  # of the folder, if `out` is not given
    resume: bool = False
    extends: Mapping[str, Any] | None = None  # the given flags, if the others are the folder's
    sources: Sequence[CaseSource] = ()  # what `cases` and `suite` stood for in that folder
    overwrite: bool = False

    def __post_init__(self) -> None:
        if self.resume and self.overwrite:
            raise InputError("--resume and --overwrite exclude each other")
        if self.dataset and (self.cases or self.suite or self.networks):
            raise InputError("a data set has its own grid, so leave --case and --suite out")
        for penalty in self.penalties:
            checks.check_penalty(penalty)
        if not self.penalties or not self.load_scales:
            raise InputError("at least one penalty and one load scale are needed")
        for scale in self.load_scales:
            checks.check_load_scale(scale)
        if self.repeat != AUTO and not (isinstance(self.repeat, Integral) and self.repeat >= 1):
            raise InputError(f"repeat must be 1 or more, or {AUTO}, not {self.repeat!r}")
        if self.budget is not None and self.repeat != AUTO:
            raise InputError("--budget needs --repeat auto")
        if self.budget is not None and not 0 < self.budget < math.inf:
            raise InputError("the budget must be a finite number of seconds above 0")
        checks.check_seed(self.seed)
        checks.check_objective(self.objective)
        checks.check_timeout(self.timeout)

    @property
    def dataset(self) -> "Dataset | None":
        return self.scenarios.dataset if self.scenarios else None

    @property
    def has_frames(self) -> bool:
        """Whether its scenarios come from DataFrames, which no command can name."""
        return (
            any(each.frame is not None for each in self.scenarios.files)
            if self.scenarios
            else False
        )

    @property
    def has_samples(self) -> bool:
        from meshbench.inputs.datasets.base import label_of

        return bool(self.dataset) or any(map(label_of, self.networks))

    @property
    def is_as_its_set_was_solved(self) -> bool:
        """Then the set's own solutions are answers to its points."""
        has_its_limit = self.limit == "mva" or not (self.limit or self.as_published)
        has_its_points = self.objective == COST and set(self.load_scales) == {1}
        return bool(self.dataset) and has_its_limit and has_its_points

    @cached_property
    def gathered(self) -> Suite:
        """The cases that have files, which are all but `networks`."""
        if self.dataset:
            return Suite(self.dataset.case.name, [self.dataset.case])
        if self.sources:
            return Suite("", list(self.sources))
        return gather_cases(self.cases, self.suite)

    def as_request(self) -> dict[str, Any]:
        """The flags that differ from their defaults, as a folder stores them."""
        files = [each for each in self.plugins if isinstance(each, str | os.PathLike)]
        flags = {name: vars(self).get(name) for name in FLAGS} | {"plugins": files}
        bundled = {path: name for name, path in bundled_suites().items()}
        flags["suite"] = bundled.get(Path(self.suite or ""), self.suite)
        if scenarios := self.scenarios:
            flags |= {name: vars(scenarios).get(name) for name in _SCENARIO_FLAGS}
            flags["demand"] = scenarios.demand and "{:.12g}:{:.12g}".format(*scenarios.demand)
            flags["scenarios"] = None if scenarios.dataset else _source_words(scenarios)
            flags["dataset"] = scenarios.dataset and scenarios.dataset.path
        usual = _plain(vars(Sweep()) | _OTHER_DEFAULTS)
        if isinstance(flags["scenarios"], int):
            usual |= _OF_DRAWS
        request = {
            name: value
            for name, value in _plain(flags).items()
            if value not in (None, [], usual.get(name))
        }
        if self.networks or self.has_frames or len(files) < len(self.plugins):
            request["from_python"] = True
        return with_other_paths(request, within_the_working_folder)

    @property
    def settings(self) -> Settings:
        """What all runs share. Each then gets its case's limit, and its own penalty."""
        limit, options = self.limit or Settings.limit, self.solver_options or {}
        return Settings(limit, self.penalties[0], self.as_published, self.solver, options)

    def check_size(self, runs_of_one_repetition: int) -> None:
        runs = runs_of_one_repetition * (1 if self.repeat == AUTO else int(self.repeat))
        if runs > MAX_RUNS:
            fewer = "ask for fewer scenarios or formats" if self.scenarios else "lower --repeat"
            if self.dataset:
                fewer = "choose some samples, as in --scenario 1..100"
            raise InputError(
                f"the sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}; "
                f"{fewer}, or split it by case"
            )


def with_scenarios(flags: dict[str, Any]) -> dict[str, Any]:
    """The fields of a `Sweep`: the flags, with one value for all those that choose scenarios."""
    others = without(flags, *_SCENARIO_FLAGS)
    given = without(flags, *others)
    if all(value is None or value is False or value == () for value in given.values()):
        return others
    from meshbench.inputs.scenarios.request import make_request

    source = given.pop("scenarios", None)
    return others | {"scenarios": make_request(source, **given, seed=flags.get("seed", 0))}


def within_the_working_folder(path: str) -> str:
    """Make a path relative if it lies there, unless that would keep the name of the user's home."""
    whole, here = Path(os.path.abspath(path)), Path.cwd()  # noqa: PTH100 - a link keeps its name
    is_within = is_in_the_working_folder(whole)
    return str(whole.relative_to(here)) if is_within and not path.startswith(".") else path


def _source_words(request: "Request") -> Any:
    words = []
    for each in request.files:
        is_shipped = each.is_change_table and each.path.parent.parent == package_folder("matpower")
        word = each.path.stem if is_shipped else str(each.path)
        # A file whose own name begins like a prefix must not be read as one later.
        words.append(each.prefix + (f"./{word}" if split_prefix(word)[0] else word))
    return words[0] if len(words) == 1 else words or request.source


def _plain(value: Any) -> Any:
    """Convert the types that Python's users may give to those of JSON."""
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if hasattr(value, "item") else value  # NumPy's numbers
