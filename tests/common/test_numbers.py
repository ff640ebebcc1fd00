"""Costs compared, and numbers printed. A bound or a gap must claim no more than was proved."""

import math

import pytest

from meshbench.common import costs, numbers


@pytest.mark.parametrize(
    ("style", "value", "text"),
    [
        (numbers.fixed(2), -0.001, "0.00"),
        (numbers.scientific, 12345, "1.23e+04"),
        (numbers.significant(3), 1234.56, "1235"),
        (numbers.significant(3), -0.012345, "-0.0123"),
        (numbers.significant(3), 1.26e-11, "0.000000000013"),
        (numbers.cost, 123456.789, "123456.79"),
        (numbers.cost, 1.234567, "1.2346"),
        (numbers.cost, 0.00123456, "0.001235"),
        (numbers.cost, 0, "0.00"),
        (numbers.cost, math.inf, "inf"),
        (numbers.cost, math.nan, "nan"),
        (numbers.seconds, 12.34567, "12.346"),
        (numbers.seconds, 0.0012345, "0.00123"),
    ],
)
def test_a_style_keeps_its_digits_between_its_least_and_most_decimals(style, value, text):
    assert style(value) == text


@pytest.mark.parametrize(
    ("value", "text"),
    [(1.239, "1.23"), (-1.231, "-1.24"), (0.29, "0.29"), (-0.0, "0.00"), (-math.inf, "-inf")],
)
def test_a_bound_rounds_down(value, text):
    assert numbers.rounded_down(numbers.fixed(2))(value) == text


def test_even_the_largest_float_can_be_rounded():
    assert float(numbers.rounded_down(numbers.fixed(12))(1e308)) == 1e308


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (5.21, "5.3"),
        (0.07, "0.070"),
        (12.01, "13"),
        (0.00011, "0.0002"),
        (0, "0.0001"),
        (-1, "0.0001"),
    ],
)
def test_a_gap_rounds_up_and_is_never_called_zero(value, text):
    assert numbers.short_gap(value) == text


def test_losses_below_3_mw_are_in_kw():
    units = [numbers.units_of(*each) for each in [(False, 1), (True, None), (True, 3), (True, 2.9)]]
    assert [each.amount(2, ".0f") for each in units] == ["2 $/h", "2 MW", "2 MW", "2000 kW"]
    assert units[3].bound(0.123456789) == "123.45678 kW"


@pytest.mark.parametrize(
    ("mw", "text"), [(1, "1.00 MW"), (-0.25, "-250.0 kW"), (-1e-5, "0.00 MW"), (-20, "-20.00 MW")]
)
def test_a_small_power_is_in_kw(mw, text):
    assert numbers.power(mw) == text


def test_an_error_is_a_share_of_the_optimum_and_a_gap_one_of_the_cost():
    assert (costs.percent_above(250, 200), costs.percent_above(-150, -200)) == (25, 25)
    assert (costs.gap_pct(250, 200), costs.gap_pct(-200, -250)) == (20, 25)
    assert math.isnan(costs.percent_above(1, 1e-7))
    assert costs.gap_pct(0, -0.5) == 50


@pytest.mark.parametrize(("cost", "rounding"), [(1000, 0.01), (-1000, 0.01), (0.01, 1e-5)])
def test_a_value_is_above_a_cost_only_beyond_rounding(cost, rounding):
    assert costs.is_clearly_above(cost + 1.1 * rounding, cost)
    assert not costs.is_clearly_above(cost + 0.9 * rounding, cost)
