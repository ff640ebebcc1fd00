"""The kept solutions of one grid as arrays, in the form that `--answers` reads."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from meshbench.errors import InputError
from meshbench.results.folder.solutions import SOLUTIONS, lines_of


def kept_arrays(folder: Path, runs: pd.DataFrame, label: str) -> dict[str, np.ndarray]:
    """A row for each point of the runs, and a column for each row of the case's table.

    An element out of service has 0. A point that the format did not solve has NaN, but its
    demands are taken from another format's solution if there is one.
    """
    points = runs.case.unique().tolist()
    sizes = {line["run_key"]: line for line in lines_of(folder / SOLUTIONS["sizes"])}
    solved = runs[runs.solved & ((runs.label == label) | runs.run_key.isin(sizes))]
    solved = solved.sort_values("label", key=lambda labels: labels != label, kind="stable")
    sources = solved.drop_duplicates("case")
    if sources.empty or not sources.run_key.isin(sizes).all():
        raise InputError(
            f"{folder}: it lacks solutions of {label}, or has them from an older release; "
            "run the study again with --keep-solutions"
        )
    keys = set(sources.run_key)
    generators = _by_run(folder / SOLUTIONS["generators"], keys, ["row", "p_mw", "q_mvar"])
    buses = _by_run(folder / SOLUTIONS["buses"], keys, ["vm", "va_deg", "demand_mw", "demand_mvar"])

    found: dict[str, dict[str, np.ndarray]] = {}
    for run in sources.itertuples():
        size = sizes[run.run_key]
        base, out = float(size["base_mva"]), [int(row) - 1 for row in size["bus_rows_out"].split()]
        rows, p_mw, q_mvar = generators[run.run_key].T
        power = np.zeros((2, int(size["generator_rows"])))
        power[:, rows.astype(int) - 1] = p_mw / base, q_mvar / base
        at_buses = np.zeros((4, int(size["bus_rows"])))
        at_buses[:, np.delete(np.arange(at_buses.shape[1]), out)] = buses[run.run_key].T
        vm, va_deg, demand_mw, demand_mvar = at_buses
        solution = {"pg": power[0], "qg": power[1], "vm": vm, "va": np.radians(va_deg)}
        if run.label != label:
            solution = {name: np.full_like(values, np.nan) for name, values in solution.items()}
        found[run.case] = solution | {"pd": demand_mw / base, "qd": demand_mvar / base}
    unknown = {name: np.full_like(values, np.nan) for name, values in found[run.case].items()}
    arrays = {name: np.array([found.get(at, unknown)[name] for at in points]) for name in unknown}
    return arrays | {"case": np.array(points, str)}


def _by_run(path: Path, keys: set[str], columns: list[str]) -> dict[str, np.ndarray]:
    """For each key, a row for each element in service."""
    rows = defaultdict(list)
    try:
        for line in lines_of(path):
            if line["run_key"] in keys:
                rows[line["run_key"]].append([float(line[name] or "nan") for name in columns])
        if len(rows) < len(keys):
            raise ValueError("some runs have no lines")
    except (KeyError, ValueError) as error:
        raise InputError(f"{path}: not as meshbench wrote it ({error})") from None
    return {key: np.array(values) for key, values in rows.items()}
