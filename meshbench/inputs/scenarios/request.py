"""Which scenarios a user has asked for, and the list of them for each grid."""

import math
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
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
from meshbench.inputs.scenarios import change_table, demand_table
from meshbench.inputs.scenarios.outages import SingleOutages, single_outages
from meshbench.inputs.scenarios.samples import Samples, chosen_places
from meshbench.inputs.scenarios.scenario import Noise, Scenario, Switching

N_MINUS_1 = "n-1"
_TEXT = np.dtypes.StringDType()


class Scenarios(NamedTuple):
    chosen: Sequence[Scenario]
    left_out: int = 0  # single outages that would split the grid
    places: Sequence[int] = (0,)  # of the chosen ones, among all that `--scenario` chooses from
    total: int = 1


@dataclass(frozen=True)
class Request:
    source: int | str | Path | Dataset  # so many draws, "n-1", a file, or a data set
    demand: tuple[float, float] = DEFAULT_DEMAND
    noise: float = DEFAULT_NOISE
    outages: bool = False
    seed: int = 0
    only: tuple[str, ...] = ()  # names, or ranges such as 1..24
    profile: str | None = None  # the column of a CSV file that is the shape of all demand
    _read: dict[Path, Any] = field(default_factory=dict, compare=False, repr=False)  # for all grids

    @property
    def dataset(self) -> Dataset | None:
        return self.source if isinstance(self.source, Dataset) else None

    def least_count(self) -> int:
        """How many scenarios a grid has at least, as far as that is known before it is loaded."""
        if self.dataset:
            return len(chosen_places(self.dataset, self.only))
        return self.source if isinstance(self.source, int) and not self.only else 1

    def on(
        self, network: Network, notify: Callable[[str], None], most: int | None = MAX_RUNS
    ) -> Scenarios:
        """List a grid's scenarios. A file with more than `most` is refused as early as possible."""
        left_out = 0
        if isinstance(self.source, Dataset):
            places = chosen_places(self.source, self.only)
            samples = Samples(self.source, network.tables, places)
            return Scenarios(samples, 0, places, self.source.count())
        if isinstance(self.source, int):
            return self._draws(self.source, network)
        if isinstance(self.source, Path) and not _is_csv(self.source):
            changes = self._once(self.source, change_table.read_change_table)
            listed = change_table.scenarios_of(changes, network, self.source, notify)
        elif isinstance(self.source, Path):
            return self._from_table(self.source, network, notify, most)
        else:
            found = _some_outages(network)
            listed = [_outage(each) for each in (*found.branches, *found.generators)]
            listed += [each for each in map(_outage, found.further_rows) if each.name in self.only]
            left_out = found.left_out
            if left_out and not self.only:
                notify(
                    f"{network.name}: {left_out} outages are left out, as each would split the "
                    "grid or take its last generator"
                )
        rows = self._chosen_rows(np.array([each.name for each in listed], _TEXT), network)
        return Scenarios([listed[row] for row in rows], left_out, rows.tolist(), len(listed))

    def record(self) -> dict[str, Any]:
        """What `run.json` keeps. More draws leave it the same, so `--resume` extends a study."""
        if isinstance(self.source, int):
            return {
                "kind": "draws",
                "demand": list(self.demand),
                "noise": self.noise,
                "outages": self.outages,
            }
        if self.dataset:
            return {"kind": "dataset", "layout": self.dataset.layout}
        if self.profile:
            return {"kind": "file", "profile": self.profile}
        return {"kind": "file" if isinstance(self.source, Path) else N_MINUS_1}

    def _draws(self, count: int, network: Network) -> Scenarios:
        """Each draw has seeds of its own, so it does not depend on how many others there are."""
        found = _some_outages(network) if self.outages else None
        draws = []
        names = np.array([f"draw-{number}" for number in range(1, count + 1)], _TEXT)
        rows = self._chosen_rows(names, network).tolist()
        for row in rows:
            # The size keeps the draws of different grids independent.
            seed = self.seed, row + 1, len(network.tables.bus)
            random = np.random.default_rng([*seed, 0])
            scale, switchings = float(random.uniform(*self.demand)), []
            if found:
                kinds = [each for each in (found.branches, found.generators) if each]
                candidates = kinds[random.integers(len(kinds))]
                switchings.append(candidates[random.integers(len(candidates))])
            noise = Noise((*seed, 1), self.noise)
            draws.append(Scenario(names[row], scale, noise, switchings=tuple(switchings)))
        return Scenarios(draws, 0, rows, count)

    def _from_table(
        self, path: Path, network: Network, notify: Callable[[str], None], most: int | None
    ) -> Scenarios:
        most_rows = None if self.only else most
        table = self._once(path, demand_table.read_demand_table, self.profile, most_rows, notify)
        rows = self._chosen_rows(table.names, network, table.goes_by_row)
        if most and len(rows) > most:
            raise InputError(f"{path}: {len(rows):,} rows are chosen, and the limit is {most:,}")
        rows = demand_table.without_gaps(table, rows, notify)
        chosen = demand_table.scenarios_of(table, rows, network, notify)
        # A gap is no point, so it has no row in an array of answers either.
        counts = np.cumsum(~np.isnan(table.factors))
        return Scenarios(chosen, 0, (counts[rows] - 1).tolist(), int(counts[-1]))

    def _once(self, path: Path, read: Callable[..., Any], *arguments: Any) -> Any:
        if path not in self._read:
            self._read[path] = read(path, *arguments)
        return self._read[path]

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
    scenarios: int | str | os.PathLike[str] | None,
    only: str | Iterable[str] = (),
    demand: Any = None,
    noise: float | None = None,
    outages: bool = False,
    seed: int = 0,
    profile: str | None = None,
    dataset: str | os.PathLike[str] | None = None,
) -> Request | None:
    """Check the user's flags, and give None if they ask for no scenario.

    Without `scenarios`, the names in `only` say which kind is meant.
    """
    only = (only,) if isinstance(only, str) else tuple(map(str, only))
    source: int | str | Path | Dataset | None
    if dataset is None:
        source = _source_of_names(only) if scenarios is None else _source(scenarios)
    elif scenarios is None:
        source = find_dataset(dataset)
    else:
        raise InputError(
            "a data set has its own scenarios, so leave --scenarios out; --scenario 1..100 takes "
            "the first hundred"
        )
    if not isinstance(source, int) and (demand is not None or noise is not None or outages):
        raise InputError("--demand, --noise and --outages are for draws, as in --scenarios 50")
    if profile is not None and not (isinstance(source, Path) and _is_csv(source)):
        raise InputError("--profile names a column of a CSV file, as in --scenarios load.csv")
    if profile is not None and not (profile := str(profile).strip()):
        raise InputError("--profile needs the title of a column")
    if source is None:
        return None
    if isinstance(source, int) and not 1 <= source <= MAX_RUNS:
        raise InputError(f"{source:,} scenarios are asked for, but the limit is 1 to {MAX_RUNS:,}")
    noise = DEFAULT_NOISE if noise is None else noise
    if not 0 <= noise <= 1:
        raise InputError(f"the noise must be from 0 to 1, such as 0.1 for ±10%, not {noise}")
    check_seed(seed)
    return Request(source, _demand_range(demand), float(noise), outages, seed, only, profile)


def _source(given: int | str | os.PathLike[str]) -> int | str | Path:
    if isinstance(given, Integral):
        return int(given)
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"scenarios must be a number of draws, {N_MINUS_1} or a file, not {given!r}"
        )
    word = os.fspath(given)
    if isinstance(given, str) and re.fullmatch(r"-?\d{1,30}", word, re.ASCII):
        return int(word)
    if word.lower() in (N_MINUS_1, "n−1"):
        return N_MINUS_1
    if os.path.exists(word):  # noqa: PTH110 - Path's test raises for an overlong name
        return Path(word)
    if shipped := _shipped_table(word.removesuffix(".m")):
        return shipped
    raise InputError(
        f"--scenarios {word}: that is neither a number of draws, {N_MINUS_1}, nor a file"
    )


def _is_csv(path: Path) -> bool:
    return path.suffix.lower() not in (".m", ".mat")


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


def _demand_range(demand: Any) -> tuple[float, float]:
    if demand is None:
        return DEFAULT_DEMAND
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
