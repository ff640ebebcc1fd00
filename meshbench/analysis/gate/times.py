"""Whether a format's time changed, although the two folders were timed apart.

The machine may have been slower for one whole folder, and no number of repetitions shows that. So
a change must pass the report's test twice: as measured, and relative to the other formats of the
same rounds. A change that all formats share is never shown.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from meshbench.analysis.speeds import Speeds
from meshbench.terms.columns import Column


class TimeChange(NamedTuple):
    old: float  # the typical times
    new: float
    direction: int  # 1 if it is shown to be slower, and -1 if faster
    doubt: str = ""  # why no change could be shown


def time_change(
    runs: pd.DataFrame, label: str, column: Column, tolerance_pct: float, claims: int
) -> TimeChange:
    """`runs` are the pairs of all formats."""
    old, new = (runs[f"{column.name}_{side}"].clip(lower=1e-6) for side in ("old", "new"))
    runs = runs.assign(old=old, new=new, log_ratio=np.log(new / old)).dropna(subset="log_ratio")
    own, others = runs[runs.label == label], runs[runs.label != label]
    if own.empty:
        return TimeChange(np.nan, np.nan, 0, "it is missing or self-reported")
    a_round = ["case", "repetition", "sitting_old", "sitting_new"]
    drifts = others.groupby(a_round, dropna=False).log_ratio.median().rename("drift")
    controlled = own.merge(drifts.reset_index(), on=a_round)

    measured = _speeds(own, own.new, claims)
    times = measured.typical_time("old"), measured.typical_time("new")
    shared_by = own[["sharing_old", "sharing_new"]].fillna(1).max()
    if (own.cpu_old != own.cpu_new).any() or shared_by.nunique() > 1:
        return TimeChange(*times, 0, "the folders differ in their CPU or in --jobs")
    if controlled.empty:
        return TimeChange(*times, 0, "no second format shows how fast the machine was")
    relative = _speeds(controlled, controlled.new / np.exp(controlled.drift), claims)
    first, second = (_direction(each, 1 + tolerance_pct / 100) for each in (measured, relative))
    if first and first != second:
        return TimeChange(*times, 0, "all formats' times moved, so the machine may be the cause")
    if not measured.ratio("new", "old").low:
        return TimeChange(*times, 0, "there are too few runs; use --repeat 10 for both folders")
    return TimeChange(*times, first)


def _speeds(pairs: pd.DataFrame, new_times: pd.Series, claims: int) -> Speeds:
    """OLD and NEW as two formats of one sitting."""
    runs = pairs.rename(columns=lambda name: name.removesuffix("_new"))
    runs = runs.assign(sitting=1, cpu="")
    sides = [
        runs.assign(label="old", total_s=pairs.old),
        runs.assign(label="new", total_s=new_times),
    ]
    return Speeds(pd.concat(sides, ignore_index=True), ["old", "new"], ways_to_choose=claims)


def _direction(speeds: Speeds, factor: float) -> int:
    ratio = speeds.ratio("new", "old")
    return int(ratio.low > factor) - int(ratio.high < 1 / factor) if speeds.faster else 0
