"""What `meshbench formats NAME` prints: all that a user needs to derive a format from it."""

from collections.abc import Iterable, Sequence
from functools import partial

import pyomo.core as pyo

from meshbench.common.settings import LIMITS
from meshbench.errors import InputError, in_a_sentence, one_line, place_of
from meshbench.formats.base import Formulation
from meshbench.formats.outline import named_equations, sample_model
from meshbench.formats.plugins.files import Plugin, plugin_formulations
from meshbench.formats.registry import in_words
from meshbench.formats.selection import find_formulation
from meshbench.solvers.builders.blueprint import Blueprint, View
from meshbench.solvers.builders.by_equation import build_by_equation

_Table = list[tuple[str, ...]]

# For each kind of element, the names that its equations may use. A model has only some of them.
_MEANINGS = {
    "bus": {
        "theta": "the voltage's angle",
        "v": "the voltage's magnitude",
        "V": "the squared voltage",
        "magnitude": "stands for √V",
        "e f": "the voltage's real and imaginary parts",
        "pg qg": "its generators' powers, in a list",
        "demand_p demand_q G B v_min v_max": "its demand, shunt and limits",
        "index": "its number",
        "leaving arriving": "lists of its branches",
    },
    "branch": {
        "p q": "the power that enters the impedance",
        "po qo": "the power that is lost in it",
        "p_from q_from p_to q_to": "the power that enters at each end",
        "jr ji": "the current in the impedance",
        "over under": "the slack, in each direction",
        "ell": "ℓ = (p² + q²)/Vs, the squared current",
        "theta": "θ, the angle across the impedance",
        "vs vr": "the voltages at its ends, with vs behind the transformer",
        "Vs Vr": "the squared voltages at its ends, with Vs behind the transformer",
        "wr wi": "vs·vr·cos θ and vs·vr·sin θ, in this model's terms",
        "R X G B tap shift rating": "its data, with G and B at each end",
        "theta_min theta_max": "the limits of θ, within ±90°",
        "index": "its row, from 1",
        "sending receiving": "its buses",
        "pair": "its pair, which it shares with parallel branches",
    },
    "pair": {
        "magnitudes": "stands for v·v",
        "cosine sine": "in place of that function of δ",
        "theta theta_min theta_max": "δ, the angle between its buses less `centre`, and its limits",
        "centre": "0, or a large phase shift",
        "sending receiving": "its buses",
        "first": "its first branch, whose direction it has",
    },
    "generator": {"pg qg": "its power", "ir ii": "its current"},
    "entry": {"wr wi": "V_i·conj(V_k) for two buses of a clique, an entry of the semidefinite W"},
    "joined pair": {
        "pair entry": "a pair within a clique, and its entry of W",
        "direction": "−1 if the entry runs the other way, else 1",
    },
    "island": {"generators demand": "a list of its generators, and all its demand"},
}


def described(name: str, plugins: Sequence[Plugin] = ()) -> str:
    """This runs the plugins' code, so with any of those only a worker process calls it."""
    formulation = find_formulation(name, plugin_formulations(plugins))
    kind = f"{formulation.kind}, convex" if formulation.convex else formulation.kind
    lines = [f"{formulation.name} ({kind}): {formulation.summary}".removesuffix(": ")]
    if formulation.ignores:
        lines.append(f"It ignores {formulation.ignores}.")
    if formulation.source:
        lines.append(f"Source: {in_words(formulation.source)}")
    if not formulation.build:
        return "\n".join([*lines, "It is not one model, so it has no variables or equations."])
    is_defined = formulation.defined_at and not formulation.base
    tables = _of_pyomo_model(formulation) if is_defined else _of_blueprint(formulation)
    for heading, rows in tables.items():
        lines += ["", f"{heading}:", *_aligned(rows)]
    return "\n".join(lines)


def _of_blueprint(formulation: Formulation) -> dict[str, _Table]:
    # A user's equations may suit only their own grid, so those are never called here.
    model = sample_model(find_formulation(formulation.base or formulation.name))
    quantities = _add_probes(model)
    built, variables = build_by_equation(model), dict[tuple[str, str], list[str]]()
    for name, each in model.variables.items():
        meanings = _MEANINGS.get(each.group.element, {})
        words = next((text for names, text in meanings.items() if name in names.split()), "")
        if (built.columns(name) < 0).all():
            words += ", which no built-in equation uses"
        variables.setdefault((each.group.element, words), []).append(name)
    equations = _Table()
    for label, named in named_equations(formulation).items():
        only = "" if named.limits == LIMITS else f" [{in_a_sentence(named.limits)} limits only]"
        equations.append((label, named.element, f"{named.words}{only}"))
    if any(", with K" in row[2] for row in equations):
        equations.append(("", "", "K is the largest ℓ within the branch's rating."))
    return {
        "Variables, per unit and in radians": [
            (", ".join(names), *rest) for rest, names in variables.items()
        ],
        "Equations, and what each is stated for": equations,
        **{f"An equation's {element} has": rows for element, rows in quantities.items() if rows},
    }


def _add_probes(model: Blueprint) -> dict[str, _Table]:
    """Add equations that note what their element has. Building the model then fills the tables."""
    groups = [rows.group for rows in model.rows.values()] + list(model.groups.values())
    found: dict[str, _Table] = {element: [] for element in _MEANINGS}

    def note(element: str, view: View) -> None:
        for names, words in _MEANINGS[element].items():
            if present := [name for name in names.split() if hasattr(view, name)]:
                found[element].append((", ".join(present), words))

    for element, group in {each.element: each for each in groups if each.element in found}.items():
        model.add_rows(f"probe of {element}", group, partial(note, element))
    return found


def _of_pyomo_model(formulation: Formulation) -> dict[str, _Table]:
    assert formulation.defined_at
    try:
        model = sample_model(formulation)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{place_of(error, formulation.defined_at)}: format {formulation.name} cannot be "
            f"built on a grid of three buses, to list its parts: {one_line(error)}"
        ) from None
    return {
        heading: [(each.name, each.doc or "") for each in model.component_objects(kind, True)]
        for heading, kind in (("Variables", pyo.Var), ("Equations", pyo.Constraint))
    }


def _aligned(rows: _Table) -> Iterable[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
