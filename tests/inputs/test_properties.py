"""Seeded property tests: what must not change a result, and what damage may do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import QUIRKS, SMALL, assert_same_tables, edited, load, solved

import meshbench

quirks = st.sampled_from(sorted(QUIRKS))
randoms = st.randoms(use_true_random=True)  # each has a seed that Hypothesis draws


def for_examples(quick, slow, **strategies):
    """Make a test of a few examples, and a slow one of many."""

    def with_counts(check):
        @pytest.mark.parametrize("count", [quick, pytest.param(slow, marks=pytest.mark.slow)])
        def test(tmp_path, count):
            settings(max_examples=count)(given(**strategies)(check))(tmp_path / "case.m")

        return test

    return with_counts


@for_examples(12, 80, quirk=quirks, random=randoms, keep_plain=st.booleans())
def test_reformatting_changes_nothing(scratch, quirk, random, keep_plain):
    tables = load(SMALL / f"{quirk}.m").tables
    gaps = [" ", "\t", "  "] + ([] if keep_plain else [",", " , ", " ... note\n "])
    ends = [";\n", "\n", "; % ];\n\n"] + ([] if keep_plain else [";", "\n%{\n1 2\n%}\n"])

    def number(value):
        styles = ["{!r}", "{:.17e}", "{:+.17g}"] + ([] if keep_plain else ["({!r})", "2*{!r}/2"])
        return random.choice(styles).format(value).replace("inf", "Inf")

    names = ["bus", "gen", "branch", "gencost"]
    random.shuffle(names)
    text = "function mpc = case\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name in names:
        rows = (
            random.choice(gaps).join(map(number, row)) for row in getattr(tables, name).tolist()
        )
        text += f"mpc.{name} = [\n" + "".join(row + random.choice(ends) for row in rows) + "];\n"
    scratch.write_text(text)
    assert_same_tables(meshbench.load_case(scratch).tables, tables)


formats = st.sampled_from(["exact-1", "exact-11", "approx-3", "soc", "dc"])


@for_examples(10, 60, quirk=quirks, seed=st.integers(0, 2**32), format=formats)
def test_renumbering_and_reordering_change_no_result(scratch, quirk, seed, format):
    network, random = load(SMALL / f"{quirk}.m"), np.random.default_rng(seed)
    tables = network.tables
    bus, gen, branch = tables.bus.copy(), tables.gen.copy(), tables.branch.copy()
    numbers = dict(zip(bus[:, 0], random.choice(10**6, len(bus), replace=False) + 1, strict=True))
    for column in (bus[:, 0], gen[:, 0], branch[:, 0], branch[:, 1]):
        column[:] = [numbers[old] for old in column]
    order = random.permutation(len(gen))
    costs = np.vstack(
        [block[order] for block in np.split(tables.gencost, len(tables.gencost) // len(gen))]
    )
    shuffled = edited(
        network,
        bus=random.permutation(bus),
        gen=gen[order],
        branch=random.permutation(branch),
        gencost=costs,
    )
    before, after = (meshbench.solve(each, format) for each in (network, shuffled))
    assert after.status == before.status
    assert after.objective == pytest.approx(before.objective, rel=1e-6, nan_ok=True)
    if format.startswith("exact"):
        voltages = solved(shuffled, format).buses.set_index("id").vm[before.buses.id.map(numbers)]
        assert voltages.to_numpy() == pytest.approx(before.buses.vm, abs=1e-4)


pieces = st.sampled_from(
    [*"[](){};,:'%=-+*/^.\n 019e~", "...", "end", "if ", "Inf", "NaN", "mpc", "1e308"]
)
damage = st.tuples(st.floats(0, 1), st.integers(0, 12), pieces | st.text(max_size=2))


@for_examples(60, 400, quirk=quirks, damages=st.lists(damage, min_size=1, max_size=4))
def test_damaged_text_loads_or_gets_our_own_error(scratch, quirk, damages):
    text = (SMALL / f"{quirk}.m").read_text(encoding="utf-8")
    for place, length, piece in damages:
        at = int(place * len(text))
        text = text[:at] + piece + text[at + length :]
    scratch.write_text(text, encoding="utf-8")
    try:
        network = meshbench.load_case(scratch)
    except meshbench.InputError as error:
        assert str(error).startswith(str(scratch))
    else:
        assert np.isfinite(network.buses.demand_p).all()
        assert network.buses.is_reference.any()
