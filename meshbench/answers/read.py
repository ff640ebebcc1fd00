"""Read a tool's answers in whatever form they have, and fit each to its point."""

import math
import os
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor

import numpy as np

from meshbench.answers import arrays, long_tables, point_files
from meshbench.answers.method import Given
from meshbench.answers.question import Question, Reading, Stated
from meshbench.answers.units import UnitCheck
from meshbench.errors import InputError, brief_list
from meshbench.network.data import Network
from meshbench.network.point import OperatingPoint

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
