"""Our results against those that a data set stores."""

from meshbench.analysis import stored
from meshbench.analysis.results import Results
from meshbench.errors import brief_list

_MOST = 3


def against_the_set(results: Results) -> str:
    sentences = [_optima(results)]
    if solved := stored.solved_against_label(results):
        sentences.append(
            f"The data set labels {brief_list(solved, _MOST)} infeasible, but a verified solution "
            "exists."
        )
    if refuted := stored.infeasible_against_label(results):
        sentences.append(
            f"The data set labels {brief_list(refuted, _MOST)} solved, but it is proved that no "
            "solution exists."
        )
    return " ".join(filter(None, sentences))


def _optima(results: Results) -> str:
    if (above := stored.stored_above_ours(results)).empty:
        return ""
    differing = above[above.abs() > stored.SAME_OPTIMUM_PCT].sort_values(key=abs, ascending=False)
    among = f"of the {len(above)} points where both are known"
    if differing.empty:
        return (
            f"The data set's optimum is within {stored.SAME_OPTIMUM_PCT:g}% of ours on "
            f"{len(above)} {among}."
        )
    listed = [
        f"{abs(pct):.2g}% {'higher' if pct > 0 else 'lower'} on {case}"
        for case, pct in differing.items()
    ]
    return (
        f"The data set's optimum differs from ours on {len(differing)} {among}: it is "
        f"{brief_list(listed, _MOST)}. runs.csv has each as stored_cost."
    )
