"""`derive_format` on every built-in model, a user's copy of one, and `meshbench formats NAME`."""

import cmath
import math
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from sampling import sampled
from support import FILES, PLAIN, QUIRKS, ROOT, SMALL, cli, load, solved

import meshbench
from meshbench import InputError, build_model, define_format, derive_format
from meshbench.formats.outline import named_equations
from meshbench.formats.plugins.listing import described
from meshbench.formats.selection import OTHERS, known_formulations

BUILT_IN = known_formulations()
MODELS = [name for name, each in BUILT_IN.items() if each.build]
ONE_OF_EACH = ["exact-1", "approx-3", "penalized-3", *(each.name for each in OTHERS if each.build)]
SHIFTED, TAPPED = SMALL / "mesh_phase_shifter.m", SMALL / "mesh_tap_with_charging.m"
DC_LINES = FILES / "solved_with_dc_line.m"


def copy_of(name, edit=lambda model: None):
    def build(case, limit):
        edit(model := build_model(case, name, limit=limit))
        return model

    return define_format("copy", build, kind=BUILT_IN[name].kind)


def assert_same_figures(ours, theirs):
    for name in (
        "objective", "loss_mw", "gap_p", "gap_q", "mismatch_mva", "violation", "lower_bound",
        "widest_angle_deg", "free_power_mw", "slack_mw", "variables", "constraints",
    ):  # fmt: skip
        expected = pytest.approx(getattr(theirs, name), rel=1e-5, abs=1e-4, nan_ok=True)
        assert getattr(ours, name) == expected, name
    assert (ours.solver, ours.message) == (theirs.solver, theirs.message)
    tables = ours.tables()
    for table, columns in theirs.tables().items():
        for name, column in columns.items():
            if column.dtype.kind in "bif":  # and not the elements' names
                np.testing.assert_allclose(tables[table][name], column, 1e-4, 1e-3, err_msg=name)


@pytest.mark.parametrize("name", sampled(MODELS, ONE_OF_EACH))
def test_a_copy_gets_the_same_figures(name):
    original = solved(load(TAPPED), name)
    assert_same_figures(solved(load(TAPPED), copy_of(name)), original)
    assert_same_figures(solved(load(TAPPED), derive_format("mine", name)), original)


@pytest.mark.slow
@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_copy_gets_the_same_figures_with_dc_lines_and_another_limit(name):
    case = load(DC_LINES, dc_lines=True)
    assert_same_figures(*(solved(case, each, limit="current") for each in (copy_of(name), name)))


def test_a_copy_of_soc_has_the_feeders_known_lowest_voltage():
    buses = solved(load("case33bw"), copy_of("soc")).buses.set_index("id")
    assert (buses.vm.idxmin(), buses.vm.min()) == (18, pytest.approx(0.9131, abs=5e-5))


def test_a_copy_with_more_constraints_prices_only_the_generators_limits():
    def capped(model):
        model.cap = pyo.Constraint(expr=model.pg[1] <= 1.2)

    solution = solved(load(PLAIN), copy_of("soc", capped))
    assert solution.generators.p_mw[0] == pytest.approx(120, abs=1e-4)
    assert solution.branches.rating_price.isna().all()
    assert solution.generators.p_max_price.notna().all()
    assert solution.branches.p_from_mw.notna().all()


@pytest.mark.parametrize("squared", ["V", "w"])
def test_a_model_from_scratch_leaves_empty_what_it_has_not(squared):
    """soc, as if its user had written it. Its `theta` holds values, but is in no constraint."""

    def as_ones_own(model):
        del model.origin
        variables = model.V
        model.del_component("V")
        model.add_component(squared, variables)

    solution = solved(load(PLAIN), copy_of("soc", as_ones_own))
    voltages = solved(load(PLAIN), "soc").buses.vm * (1 if squared == "V" else np.nan)
    np.testing.assert_allclose(solution.buses.vm, voltages, atol=1e-4)
    assert solution.buses.va_deg.isna().all()
    assert solution.branches.p_from_mw.isna().all()
    assert math.isnan(solution.mismatch_mva)


def test_a_model_with_reactive_power_and_a_v_that_is_no_square_is_not_put_at_one_per_unit():
    def with_capital_v(model):
        del model.origin
        variables = model.v
        model.del_component("v")
        model.V = variables

    solution = solved(load(PLAIN), copy_of("lpac", with_capital_v))
    assert solution.buses.vm.isna().all()
    assert solution.buses.va_deg.notna().all()


@pytest.mark.parametrize("name", sampled(ONE_OF_EACH, ["dc", "merit"]))
@pytest.mark.parametrize("limit", sampled(["mva", "current"], ["mva"]))
def test_each_listed_equation_can_be_replaced_and_removed(name, limit):
    case = load(SMALL / "mesh_angle_limits.m")

    def rows(format):
        model = build_model(case, format, limit=limit)
        return {each.name: len(each) for each in model.component_objects(pyo.Constraint)}

    before = rows(name)
    for label, named in named_equations(BUILT_IN[name]).items():
        gone = {named.component}
        if label in ("3j", "3k"):
            gone.add(f"eq_{label}_receiving")
        assert rows(derive_format("mine", name, equations={label: None})) == {
            key: count for key, count in before.items() if key not in gone
        }
        assert rows(derive_format("mine", name, equations={label: lambda each: None})) == {
            key: count for key, count in before.items() if key != named.component
        }


@pytest.mark.parametrize("name", ["exact-1", "polar", "rect", "iv"])
def test_wr_and_wi_are_the_product_of_the_voltages_behind_the_transformer(name):
    seen, case = [], meshbench.load_case(SHIFTED)
    model = build_model(case, derive_format("mine", name, equations={"look": seen.append}))
    buses = solved(model).buses.set_index("id")
    voltage = buses.vm * np.exp(1j * np.radians(buses.va_deg))
    assert any(b.shift for b in seen)
    for b in seen:
        product = voltage[b.sending.index] * voltage[b.receiving.index].conjugate()
        product /= cmath.rect(b.tap, b.shift)
        assert complex(pyo.value(b.wr), pyo.value(b.wi)) == pytest.approx(product)
        assert pyo.value(b.theta) == pytest.approx(cmath.phase(product))


@pytest.mark.parametrize("path", [SHIFTED, TAPPED])
def test_socs_cone_in_wr_and_wi_is_the_same_relaxation(path):
    cone = {"2h": lambda b: b.wr**2 + b.wi**2 <= b.Vs * b.Vr}
    ours, theirs = (
        solved(load(path), x) for x in (derive_format("a", "soc", equations=cone), "soc")
    )
    assert ours.solver == "clarabel"
    assert ours.lower_bound == pytest.approx(theirs.lower_bound, rel=1e-5)


def test_soc_with_the_exact_equations_gives_matpowers_cost():
    exact = {
        "2h": lambda b: b.qo == b.X * b.ell,
        "angle": lambda b: b.wi * pyo.cos(b.theta) == b.wr * pyo.sin(b.theta),
    }
    format = derive_format("mine", "soc", equations=exact, kind="exact")
    solution = solved(load(SHIFTED), format)
    assert solution.objective == pytest.approx(QUIRKS[SHIFTED.stem]["objective_mva"], rel=1e-5)
    assert (format.family, solution.message) == ("own-exact", "")


def test_an_added_equation_of_the_paper_brings_its_twin():
    """approx-2 is approx-3 with (2g) for (2h), and (2g) says nothing where R is 0."""
    case = load(SMALL / "mesh_lossless_branch.m")
    swapped = {"2h": None, "2g": lambda b: b.po >= b.R * b.ell}
    ours = build_model(case, derive_format("mine", "approx-3", equations=swapped))
    theirs = build_model(case, "approx-2")
    assert list(ours.eq_2h) == list(theirs.eq_2h) != []
    assert list(ours.eq_2g) == list(theirs.eq_2g)


@pytest.mark.parametrize(("sign", "has_prices"), [(1, True), (-1, False)])
def test_a_replaced_balance_gives_prices_only_if_it_runs_the_usual_way(sign, has_prices):
    def balance(n):
        supply = sum(n.pg) - n.G - sum(b.p for b in n.leaving) + sum(b.p for b in n.arriving)
        return sign * supply == sign * n.demand_p

    ours = solved(load(PLAIN), derive_format("mine", "dc", equations={"balance_p": balance}))
    expected = solved(load(PLAIN), "dc").buses.price * (1 if has_prices else np.nan)
    np.testing.assert_allclose(ours.buses.price, expected, rtol=1e-5)


def test_a_change_that_the_kind_of_limit_leaves_idle_is_remarked_on():
    unrated = derive_format("mine", "soc", equations={"3k": None})
    assert "it is the same as soc" in solved(load(PLAIN), unrated, limit="mva").message
    assert solved(load(PLAIN), unrated, limit="current").message == ""


def test_a_variant_claims_its_bases_kind_but_is_known_as_a_users():
    format = derive_format("mine", "qc", equations={"cut": lambda b: b.wr >= 0, "current": None})
    assert (format.kind, format.family, format.base) == ("relaxation", "own-relaxation", "qc")
    assert format.summary == "qc, with (cut) added and (current) removed"
    assert format.figures == ("gaps",)
    assert derive_format("mine", "polar").family == "own-exact"  # so it never sets the optimum


@pytest.mark.parametrize(
    ("base", "arguments", "cause"),
    [
        ("socp", {}, "no built-in format. Did you mean soc"),
        (BUILT_IN["soc"], {}, "must be a built-in model's name"),
        ("refined", {}, "not one model"),
        ("soc", {"equations": {"angle_cut": None}}, "to remove. Did you mean angle_cuts"),
        ("soc", {"equations": {"eq_2d": print}}, "write '2d'"),
        ("soc", {"equations": {"cut": 3}}, "not a function"),
        ("soc", {"equations": [print]}, "must map labels"),
        ("soc", {"extend": 3}, "must be a function"),
        ("soc", {"kind": "reference"}, "its kind is"),
        ("merit", {"equations": {"cut": print}}, "no branches"),
    ],
)
def test_bad_variants(base, arguments, cause):
    with pytest.raises(InputError, match=f"format mine: .*{cause}"):
        derive_format("mine", base, **arguments)


@pytest.mark.parametrize(("base", "quantity"), [("soc", "vs"), ("soc", "vr"), ("dc", "wr")])
def test_a_quantity_that_the_model_has_not_is_named(base, quantity):
    format = derive_format("mine", base, equations={"cut": lambda b: getattr(b, quantity) <= 1})
    with pytest.raises(AttributeError, match=f"no `{quantity}`"):
        meshbench.solve(load(PLAIN), format)


@pytest.mark.parametrize("name", sampled(MODELS, ONE_OF_EACH))
def test_the_listing_explains_every_variable_and_equation(name):
    _, variables, equations, *_ = described(name).split("\n\n")
    explained = r"(?m)^  (\S.*?)  +\w+(?: pair)?  +[^\s,\[]"
    model = build_model(load(PLAIN), name)
    assert set(", ".join(re.findall(explained, variables)).split(", ")) == {
        each.name for each in model.component_objects(pyo.Var)
    }
    assert set(re.findall(explained, equations)) >= {
        each.name.removeprefix("eq_") for each in model.component_objects(pyo.Constraint)
    }


def test_the_command_lists_one_format():
    listed = cli("formats", "soc").stdout
    assert re.search(r"2h +branch +qo ≥ X·ℓ\n", listed)
    assert re.search(r"3k +branch .*\[ampacity and current limits only\]", listed)
    assert re.search(r"theta +bus .* no built-in equation uses", listed)
    assert "wr, wi" in listed
    assert "vs, vr" not in listed
    assert "not one model" in cli("formats", "refined").stdout
    assert "Did you mean soc" in cli("formats", "socp", expect=2).stderr


def test_the_command_lists_a_plugins_format():
    examples = ROOT / "docs" / "examples"
    listed = cli("formats", "scaled-3", "--plugin", examples / "scaled_angle.py").stdout
    assert re.search(r"2e +branch +vs·vr·θ = X·p − R·q", listed)
    listed = cli("formats", "my-rect", "--plugin", examples / "rectangular.py").stdout
    assert "Equations:\n  limits\n  balance_p\n" in listed
