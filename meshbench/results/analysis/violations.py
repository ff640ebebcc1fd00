"""How far and how often each format breaks each kind of limit."""

import numpy as np
import pandas as pd

from meshbench.common.columns import COLUMNS
from meshbench.results.analysis.estimates import mean_over_grids
from meshbench.results.analysis.results import Results

ANSWER = COLUMNS["objective"]  # the figure that every answer has
KINDS = [name.removeprefix("own_") for name in COLUMNS if name.startswith("own_")]


def violations(results: Results, kind: str, after_flow: bool) -> pd.DataFrame:
    """By label: the mean and the worst of each point's largest, and the share of points violated.

    The mean rests on the points that no format missed. A miss counts as violated, and is marked
    in `has_miss`. A power flow that diverges counts as the worst.
    """
    cells = results.shared
    sizes = cells[f"own_{kind}"]
    if after_flow:  # a verified solution is its own power flow
        sizes = sizes.where(cells.verified & cells.pf_converged.isna(), cells[f"pf_{kind}"])
        sizes = sizes.mask(cells.pf_converged == 0, np.inf)
    is_missed = ~cells.solved & cells.label.isin(cells.label[sizes.notna()])
    is_violated = (is_missed | (sizes > 0)).astype(float).where(is_missed | sizes.notna())
    common = sizes.where(results.common(ANSWER))
    diverged = results.labels.index.isin(cells.label[common == np.inf])
    mean = mean_over_grids(cells, common.replace(np.inf, np.nan)).reindex(results.labels.index)
    figures = {
        "mean": mean.mask(diverged, np.inf),
        "worst": sizes.groupby(cells.label).max(),
        "share": mean_over_grids(cells, is_violated),
        "has_miss": is_missed.groupby(cells.label).any(),
    }
    return pd.DataFrame(figures).reindex(results.labels.index)
