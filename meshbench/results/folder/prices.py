"""Nodal prices, kept beside `runs.csv` until each can be set against the exact solution's."""

import base64
import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from meshbench.common.columns import Run
from meshbench.results.analysis.cells import judged
from meshbench.results.analysis.points import optimal_runs

PRICES = "prices.jsonl"


def encode_prices(key: str, prices: np.ndarray) -> str:
    packed = base64.b64encode(prices.astype("<f4").tobytes()).decode()
    # The leading line end sets it apart from a line that a crash cut short.
    return "\n" + json.dumps({"run_key": key, "prices": packed})


def copy_prices(sources: Mapping[Path, Collection[str]], target: Path) -> None:
    """Take from each file the prices of the runs with the given keys."""
    with target.open("w", encoding="ascii", newline="") as file:
        for path, keys in sources.items():
            file.writelines(encode_prices(*each) for each in _stored(path) if each[0] in keys)


def with_price_errors(runs: list[Run], path: Path) -> list[Run]:
    """Give each run its distance from the prices at its point's optimum."""
    keys = {key for key, _ in _stored(path)}
    if not (priced := {run.run_key: run for run in runs if run.run_key in keys}):
        return runs
    wanted = set(optimal_runs(judged(list(priced.values()))))
    optimal = {priced[key].case: prices for key, prices in _stored(path) if key in wanted}
    for key, prices in _stored(path):
        if (run := priced.get(key)) and run.case in optimal:
            error = abs(prices - optimal[run.case])
            priced[key] = replace(run, price_error_mean=error.mean(), price_error_max=error.max())
    return [priced.get(run.run_key, run) for run in runs]


def _stored(path: Path) -> Iterator[tuple[str, np.ndarray]]:
    if not path.exists():
        return
    with path.open("rb") as file:
        for line in file:
            try:
                entry = json.loads(line)
                prices = np.frombuffer(base64.b64decode(entry["prices"]), "<f4")
            except ValueError:
                continue
            yield entry["run_key"], prices.astype(float)
