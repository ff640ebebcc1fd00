"""Read a tool's answers in whatever form they have, and make them a format like any other."""

import hashlib
import math
import os
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from meshbench.benchmark.answers import arrays, long_tables, point_files
from meshbench.benchmark.answers.reading import PointToAnswer, Reading
from meshbench.common.settings import Settings, Status
from meshbench.common.traits import METHOD, Kind
from meshbench.errors import InputError, brief_list
from meshbench.formats.base import Answer, Formulation, Times
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify import ac
from meshbench.grid.verify.outside import RawAnswer, as_written, convert
from meshbench.solvers.problem.result import SolverResult

_SAMPLES = 25  # answers of each grid whose units are checked
_UNITS = (
    "A CSV file has MW, Mvar, p.u. and degrees. Arrays are per unit and in radians, and so is a "
    "result of PowerModels unless its per_unit is false."
)
_LARGEST = 1e15  # its powers and sums are still finite
_SAME_DEMAND = 1e-4  # of the largest load; a table may have been rounded


@dataclass(frozen=True, eq=False)
class CheckedAnswer:
    """The checked answer for one point. It travels with its task, so a worker needs no file."""

    point: OperatingPoint | None
    message: str = ""
    seconds: float = math.nan

    def __call__(self, network: Network, settings: Settings) -> Answer:
        status = Status.SOLVED if self.point else Status.ERROR
        result = SolverResult(status, self.message, solve_s=math.nan, solver="answers")
        return Answer(result, Times(self.seconds, math.nan), self.point)

    @property
    def digest(self) -> str:
        digest = hashlib.sha256(repr(float(self.seconds)).encode())
        if point := self.point:
            for values in (point.pg, point.qg, point.vm, point.va):
                digest.update(values.tobytes())
        return digest.hexdigest()[:12]


NO_ANSWER = CheckedAnswer(None, "no answer is given for this point")


def answers_format(name: str) -> Formulation:
    """It claims nothing, so an answer that fails the AC check is restored, and is no failure."""
    return Formulation(
        name,
        "Another tool's answers, read from files",
        source="",
        kind=Kind.APPROXIMATION,
        convex=False,
        family=METHOD,
        self_reported=True,
    )


def answering(name: str, given: CheckedAnswer) -> Formulation:
    return replace(answers_format(name), procedure=given)


def read_answers(reading: Reading) -> dict[str, CheckedAnswer]:
    """The answers by their points' names. A faulty file is refused here, before anything runs."""
    answers, units = dict[str, CheckedAnswer](), _UnitCheck(reading.path)
    try:
        for point, raw in _raw_answers(reading):
            network = point.network()
            answers[point.name] = _checked(raw, network)
            if not raw.failure:
                units.add(point.grid.name, network, raw)
    except BrokenExecutor:
        raise InputError(f"{reading.path}: damaged; the process reading it crashed") from None
    units.refuse_wrong()
    missing = [each.name for each in reading.points if each.name not in answers]
    if not answers:
        raise InputError(f"{reading.path}: it answers none of the points {brief_list(missing, 3)}")
    if missing:
        reading.notify(
            f"{reading.path}: it has no answer for {brief_list(missing, 3)}, and each is a miss"
        )
    return answers


def _raw_answers(reading: Reading) -> Iterator[tuple[PointToAnswer, RawAnswer]]:
    path = reading.path
    if not os.path.exists(path):  # noqa: PTH110 - Path's test raises for an overlong name
        raise InputError(f"{path}: there is no such file or folder of answers")
    if path.is_dir():
        for folder in (path, path / "solutions"):
            if (folder / long_tables.GENERATORS).exists():
                return long_tables.read_folder(reading, folder)
        return point_files.read_folder(reading)
    if path.name.lower().endswith(arrays.SUFFIXES):
        return arrays.read_arrays(reading)
    if path.suffix.lower() in (".csv", ".tsv", ".txt"):
        return long_tables.read_file(reading)
    raise InputError(
        f"{path}: answers are a folder with a file for each point, a .csv file, or arrays in a "
        f"file that ends in {', '.join(arrays.SUFFIXES)}"
    )


def _checked(raw: RawAnswer, network: Network) -> CheckedAnswer:
    if not (math.isnan(raw.seconds) or 0 <= raw.seconds < _LARGEST):
        raise InputError(f"{raw.place}: the time is {raw.seconds:g}, but must be 0 s or more")
    if raw.failure or raw.pg is None:
        return CheckedAnswer(None, raw.failure)
    _check_demand(raw, network)
    point, flaw, _ = convert(network, raw)
    if flaw:
        return CheckedAnswer(None, f"the answer has a {flaw.what} that is {flaw.state}")
    lost = np.nansum(abs(np.delete(raw.pg, network.generators.row[network.own_generators])))
    message = f"{lost * network.base_mva:.4g} MW of generators that are off do not count"
    return CheckedAnswer(point, message if lost > 1e-6 else "", raw.seconds)


def _check_demand(raw: RawAnswer, network: Network) -> None:
    if raw.demand is None:
        return
    theirs, ours = raw.demand[network.buses.row], network.buses.demand_p
    if len(wrong := np.flatnonzero(abs(theirs - ours) > _SAME_DEMAND * abs(ours).max())):
        at, base = wrong[0], network.base_mva
        raise InputError(
            f"{raw.place}: it was solved for {theirs[at] * base:.6g} MW at bus "
            f"{network.buses.id[at]}, but {network.name} has {ours[at] * base:.6g} MW there. "
            "Check the seed and the other flags that choose the points."
        )


class _UnitCheck:
    """Refuses answers in the wrong unit, which would otherwise be scored as a very bad method.

    Most of a grid's answers must show the mistake, as a few wild ones are the method's own.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._signs = path, defaultdict[str, list[str]](list)

    def add(self, grid: str, network: Network, raw: RawAnswer) -> None:
        if len(signs := self._signs[grid]) == _SAMPLES:
            return
        point = as_written(network, raw)
        angles = point.va if point.has_angles else np.zeros(0)
        if (abs(np.concatenate([point.pg, point.qg, point.vm, angles])) < _LARGEST).all():
            signs.append(_odd_powers(network, point) or _odd_voltages(network, point))

    def refuse_wrong(self) -> None:
        for signs in self._signs.values():
            if len(found := list(filter(None, signs))) > len(signs) / 2:
                raise InputError(
                    f"{self._path}: {found[0]}, which looks like the wrong unit. {_UNITS}"
                )


def _odd_powers(network: Network, point: OperatingPoint) -> str:
    buses, base = network.buses, network.base_mva
    demand, generation = buses.demand_p.sum(), point.pg.sum()
    if not demand > abs(buses.demand_p).sum() / 2:  # then the demand is no measure
        return ""
    factors = [each for factor in (base, 1000, 1000 * base) for each in (factor, 1 / factor)]
    if any(0.5 < generation / demand / each < 2 for each in factors if not 0.2 < each < 5):
        return (
            f"for {network.name} it generates {generation * base:.4g} MW against a demand of "
            f"{demand * base:.4g} MW"
        )
    charging = abs(network.branches.b).sum() + abs(buses.shunt_b).sum()
    if abs(point.qg).sum() > 10 * (demand + abs(buses.demand_q).sum() + charging):
        limit = np.maximum(abs(network.generators.q_min), abs(network.generators.q_max))
        if (abs(point.qg) > 2 * limit).any():
            return f"for {network.name} it has {abs(point.qg).max() * base:.4g} Mvar at a generator"
    return ""


def _odd_voltages(network: Network, point: OperatingPoint) -> str:
    if not 0.5 < (typical := np.median(point.vm)) < 2:
        return f"for {network.name} its voltages are about {typical:.4g} p.u."
    if not point.has_angles or not len(branches := network.branches):
        return ""
    injection = ac.at_buses(network, point.pg)
    moved = abs(injection - network.buses.demand_p).sum()

    def imbalance(factor: float) -> float:
        needed = ac.needed_generation(network, point.vm * np.exp(1j * factor * point.va))
        return float(abs(needed.real - injection).sum())

    across = abs(point.va[branches.from_bus] - point.va[branches.to_bus] - branches.shift)
    is_unbalanced = imbalance(1) > moved / 2
    if is_unbalanced and (np.median(across) > 1 or imbalance(np.pi / 180) < moved / 5):
        return f"for {network.name} its angles are about 57 times too large"
    if is_unbalanced and imbalance(180 / np.pi) < moved / 5:
        return f"for {network.name} its angles are about 57 times too small"
    return ""
