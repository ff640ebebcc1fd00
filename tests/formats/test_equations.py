"""The formats' rows, and their physics against calculations made here."""

import cmath
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from sampling import every, sampled
from support import APPROX, EXACT, PLAIN, QUIRKS, SMALL, edited, load, plain_with, solved

import meshbench

# Tables III and IV, without the bounds and the rows that all formats of a table share.
EXACT_ROWS = ["1j 1m 1n", "1j 1m 1o", "1j 1n 1o", "1l 1m 1n", "1l 1m 1o", "1l 1n 1o"]
APPROX_ROWS = ["2d 2g 2h", "2d 1o 2g", "2d 1o 2h", "2f 2g 2h", "2f 1o 2g", "2f 1o 2h"]


def rows_of(model):
    return {row.name.removeprefix("eq_"): row for row in model.component_objects(pyo.Constraint)}


@pytest.mark.parametrize("number", range(1, 13))
@pytest.mark.parametrize("family", ["exact", "approx", "penalized"])
def test_formats_have_the_rows_of_tables_iii_and_iv(family, number):
    model = meshbench.build_model(load(PLAIN), f"{family}-{number}", limit="ampacity")
    table, shared = (EXACT_ROWS, "1h 1i 1k") if family == "exact" else (APPROX_ROWS, "2b 2c 2e 4a")
    ampacity = "3j" if number <= 6 else "3k"
    shared += " 1c_cos" * ("1j" in table[(number - 1) % 6])
    assert set(rows_of(model)) == {
        *table[(number - 1) % 6].split(),
        *shared.split(),
        "1c",
        ampacity,
    }
    assert len(model.po) == len(model.qo) == 6
    assert ("qo" in str(model.objective.expr)) == (family == "penalized")
    assert ("qo" in str(rows_of(model)[ampacity][1].expr)) == (number > 6)


@pytest.mark.parametrize("family", ["exact", "approx"])
def test_under_mva_limits_the_last_six_formats_repeat_the_first_six(family):
    def rows(number):
        model = meshbench.build_model(load(PLAIN), f"{family}-{number}", limit="mva")
        return [str(row.expr) for row in model.component_data_objects(pyo.Constraint)]

    for number in range(1, 7):
        assert rows(number) == rows(number + 6)


def test_each_row_is_its_equation():
    """On the tapped branch of a case, at an arbitrary point."""
    r, x, b, tap, rating = 0.018, 0.09, 0.04, 0.94, 0.85
    v_from, vr, theta, p, q, po, qo = 1.03, 0.97, 0.11, 0.7, -0.2, 0.013, 0.05
    vs = v_from / tap
    ell, k = (p * p + q * q) / vs**2, (rating * tap) ** 2 - (vs * b) ** 2 + 2 * q * b
    drop = vs**2 - vr**2 - (2 * r * p + 2 * x * q - r * po - x * qo)
    expected = {
        "1j": drop,
        "2d": drop,
        "1k": vs * vr * math.sin(theta) - (x * p - r * q),
        "1l": vs**2 - vs * vr * math.cos(theta) - (r * p + x * q),
        "1m": po - r * ell,
        "1n": qo - x * ell,
        "1o": (po * x - qo * r) / math.hypot(r, x),
        "2e": theta - (x * p - r * q),
        "2f": (vs**2 - vr**2) / 2 - (r * p + x * q),
        "2g": r * ell - po,
        "2h": x * ell - qo,
        "3j": po / r - k,
        "3k": qo / x - k,
        "4a": theta**2 - vs**2 * vr**2,
    }
    seen = set()
    for format in EXACT + APPROX:
        model = meshbench.build_model(
            load(SMALL / "mesh_tap_with_charging.m"), format, limit="ampacity"
        )
        voltage, power = (model.v, 1) if format in EXACT else (model.V, 2)
        voltage[1], voltage[3], model.theta[3] = v_from**power, vr**power, -theta
        model.p[2], model.q[2], model.po[2], model.qo[2] = p, q, po, qo
        for label, rows in rows_of(model).items():
            if label in expected:
                left, right = map(pyo.value, rows[2].expr.args)
                is_equality = rows[2].equality  # whose sides Pyomo may swap
                found = (left - right) * (
                    np.sign((left - right) * expected[label]) if is_equality else 1
                )
                assert found == pytest.approx(expected[label], abs=1e-12), (format, label)
                seen.add(label)
    assert seen == set(expected)


def test_ampacity_limits_the_sending_end_only():
    forward = solved(load(PLAIN), limit="ampacity")
    branch = load(PLAIN).tables.branch.copy()
    branch[1, :2] = 3, 1
    backward = solved(edited(load(PLAIN), branch=branch), limit="ampacity")
    assert abs(backward.objective - forward.objective) > 1


@pytest.mark.parametrize("limit", ["ampacity", "current", "mva"])
@pytest.mark.parametrize("format", [*every(5, EXACT), "polar", "refined"])
def test_line_conductance_against_a_direct_pi_model(format, limit):
    branch = load(PLAIN).tables.branch.copy()
    branch[1, 5], branch[1, 8:10] = 70, (0.98, -2)  # the rated branch gets a tap and a shift
    conductance = np.linspace(0.02, 0.07, 6)
    network = edited(load(PLAIN), branch=branch, branch_g=conductance)
    solution = solved(network, format, limit=limit)

    voltage = {b.id: cmath.rect(b.vm, math.radians(b.va_deg)) for b in solution.buses.itertuples()}
    surplus = {
        n: -complex(pd, qd) - complex(gs, -bs) * abs(voltage[n]) ** 2
        for n, _, pd, qd, gs, bs in network.tables.bus[:, :6]
    }
    for unit in solution.generators.itertuples():
        surplus[unit.bus] += complex(unit.p_mw, unit.q_mvar)
    loadings = []
    for (f, t, r, x, charging, rating, _, _, tap, shift), g in zip(
        branch[:, :10], conductance, strict=True
    ):
        inner, shunt = voltage[f] / cmath.rect(tap, math.radians(shift)), complex(g, charging) / 2
        series = (inner - voltage[t]) / complex(r, x)
        sent = 100 * inner * (series + shunt * inner).conjugate()
        taken = 100 * voltage[t] * (shunt * voltage[t] - series).conjugate()
        surplus[f] -= sent
        surplus[t] -= taken
        currents = [abs(sent / voltage[f]), abs(taken / voltage[t])]
        flows = {"ampacity": currents[:1], "current": currents, "mva": [abs(sent), abs(taken)]}
        loadings.append(max(flows[limit]) / rating)
    assert max(map(abs, surplus.values())) < 1e-3
    assert max(loadings) == pytest.approx(1, abs=2e-5)  # binding, and neither short nor over
    # `refined` stops once the AC check passes, so its own flows are only that near the voltages'.
    expected = pytest.approx(np.multiply(loadings, 100), rel=1e-5 if format == "refined" else 1e-6)
    assert solution.branches.loading_pct.tolist() == expected


@pytest.mark.parametrize("format", EXACT)
def test_a_vanishing_resistance_is_like_none(tmp_path, format):
    solution = solved(plain_with(tmp_path, "mpc.branch(2, 3) = 1e-11;"), format, limit="current")
    expected = QUIRKS["mesh_lossless_branch"]["objective_current"]
    assert solution.objective == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("limit", sampled(["ampacity", "current", "mva"], ["ampacity"]))
@pytest.mark.parametrize(
    "edit", ["", "mpc.branch(2, 3:4) = [-0.01 0];", "mpc.branch(2, 3) = -0.01;"]
)
def test_a_negative_resistance_makes_no_power_for_free(tmp_path, edit, limit):
    network = load(plain_with(tmp_path, edit) if edit else SMALL / "mesh_negative_impedance.m")
    exact = solved(network, limit=limit).objective
    for format in APPROX:
        solution = solved(network, format, limit=limit)
        assert solution.objective == pytest.approx(exact, rel=0.03 if edit else 0.005)
        assert solution.branches.loss_mw.min() > -1e-5
        if limit != "current":  # relaxed losses blur the current at the receiving end
            assert solution.branches.loading_pct.max() < 100.001
    assert solved(network, "refined", limit=limit).objective == pytest.approx(exact, rel=1e-4)
    assert solved(network, "soc", limit=limit).lower_bound <= exact


def test_as_published_a_negative_resistance_keeps_its_flipped_cone():
    solution = solved(SMALL / "mesh_negative_impedance.m", "approx-7", as_published=True)
    assert solution.free_power_mw > 100
    assert "for free" in solution.message


def test_as_published_is_not_quite_ac_and_says_by_how_much():
    solution = solved(load("case14"), as_published=True)
    assert solution.objective == pytest.approx(8081.61, abs=0.005)
    assert 0.3 < solution.mismatch_mva < 6


@pytest.mark.parametrize("solver", sampled(["clarabel", "ipopt"], ["clarabel"]))
def test_as_published_gives_the_papers_costs_with_a_series_capacitor(solver):
    for number, printed in ((1, 719596.69), (4, 719710.59), (6, 719824.73)):
        solution = solved(load("case300"), f"approx-{number}", as_published=True, solver=solver)
        assert solution.objective == pytest.approx(printed, rel=2e-7)
