"""No result depends on baseMVA, and a small limit holds as closely as a large one."""

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support import APPROX, EXACT, QUIRKS, ROOT, SMALL, STOCK, load, on_base, solved, with_spur

import meshbench
from meshbench.grid.sizes import sizes_of
from meshbench.grid.verify.check import check

OURS = [*EXACT, *APPROX, "penalized-3", "penalized-10", "refined", "polar", "soc", "dc"]
CASES = [
    *(SMALL / f"{quirk}.m" for quirk in QUIRKS),
    SMALL / "bad_infeasible.m",
    "case30",
    "case33bw",
]


POINTS = (
    st.sampled_from(CASES),
    st.sampled_from(OURS),
    st.floats(-2, 6),
    st.sampled_from(["ampacity", "current", "mva"]),
)


@settings(max_examples=12)
@given(*POINTS)
@example("case30", "exact-1", 6, "ampacity")
@example("case30", "approx-3", -2, "mva")
def test_the_base_changes_no_cost_and_no_status(case, format, exponent, limit):
    assert_same_on_another_base(case, format, exponent, limit)


@pytest.mark.slow
@settings(max_examples=120)
@given(*POINTS)
def test_nor_does_it_in_many_more_draws(case, format, exponent, limit):
    assert_same_on_another_base(case, format, exponent, limit)


def assert_same_on_another_base(case, format, exponent, limit):
    before, after = (
        meshbench.solve(network, format, limit=limit)
        for network in (load(case), on_base(load(case), 10.0**exponent))
    )
    assert after.status == before.status
    assert after.objective == pytest.approx(before.objective, rel=1e-6, nan_ok=True)


@pytest.mark.parametrize("base", [0.01, 1e4, 1e6])
def test_an_edited_model_on_any_base(base):
    model = meshbench.build_model(on_base(load("case30"), base))
    solution = solved(model)
    assert solution.objective == pytest.approx(STOCK["case30"]["objective_mva"], rel=1e-6)
    assert solution.buses.price.tolist() == pytest.approx(
        solved(load("case30")).buses.price, rel=1e-5
    )
    model.pg[1].setub(30 / base)
    assert solved(model).generators.p_mw[0] == pytest.approx(30, rel=1e-6)


@pytest.mark.parametrize(
    ("impedance", "limit"),
    [
        pytest.param(
            impedance,
            limit,
            marks=[] if (impedance[0], limit) == (1e-5, "ampacity") else pytest.mark.slow,
        )
        for impedance in [(0.01, 0.05), (1e-4, 1e-3), (1e-5, 0.1), (20, 10)]
        for limit in ("ampacity", "mva")
    ],
)
def test_a_30_kva_rating_on_a_spur_of_case9(impedance, limit):
    network = with_spur(0.03, *impedance)
    for format, solver in [
        *((f, None) for f in OURS),
        ("approx-1", "ipopt"),
        ("approx-9", "ipopt"),
    ]:
        solution = solved(network, format, limit=limit, solver=solver)
        spur, voltage = solution.branches.iloc[-1], solution.buses.vm.iloc[-1]
        sent = abs(complex(spur.p_from_mw, spur.q_from_mvar)) / (1 if limit == "mva" else voltage)
        assert sent == pytest.approx(0.03, rel=1e-3), (format, solver)


def test_the_sizes_of_a_spur_by_hand():
    """Per unit of 100 MVA. A size is ten times its limit, and at most the grid's size of power."""
    sizes = sizes_of(with_spur(0.03, r=1e-5, x=1e-3))
    assert (sizes.power, sizes.flow[0], sizes.pg[-1]) == (1, 1, 1)
    assert (sizes.flow[-1], sizes.balance[-1], sizes.qg[-1]) == pytest.approx((3e-3, 3e-3, 0.1))
    assert (sizes.po[-1], sizes.qo[-1]) == pytest.approx((9e-10, 9e-8), rel=1e-9, abs=0)
    feeder = load("case33bw")  # with 4.5 MVA of demand
    assert sizes_of(feeder).power * feeder.base_mva == 10


def test_the_check_judges_a_rating_against_its_size():
    point = solved(with_spur(0.03003), limit="ampacity").point
    verdict = check(with_spur(0.03), point, "ampacity")
    assert (verdict.passed, verdict.violated) == (False, "a branch rating")


@pytest.mark.parametrize("format", [*EXACT, "polar", "refined"])
def test_a_low_voltage_feeder_on_a_base_of_100_mva(format):
    solution = solved(load(ROOT / "cases/users/small_rating.m"), format, limit="current")
    assert solution.objective == pytest.approx(3.01875, rel=1e-5)
