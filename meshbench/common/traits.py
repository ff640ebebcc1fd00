"""The words in which a formulation describes itself, and in which its runs are stored."""

from enum import StrEnum


class Kind(StrEnum):
    EXACT = "exact"  # claims an AC-feasible point
    RELAXATION = "relaxation"  # its optimum is a lower bound, which a user's one only claims
    APPROXIMATION = "approximation"  # claims neither
    REFERENCE = "reference"  # another program's AC OPF


# The figures that a formulation may report. It may also name a column of PGLib's baseline.
GAPS, PENALIZED_GAPS = "gaps", "penalized_gaps"

FAMILIES = ("exact", "approx", "penalized")
OWN = "own"  # a user's family starts with this, as in own-approx
METHOD = f"{OWN}-method"  # the family of a user's function that is no Pyomo model
WARM = "warm"  # the family of a format that starts at another's answer
BASELINES = "baselines"  # the group of the field's formulations

# In the message of a user's relaxation that is infeasible.
CLAIMS_NO_SOLUTION = (
    "it only claims that the case has no solution, as it may be no valid relaxation"
)

# An attribute of a relaxation's model: it leaves out AC solutions beyond ±90° across a branch.
ASSUMES_QUARTER_TURN = "assumes_quarter_turn"
