"""Nodal prices, kept beside `runs.csv` until each can be set against the exact solution's."""

import base64
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from meshbench.folder.runs_file import Row, is_yardstick

PRICES = "prices.jsonl"


def encode_prices(key: str, prices: np.ndarray) -> str:
    packed = base64.b64encode(prices.astype("<f4").tobytes()).decode()
    # The leading line end sets it apart from a line that a crash cut short.
    return "\n" + json.dumps({"run_key": key, "prices": packed})


def add_price_errors(rows: list[Row], path: Path) -> None:
    """Fill in each run's distance from the prices of its case's cheapest exact solution."""
    exact = [row for row in rows if row["status"] == "solved" and is_yardstick(row)]
    # Rounding makes equal optima tie, so that the first format stands for them.
    exact.sort(key=lambda row: 0 if row["as_published"] else float(f"{row['objective']:.6g}"))
    priced = {key for key, _ in _stored(path)}
    yardstick_keys = {r["case"]: r["run_key"] for r in reversed(exact) if r["run_key"] in priced}
    wanted = set(yardstick_keys.values())
    yardsticks = {key: prices for key, prices in _stored(path) if key in wanted}
    by_key = {row["run_key"]: row for row in rows}
    for key, prices in _stored(path):
        row = by_key.get(key)
        if row and (yardstick := yardsticks.get(yardstick_keys.get(row["case"], ""))) is not None:
            error = abs(prices - yardstick)
            row["price_error_mean"], row["price_error_max"] = error.mean(), error.max()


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
