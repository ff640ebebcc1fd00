"""The formats in order, as far as the runs give them one."""

from itertools import product

import pandas as pd

from meshbench.analysis.estimates import mean_over_grids
from meshbench.analysis.speeds import Speeds


def rank_formats(cells: pd.DataFrame, labels: pd.DataFrame, speeds: Speeds) -> pd.DataFrame:
    """The formats by the share of points that they solve, and then by typical time.

    `cells` has the points on which formats are compared. All grids weigh the same.
    """

    def count(values: pd.Series) -> pd.Series:
        return values.groupby(cells.label).sum().reindex(labels.index, fill_value=0).astype(int)

    ranking = labels.assign(
        solved=count(cells.solved),
        tried=count(cells.case.notna()),
        verified=count(cells.verified),
        restored=count(cells.restored_cost.notna()),
        rate=mean_over_grids(cells, cells.solved).round(12),
        restored_rate=mean_over_grids(cells, cells.restored_cost.notna()).round(12),
        time=[speeds.typical_time(label) for label in labels.index],
    ).fillna({"rate": 0.0, "restored_rate": 0.0})
    best = ranking.sort_values(["rate", "time"], ascending=[False, True]).index
    first = next((label for label in best if label in speeds.labels), best[0])
    ratios = [vars(speeds.ratio(label, first)) for label in ranking.index]
    ranking = ranking.join(
        pd.DataFrame(ratios, ranking.index).rename(columns={"estimate": "ratio"})
    )
    ranking["is_fastest"] = ranking.index == first
    ranking = ranking.sort_values(["rate", "ratio"], ascending=[False, True], kind="stable")
    ranking["time"] = ranking.time.where(ranking.solved > 0)
    # A rank rests on time, so another tool's answers have none.
    faster, timed = set(speeds.faster), ranking[ranking.index.isin(speeds.labels)]
    ranks = dict(zip(timed.index, _ranks(timed, faster), strict=True))
    return ranking.assign(rank=pd.Series(map(ranks.get, ranking.index), ranking.index, object))


def _ranks(ranking: pd.DataFrame, faster: set[tuple[str, str]]) -> list[int]:
    """A new rank begins only where all formats above are better than all from there on."""
    order, rate, ranks = ranking.index.tolist(), ranking.rate.to_dict(), list[int]()
    for place in range(len(order)):
        pairs = product(order[:place], order[place:])
        is_clear = all(rate[a] > rate[b] or (a, b) in faster for a, b in pairs)
        ranks.append(place + 1 if is_clear else ranks[-1])
    return ranks
