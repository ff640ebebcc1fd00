"""The formats in order, as far as the runs give them one."""

from itertools import product
from string import ascii_lowercase

import numpy as np
import pandas as pd

from meshbench.report.speeds import Speeds, charged_times

TIME_SHIFT_S = 0.1


def rank_formats(cells: pd.DataFrame, labels: pd.DataFrame, speeds: Speeds) -> pd.DataFrame:
    """By the share of cases solved, then by the ratio of time to that of the fastest."""
    charged = charged_times(cells)
    by_label = cells.assign(
        shifted=np.log(charged + TIME_SHIFT_S),
        logarithm=np.log(charged.clip(lower=1e-6)),
        error=cells.cost_error.abs(),
    ).groupby("label")
    ranking = labels.assign(
        solved=by_label.solved.sum(),
        tried=by_label.size(),
        rate=by_label.solved.mean(),
        verified=by_label.verified.sum(),
        time=np.exp(by_label.shifted.mean()) - TIME_SHIFT_S,
        mean_time=np.exp(by_label.logarithm.mean()),
        cost_error=by_label.error.mean(),
        mismatch_mva=by_label.mismatch_mva.median(),
        price_error=by_label.price_error_mean.mean(),
        restored=by_label.restored_cost.count(),
        regret=by_label.regret.median(),
        worst_regret=by_label.regret.max(),
        shift_pct=by_label.restored_shift_pct.median(),
        worst_shift_pct=by_label.restored_shift_pct.max(),
    )
    first = ranking.sort_values(["rate", "mean_time"], ascending=[False, True]).index[0]
    ratios = [vars(speeds.ratio(label, first)) for label in ranking.index]
    ranking = ranking.join(
        pd.DataFrame(ratios, ranking.index).rename(columns={"estimate": "ratio"})
    )
    ranking["is_fastest"] = ranking.index == first
    ranking = ranking.sort_values(["rate", "ratio"], ascending=[False, True], kind="stable")
    faster = set(speeds.faster)
    return ranking.assign(
        rank=_ranks(ranking.rate, faster), groups=_groups(ranking.index.tolist(), faster)
    )


def _ranks(rates: pd.Series, faster: set[tuple[str, str]]) -> list[int]:
    """A new rank begins only where all formats above are better than all from there on."""
    order, rate, ranks = rates.index.tolist(), rates.to_dict(), [1]
    for place in range(1, len(order)):
        pairs = product(order[:place], order[place:])
        is_clear = all(rate[a] > rate[b] or (a, b) in faster for a, b in pairs)
        ranks.append(place + 1 if is_clear else ranks[-1])
    return ranks


def _groups(order: list[str], faster: set[tuple[str, str]]) -> list[tuple[str, ...]]:
    """A letter for each longest stretch of the order within which no pair is told apart."""
    stretches: list[range] = []
    for start in range(len(order)):
        end = start + 1
        while end < len(order) and not any(
            (order[end], other) in faster or (other, order[end]) in faster
            for other in order[start:end]
        ):
            end += 1
        if not stretches or end > stretches[-1].stop:
            stretches.append(range(start, end))
    names = [ascii_lowercase[n % 26] + str(n // 26 or "") for n in range(len(stretches))]
    return [
        tuple(name for name, stretch in zip(names, stretches, strict=True) if place in stretch)
        for place in range(len(order))
    ]
