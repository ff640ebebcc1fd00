"""Which scenarios a user has asked for, and the list of them for each grid."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from string import digits
from typing import Any, NamedTuple, cast

import numpy as np

from meshbench.common.settings import DEFAULT_DEMAND, DEFAULT_NOISE, MAX_RUNS, check_seed
from meshbench.errors import InputError, brief_list
from meshbench.grid.network import Network
from meshbench.inputs.catalog import package_folder
from meshbench.inputs.datasets import find_dataset
from meshbench.inputs.datasets.base import Dataset
from meshbench.inputs.scenarios import change_table
from meshbench.inputs.scenarios.outages import SingleOutages, single_outages
from meshbench.inputs.scenarios.samples import Samples, chosen_places
from meshbench.inputs.scenarios.scenario import Noise, Scenario, Switching
from meshbench.inputs.scenarios.sources import KINDS, Source, split_prefix
from meshbench.inputs.scenarios.table_file import read_table_file
from meshbench.inputs.scenarios.table_rows import Files, Rows

N_MINUS_1 = "n-1"
_TEXT = np.dtypes.StringDType()


class Scenarios(NamedTuple):
    chosen: Sequence[Scenario]
    left_out: int = 0  # single outages that would split the grid
    places: Sequence[int] = (0,)  # of the chosen ones, among all that `--scenario` chooses from
    total: int = 1
    is_in_time: bool = False  # they follow each other in time


@dataclass(frozen=True)
class Request:
    source: int | str | tuple[Source, ...] | Dataset  # so many draws, "n-1", files, or a data set
    # The rows of a file have these only if the user gives them.
    demand: tuple[float, float] | None = DEFAULT_DEMAND
    noise: float | None = DEFAULT_NOISE
    outages: bool = False
    seed: int = 0
    only: tuple[str, ...] = ()  # names, or ranges such as 1..24
    profile: str | None = None  # the column of a CSV file that is the shape of all demand
    _read: list[Any] = field(default_factory=list, compare=False, repr=False)  # for all grids

    @property
    def dataset(self) -> Dataset | None:
        return self.source if isinstance(self.source, Dataset) else None

    @property
    def files(self) -> tuple[Source, ...]:
        return self.source if isinstance(self.source, tuple) else ()

    @property
    def is_drawn(self) -> bool:
        return bool(self.demand or self.noise or self.outages)

    def least_count(self) -> int:
        """How many scenarios a grid has at least, as far as that is known before it is loaded."""
        if self.dataset:
            return len(chosen_places(self.dataset, self.only))
        return self.source if isinstance(self.source, int) and not self.only else 1

    def on(
        self, network: Network, notify: Callable[[str], None], most: int | None = MAX_RUNS
    ) -> Scenarios:
        """List a grid's scenarios. A file with more than `most` is refused as early as possible."""
        if isinstance(self.source, Dataset):
            places = chosen_places(self.source, self.only)
            samples = Samples(self.source, network.tables, places)
            return Scenarios(samples, 0, places, self.source.count())
        if isinstance(self.source, int):
            names = np.array([f"draw-{number}" for number in range(1, self.source + 1)], _TEXT)
            rows, drawn = self._chosen_rows(names, network).tolist(), self._drawing(network)
            return Scenarios(
                [drawn(Scenario(names[row]), row) for row in rows], 0, rows, len(names)
            )
        if self.files and self.files[0].is_change_table:
            path = self.files[0].path
            table = self._once(lambda: change_table.read_change_table(path))
            found = self._among(change_table.scenarios_of(table, network, path, notify), network)
            change_table.try_out(cast(Any, found.chosen), table, network, path)
            return found
        if self.files:
            return self._from_files(network, notify, most)
        single = _some_outages(network)
        listed = [_outage(each) for each in (*single.branches, *single.generators)]
        listed += [each for each in map(_outage, single.further_rows) if each.name in self.only]
        if single.left_out and not self.only:
            notify(
                f"{network.name}: {single.left_out} outages are left out, as each would split the "
                "grid or take its last generator"
            )
        return self._among(listed, network)._replace(left_out=single.left_out)

    def record(self) -> dict[str, Any]:
        """What `run.json` keeps. More draws leave it the same, so `--resume` extends a study."""
        if self.dataset:
            return {"kind": "dataset", "layout": self.dataset.layout}
        kind = "file" if self.files else "draws" if isinstance(self.source, int) else N_MINUS_1
        record: dict[str, Any] = {"kind": kind, "profile": self.profile} if self.profile else {}
        if self.is_drawn:
            demand = list(self.demand or (1, 1))
            record |= {"demand": demand, "noise": self.noise or 0.0, "outages": self.outages}
        return {"kind": kind} | record

    def _among(self, listed: Sequence[Scenario], network: Network) -> Scenarios:
        rows = self._chosen_rows(np.array([each.name for each in listed], _TEXT), network)
        return Scenarios([listed[row] for row in rows], 0, rows.tolist(), len(listed))

    def _drawing(self, network: Network) -> Callable[[Scenario, int], Scenario]:
        """Each draw has seeds of its own, so it does not depend on how many others there are."""
        found = _some_outages(network) if self.outages else None

        def drawn(scenario: Scenario, row: int) -> Scenario:
            if not self.is_drawn:
                return scenario
            # The size keeps the draws of different grids independent.
            seed = self.seed, row + 1, len(network.tables.bus)
            random = np.random.default_rng([*seed, 0])
            scale, switchings = float(random.uniform(*self.demand or (1, 1))), []
            if found:
                kinds = [each for each in (found.branches, found.generators) if each]
                candidates = kinds[random.integers(len(kinds))]
                switchings.append(candidates[random.integers(len(candidates))])
            noise = Noise((*seed, 1), self.noise or 0.0)
            return replace(scenario, scale=scale, noise=noise, switchings=tuple(switchings))

        return drawn

    def _from_files(
        self, network: Network, notify: Callable[[str], None], most: int | None
    ) -> Scenarios:
        most_rows = None if self.only else most
        read = (
            read_table_file(each, None if each.prefix else self.profile, most_rows, notify)
            for each in self.files
        )
        files: Files = self._once(lambda: Files(list(read)))
        named = files.naming
        rows = self._chosen_rows(named.names, network, named.naming.goes_by_row)
        if most and len(rows) > most:
            raise InputError(
                f"{named.path}: {len(rows):,} rows are chosen, and the limit is {most:,}"
            )
        rows = files.without_gaps(rows, notify)
        chosen = Rows(files, files.columns_on(network, rows, notify), rows, self._drawing(network))
        # A gap is no point, so it has no row in an array of answers either.
        counts = np.cumsum(~np.isnan(files.factors))
        return Scenarios(chosen, 0, (counts[rows] - 1).tolist(), int(counts[-1]), named.is_in_time)

    def _once(self, read: Callable[[], Any]) -> Any:
        if not self._read:
            self._read.append(read())
        return self._read[0]

    def _chosen_rows(self, names: np.ndarray, network: Network, by_row: bool = False) -> np.ndarray:
        """A range such as 1..24 goes by row, or else by the number that ends a name."""
        is_chosen = np.full(len(names), not self.only)
        for word in self.only:
            matches = names == word.encode(errors="replace").decode()  # NumPy needs valid text
            if span := re.fullmatch(r"(\d{1,9})\.\.(\d{1,9})", word):
                numbers = np.arange(1, len(names) + 1) if by_row else _last_numbers(names)
                matches |= (int(span[1]) <= numbers) & (numbers <= int(span[2]))
            elif by_row and (row := re.fullmatch(r"row-(\d{1,9})", word)):
                matches |= np.arange(1, len(names) + 1) == int(row[1])
            if not matches.any():
                known = brief_list(cast(Sequence[str], names))
                raise InputError(f"{network.name} has no scenario {word}. There are {known}.")
            is_chosen |= matches
        return np.flatnonzero(is_chosen)


def make_request(
    scenarios: Any,
    only: str | Iterable[str] = (),
    demand: Any = None,
    noise: float | None = None,
    outages: bool = False,
    seed: int = 0,
    profile: str | None = None,
    dataset: str | os.PathLike[str] | None = None,
) -> Request | None:
    """Check the user's flags, and give None if they ask for no scenario.

    `scenarios` is what `--scenarios` takes, a DataFrame, a list of files and DataFrames, or a
    mapping of them by prefix. Without it, the names in `only` say which kind is meant.
    """
    only = (only,) if isinstance(only, str) else tuple(map(str, only))
    source: int | str | tuple[Source, ...] | Dataset | None
    if isinstance(scenarios, tuple) and not scenarios:  # the flag is not given
        scenarios = None
    if dataset is None:
        source = _source_of_names(only) if scenarios is None else _source(scenarios)
    elif scenarios is None:
        source = find_dataset(dataset)
    else:
        raise InputError(
            "a data set has its own scenarios, so leave --scenarios out; --scenario 1..100 takes "
            "the first hundred"
        )
    tables = (
        [each for each in source if not each.is_change_table] if isinstance(source, tuple) else []
    )
    if not (isinstance(source, int) or tables) and (
        demand is not None or noise is not None or outages
    ):
        raise InputError(
            "--demand, --noise and --outages are for draws, as in --scenarios 50, or for the rows "
            "of a CSV file"
        )
    if profile is not None and sum(not each.prefix for each in tables) != 1:
        raise InputError("--profile names a column of a CSV file, as in --scenarios load.csv")
    if profile is not None and not (profile := str(profile).strip()):
        raise InputError("--profile needs the title of a column")
    if source is None:
        return None
    if isinstance(source, int) and not 1 <= source <= MAX_RUNS:
        raise InputError(f"{source:,} scenarios are asked for, but the limit is 1 to {MAX_RUNS:,}")
    if isinstance(source, int):
        demand = DEFAULT_DEMAND if demand is None else demand
        noise = DEFAULT_NOISE if noise is None else noise
    if noise is not None and not 0 <= noise <= 1:
        raise InputError(f"the noise must be from 0 to 1, such as 0.1 for ±10%, not {noise}")
    check_seed(seed)
    noise = None if noise is None else float(noise)
    return Request(source, _demand_range(demand), noise, outages, seed, only, profile)


def _source(given: Any) -> int | str | tuple[Source, ...]:
    if isinstance(given, Mapping):
        # SimBench gives a table for every kind of element, even if the grid has none.
        found = [
            _one_source(each, _prefix_of(key))
            for key, each in given.items()
            if len(getattr(each, "columns", [key]))
        ]
    else:
        found = [
            _one_source(each) for each in (given if isinstance(given, list | tuple) else [given])
        ]
    files = tuple(each for each in found if isinstance(each, Source))
    if len(found) == 1:
        return files or cast(int | str, found[0])
    if not found or len(files) < len(found) or any(each.is_change_table for each in files):
        raise InputError(
            "--scenarios takes one source, or several CSV files. To draw on a file's rows, add "
            "--noise, --demand or --outages"
        )
    return files


def _prefix_of(key: Any) -> str:
    """Take "load" and "load_q", and also SimBench's ("load", "p_mw") and ("load", "q_mvar")."""
    word = "_".join(map(str, key)) if isinstance(key, tuple) else str(key)
    prefix, rest = split_prefix(word.removesuffix("_p_mw").replace("_q_mvar", "_q") + "=")
    if rest:
        raise InputError(
            f"scenarios: {key!r} is none of {', '.join(KINDS)}, with _q for reactive power"
        )
    return prefix


def _one_source(given: Any, prefix: str = "") -> int | str | Source:
    if hasattr(given, "to_csv"):
        return Source(Path(f"DataFrame {prefix}".rstrip("= ")), prefix, given)
    if isinstance(given, Integral) and not prefix:
        return int(given)
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"scenarios must be a number of draws, {N_MINUS_1}, a file or a DataFrame, "
            f"not {given!r}"
        )
    word = os.fspath(given)
    if isinstance(given, str) and not prefix:
        prefix, word = split_prefix(word)
    if prefix:  # a shell leaves ~ after it as it is
        return Source(Path(os.path.expanduser(word)), prefix)  # noqa: PTH111 - Path's may raise
    if isinstance(given, str) and re.fullmatch(r"-?\d{1,30}", word, re.ASCII):
        return int(word)
    if word.lower() in (N_MINUS_1, "n−1"):
        return N_MINUS_1
    if os.path.exists(word):  # noqa: PTH110 - Path's test raises for an overlong name
        return Source(Path(word))
    if shipped := _shipped_table(word.removesuffix(".m")):
        return Source(shipped)
    hint = f". A prefix is one of {'=, '.join(KINDS)}=, or such as load_q=" if "=" in word else ""
    raise InputError(
        f"--scenarios {word}: that is neither a number of draws, {N_MINUS_1}, nor a file{hint}"
    )


def _shipped_table(name: str) -> Path | None:
    """The path of the change table with this name that MATPOWER ships, if there is one."""
    folder = package_folder("matpower")
    if not folder or not re.fullmatch(r"(contab|scenarios)_\w{1,40}", name):
        return None
    path = folder / "data" / f"{name}.m"
    return path if path.exists() else None


def _source_of_names(only: tuple[str, ...]) -> int | str | None:
    if not only:
        return None
    if all(re.fullmatch(r"(branch|gen)-\d+", name) for name in only):
        return N_MINUS_1
    if all(re.fullmatch(r"draw-\d{1,30}", name, re.ASCII) for name in only):
        return max(int(name.removeprefix("draw-")) for name in only)
    raise InputError(
        f"--scenario {only[0]}: give --scenarios too, unless the name is such as draw-7, branch-12 "
        "or gen-3"
    )


def _demand_range(demand: Any) -> tuple[float, float] | None:
    if demand is None:
        return None
    try:
        low, high = map(float, demand.split(":") if isinstance(demand, str) else demand)
    except (TypeError, ValueError):
        raise InputError(f"the demand must be LOW:HIGH, such as 0.8:1.1, not {demand!r}") from None
    if not 0 < low <= high < math.inf:
        raise InputError(
            f"the demand {low:g}:{high:g} must be above 0, with the lower factor first"
        )
    return low, high


def _last_numbers(names: np.ndarray) -> np.ndarray:
    """The number that ends each name, or -1."""
    endings = (name[len(name.rstrip(digits)) :][-9:] for name in names)
    return np.fromiter((int(ending or -1) for ending in endings), int, len(names))


def _some_outages(network: Network) -> SingleOutages:
    found = single_outages(network)
    if not found.branches and not found.generators:
        raise InputError(
            f"{network.name}: it has no outage to try, as each would split the grid or take its "
            "last generator"
        )
    return found


def _outage(element: Switching) -> Scenario:
    return Scenario(f"{element.table}-{element.row + 1}", switchings=(element,))
