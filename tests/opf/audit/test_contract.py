"""Every built-in format, and every example of the manual, does what its kind claims."""

import runpy

import pytest
from support import APPROX, EXACT, ROOT

from meshbench.formats.selection import find_formulation
from meshbench.opf.audit.run import GRIDS, audit

# Formats that share their equations share out the grids, so that together they meet all.
KIN = [EXACT, ["polar", "rect"], ["iv"], ["soc", "qc", "sdp"]]
SHARES = [(name, GRIDS[at :: len(kin)]) for kin in KIN for at, name in enumerate(kin)]
# The paper's formats differ most where a branch has no resistance and its current is limited.
SHARES[: len(EXACT)] = [(name, (*grids, GRIDS[-3])) for name, grids in SHARES[: len(EXACT)]]


def assert_passes(formulation, grids):
    found = audit(formulation, grids=grids)
    assert found.passed, str(found)
    assert not found.notes
    return found


@pytest.mark.parametrize("format", ["exact-1", "polar", "rect", "iv", "soc"])
def test_each_holds_on_a_grid_with_most_features(format):
    assert_passes(find_formulation(format), [max(GRIDS, key=len)])


@pytest.mark.slow
@pytest.mark.parametrize(("format", "grids"), SHARES, ids=[name for name, _ in SHARES])
def test_exact_formats_and_relaxations(format, grids):
    assert len(assert_passes(find_formulation(format), grids).grids) == len(set(grids))


@pytest.mark.slow
def test_a_procedure_gives_feasible_answers():
    assert assert_passes(find_formulation("refined"), GRIDS[-10::4]).solves == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("format", "inexact"),
    [
        *((name, {"eq_2e"}) for name in [*APPROX[:3], *APPROX[6:9], "penalized-1"]),
        *((name, {"eq_2e", "eq_2f"}) for name in [*APPROX[3:6], *APPROX[9:], "penalized-12"]),
        ("elastic", set()),
        ("lindistflow", {"no_loss", "drop"}),
        ("lpac", {"flow"}),
        ("dc", {"flow", "balance_p"}),
        ("merit", {"balance_p"}),
    ],
)
def test_an_approximation_is_off_only_where_it_approximates(format, inexact):
    found = assert_passes(find_formulation(format), GRIDS[:5])
    assert {error.constraint for error in found.errors} == inexact


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "grids"),
    [("rectangular", GRIDS[::8]), ("scaled_angle", GRIDS[:4]), ("sequential_linear", GRIDS[15:16])],
)
def test_the_manuals_examples(file, grids):
    (example,) = runpy.run_path(ROOT / "docs" / "examples" / f"{file}.py")["FORMATS"]
    assert_passes(example, grids)
