"""Whether a result depends on what a rating limits, and what to tell a MATPOWER user if so.

meshbench limits current by default, and MATPOWER limits apparent power.
"""

from typing import TYPE_CHECKING

import numpy as np

from meshbench.settings import LIMIT_MEANINGS

if TYPE_CHECKING:
    from meshbench.runner.solution import Solution

_NEAR_A_RATING_PCT = 99


def depends_on_limit(solution: "Solution") -> bool:
    """Whether a rating binds, or would be broken if it limited apparent power."""
    if solution.limit == "mva":
        return False
    loadings = [solution.loading_pct(kind) for kind in (solution.limit, "mva")]
    return bool((np.nan_to_num(loadings) >= _NEAR_A_RATING_PCT).any())


def caveat(subject: str, limit: str) -> str:
    """`subject` starts the sentence, as in "This repair"."""
    option = "give MATPOWER mpoption('opf.flow_lim', 'I')"
    if limit == "ampacity":  # MATPOWER cannot limit one end only
        option = f"run with --limit current and {option}"
    return (
        f"{subject} is for ratings that limit {LIMIT_MEANINGS[limit]}, and may not hold in "
        f"MATPOWER, which limits apparent power. Either run again with --limit mva, or {option}."
    )


def bound_caveat(solution: "Solution", relaxed: "Solution") -> str:
    if depends_on_limit(solution) or depends_on_limit(relaxed):
        return caveat("This certificate", solution.limit)
    return ""
