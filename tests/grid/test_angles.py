"""Angles count modulo 360°."""

import pytest
from support import CLAIMS, QUIRKS, SMALL, edited, load, plain_with, solved, with_cell

from meshbench.grid.columns import Bus


def test_shifts_that_differ_by_a_turn_are_the_same(tmp_path):
    parallel = "mpc.branch(end+1, :) = mpc.branch(3, :); mpc.branch([3 end], 10) = [-4; {}];"
    plain, turned = (solved(plain_with(tmp_path, parallel.format(shift))) for shift in (-4, 356))
    assert turned.objective == pytest.approx(plain.objective, rel=1e-7)


def test_a_large_shift_needs_no_help_from_the_files_angles():
    network = load(SMALL / "mesh_vector_group.m")
    bus = network.tables.bus.copy()
    bus[:, 8] = 0
    for format in ("exact-1", "exact-6", "polar", "pypower"):
        solution = solved(edited(network, bus=bus), format, limit="mva")
        assert solution.objective == pytest.approx(
            QUIRKS["mesh_vector_group"]["objective_mva"], rel=1e-6
        )
        assert solution.buses.va_deg.iloc[-1] == pytest.approx(-155, abs=5)


@pytest.mark.parametrize("limits", [pytest.param((-360, 360), marks=pytest.mark.slow), (-30, 30)])
@pytest.mark.parametrize("format", ["exact-1", "polar", "rect", "qc", "dc", "pypower"])
def test_a_reference_angle_counts_modulo_360(format, limits):
    given = with_cell(load(CLAIMS / "second_reference.m"), "branch", slice(None), [11, 12], limits)
    expected = solved(with_cell(given, "bus", 1, Bus.VA, 5), format).objective
    assert solved(given, format).objective == pytest.approx(expected, rel=1e-7)
    if format == "exact-1":
        assert expected == pytest.approx(5296.811, abs=2e-3)
