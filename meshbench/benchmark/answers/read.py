"""Read a tool's answers in whatever form they have, and fit each to its point."""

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
from meshbench.benchmark.answers.question import Question, Reading, Stated
from meshbench.common.settings import Settings, Status
from meshbench.common.traits import METHOD, Kind
from meshbench.errors import InputError, brief_list
from meshbench.formats.base import Answer, Formulation, Times
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.verify import ac
from meshbench.solvers.problem.result import SolverResult

# Refuse answers in the wrong unit, which would otherwise be scored as a very bad method.

_SAMPLES = 25  # of each grid
_UNITS = (
    "A CSV file has MW, Mvar, p.u. and degrees. Arrays are per unit and in radians, and so is a "
    "result of PowerModels unless its per_unit is false."
)


class UnitCheck:
    """Most of a grid's answers must show the slip, as a few wild ones are the method's own."""

    def __init__(self, path: Path) -> None:
        self._path, self._slips = path, defaultdict[str, list[str]](list)

    def add(self, grid: str, network: Network, point: OperatingPoint) -> None:
        if len(slips := self._slips[grid]) < _SAMPLES:
            slips.append(_of_powers(network, point) or _of_voltages(network, point))

    def refuse_wrong(self) -> None:
        for slips in self._slips.values():
            if len(found := list(filter(None, slips))) > len(slips) / 2:
                raise InputError(
                    f"{self._path}: {found[0]}, which looks like the wrong unit. {_UNITS}"
                )


def _of_powers(network: Network, point: OperatingPoint) -> str:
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


def _of_voltages(network: Network, point: OperatingPoint) -> str:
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


# A file of answers as a method. It only hands over a point, which is judged like any other.


@dataclass(frozen=True, eq=False)
class Given:
    """The answer for one point. It travels with its task, so a worker needs no file."""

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


NO_ANSWER = Given(None, "no answer is given for this point")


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


def answering(name: str, given: Given) -> Formulation:
    return replace(answers_format(name), procedure=given)


_LARGEST = 1e15  # its powers and sums are still finite
_SAME_DEMAND = 1e-4  # of the largest load; a table may have been rounded


def read_answers(reading: Reading) -> dict[str, Given]:
    """By the point's name. Any fault of the files is refused here, before anything runs."""
    answers, units = dict[str, Given](), UnitCheck(reading.path)
    try:
        for question, stated in _stated(reading):
            network = question.network()
            answers[question.name] = given = _fitted(stated, network)
            if given.point:
                units.add(question.level.name, network, given.point)
    except BrokenExecutor:
        raise InputError(f"{reading.path}: damaged; the process reading it crashed") from None
    units.refuse_wrong()
    missing = [each.name for each in reading.questions if each.name not in answers]
    if not answers:
        raise InputError(f"{reading.path}: it answers none of the points {brief_list(missing, 3)}")
    if missing:
        reading.notify(
            f"{reading.path}: it has no answer for {brief_list(missing, 3)}, and each is a miss"
        )
    return answers


def _stated(reading: Reading) -> Iterator[tuple[Question, Stated]]:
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


def _fitted(stated: Stated, network: Network) -> Given:
    if not (math.isnan(stated.seconds) or 0 <= stated.seconds < _LARGEST):
        raise InputError(f"{stated.place}: the time is {stated.seconds:g}, but must be 0 s or more")
    if stated.failure or stated.pg is None:
        return Given(None, stated.failure)
    _check_demand(stated, network)
    values = {
        "pg": _of_generators(stated, stated.pg, 0, network),
        "qg": None if stated.qg is None else _of_generators(stated, stated.qg, 1, network),
        "vm": None if stated.vm is None else stated.vm[network.buses.row],
        "va": None if stated.va is None else stated.va[network.buses.row],
    }
    given = {
        name: array
        for name, array in values.items()
        if array is not None and (name == "pg" or not np.isnan(array).all())
    }
    for name, array in given.items():
        if not (abs(array) < _LARGEST).all():
            return Given(None, f"the answer's {name} has a value that is NaN or beyond any grid")
    if "va" in given:
        given["va"] = _from_the_reference(network, given["va"])
    lost = np.nansum(abs(np.delete(stated.pg, network.generators.row[network.own_generators])))
    message = f"{lost * network.base_mva:.4g} MW of generators that are off do not count"
    point = OperatingPoint.of(network, **given, of_a_model=False)
    return Given(point, message if lost > 1e-6 else "", stated.seconds)


def _of_generators(stated: Stated, by_row: np.ndarray, part: int, network: Network) -> np.ndarray:
    """`part` is 0 for active power and 1 for reactive. The ends of DC lines are generators."""
    own, lines = network.own_generators, network.dc_lines
    power = np.empty(len(network.generators))
    power[own] = by_row[network.generators.row[own]]
    if len(lines):
        if stated.dc_lines is None:
            raise InputError(
                f"{stated.place}: it lacks the flows of the DC lines of {network.name}; give "
                "solved cases, or a folder with generators.csv and dc_lines.csv"
            )
        power[lines.from_end] = -stated.dc_lines[lines.row, part]
        power[lines.to_end] = -stated.dc_lines[lines.row, 2 + part]
    return power


def _check_demand(stated: Stated, network: Network) -> None:
    if stated.demand is None:
        return
    theirs, ours = stated.demand[network.buses.row], network.buses.demand_p
    if len(wrong := np.flatnonzero(abs(theirs - ours) > _SAME_DEMAND * abs(ours).max())):
        at, base = wrong[0], network.base_mva
        raise InputError(
            f"{stated.place}: it was solved for {theirs[at] * base:.6g} MW at bus "
            f"{network.buses.id[at]}, but {network.name} has {ours[at] * base:.6g} MW there. "
            "Check the seed and the other flags that choose the points."
        )


def _from_the_reference(network: Network, va: np.ndarray) -> np.ndarray:
    """Many tools hold the reference bus at 0, whatever the case says. That changes no flow."""
    buses = network.buses
    references = np.flatnonzero(buses.is_reference)
    first = references[np.unique(buses.island[references], return_index=True)[1]]
    return va + (buses.angle - va)[first][buses.island]
