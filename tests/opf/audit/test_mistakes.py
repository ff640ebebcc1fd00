"""The audit finds planted mistakes, names them, and leaves their sound twins alone."""

import json
import runpy

import pytest
from planted import planted
from sampling import sampled
from support import PLAIN, ROOT, cli, load, solved

import meshbench
from meshbench.common.settings import Settings
from meshbench.grid.verify.check import check
from meshbench.opf.audit.fit import cut_off
from meshbench.opf.audit.grids import STYLES, sample
from meshbench.opf.audit.grids import Feature as F
from meshbench.opf.audit.run import GRIDS, audit

PLUGIN = ROOT / "cases" / "methods" / "mistakes.py"
MISTAKES = {each.name: each for each in runpy.run_path(PLUGIN)["FORMATS"]}


def smallest_grid_with(features):
    return [min((grid for grid in GRIDS if set(features) <= grid), key=len)]


def test_the_points_pass_the_ac_check():
    for seed, features in enumerate(GRIDS):
        drawn = sample(features, STYLES[seed % len(STYLES)], seed)
        verdict = check(drawn.network, drawn.point, drawn.network.limit)
        assert max(verdict.mismatch_mva, verdict.violation) < 1e-10, features


@pytest.mark.parametrize(
    ("name", "constraint", "grid"),
    [
        ("wrong-1k", "eq_1k[", "with resistance"),
        ("wrong-2d", "eq_2d[", "the plain grid"),
        ("wrong-envelopes", "envelope[", "with resistance"),
    ],
)
def test_the_command_names_the_planted_fault(name, constraint, grid):
    done = cli("audit", "--plugin", PLUGIN, "--format", name, "--json", expect=1)
    (fault,) = json.loads(done.stdout)["faults"]
    assert fault["constraint"].startswith(constraint)
    assert (fault["grid"], fault["element"][:6]) == (grid, "branch")


def test_the_size_of_an_error_is_that_of_the_wrong_term():
    network = load(PLAIN)
    solution, branches = solved(network), network.branches
    misfit = cut_off(MISTAKES["wrong-1k"], network, Settings(), solution.point)
    at = int(misfit.element.removeprefix("branch ")) - 1
    charging = branches.b[at] * solution.point.vm[branches.from_bus[at]] ** 2
    q = solution.branches.q_from_mvar.iloc[at] / 100 + charging
    assert misfit.amount == pytest.approx(abs(2 * branches.r[at] * q), rel=1e-5)
    assert cut_off(MISTAKES["envelopes"], network, Settings(), solution.point) is None


# A mistake, the features that it needs, and what the answer must say.
PLANTED = [
    ("exact", "p-min-0", [], "the lower active power limit"),
    ("exact", "no-v-min", [], "voltage limit"),
    ("exact", "q-surplus", [], "balance"),
    ("exact", "square-twice", [], "`cost` is not the generation cost"),
    ("exact", "cost-in-mw", [], "`cost` is not the generation cost"),
    ("exact", "reference-0", [F.REFERENCE], "`theta[30]` is fixed"),
    ("exact", "one-end", [F.MVA], "receiving end's rating"),
    ("exact", "rating-in-mva", [F.MVA], "rating"),
    ("exact", "other-voltage", [F.CURRENT], "rating"),
    ("exact", "no-angle-min", [F.ANGLE_LIMIT], "the lower angle limit"),
    ("exact", "angle-swapped", [F.ANGLE_LIMIT], "`limits["),
    ("exact", "halved-charging", [F.CHARGING], "`flow_q`"),
    ("exact", "one-generator", [F.SHARED_BUS], "balance_"),
    ("exact", "abs-x", [F.NEGATIVE_X], "flow_"),
    ("relaxation", "constant-shunt", [F.SHUNT_G], "Look at `balance_p`."),
    ("relaxation", "shunt-sign", [F.SHUNT_B], "Look at `balance_q`."),
    ("relaxation", "unsquared", [], "the bounds of `u[0]` cross"),
    ("relaxation", "q-symmetric", [], "the lower bound of `qg["),
    ("relaxation", "cone", [], "`cuts["),
    ("relaxation", "real-floor", [], "`real`"),
    ("relaxation", "square-twice", [], "`cost` exceeds the true cost"),
    ("relaxation", "tap-once", [F.TAP], "flow_"),
    ("relaxation", "not-conjugated", [F.OPPOSITE], "opposite directions"),
    ("relaxation", "cosine-of-max", [F.ANGLE_LIMIT], "`cuts["),
    ("relaxation", "sine-corner", [F.ANGLE_LIMIT], "`cuts["),
    (
        "relaxation",
        "angle-shifted",
        [F.SHIFT, F.ANGLE_LIMIT],
        "with a phase shift and angle limits:",
    ),
    ("relaxation", "charging-before-tap", [F.CHARGING, F.TAP], "with line charging and a tap:"),
]


@pytest.mark.parametrize("case", sampled(PLANTED, [PLANTED[0], PLANTED[14]]), ids=lambda c: c[1])
def test_a_mistake_among_own_variables(case):
    kind, mistake, features, words = case
    found = audit(planted(kind, mistake), grids=smallest_grid_with(features))
    assert not found.passed
    assert words in " ".join(str(found).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    "twin",
    [planted("exact", "sound-in-thousands"), planted("relaxation"), MISTAKES["envelopes"],
     MISTAKES["same-soc"], MISTAKES["remembered"], MISTAKES["optimal-dispatch"]],
    ids=lambda twin: f"{twin.name}-{twin.kind}",
)  # fmt: skip
def test_a_sound_twin_passes_also_on_a_case(twin):
    found = audit(twin, [load("case9")], grids=[GRIDS[4], max(GRIDS, key=len)])
    assert found.passed, str(found)
    assert "case9" in found.grids


def test_a_missing_equation_shows_in_a_solution():
    found = meshbench.audit(meshbench.derive_format("loose", "exact-1", equations={"1k": None}))
    assert "its solution is not AC-feasible: the power balance" in found.faults[0].message


def test_an_error_is_a_fault_unless_the_format_declines_the_grid():
    def stopping(error):
        def cut(b):
            if b.tap != 1:
                raise error

        return meshbench.derive_format("stops", "approx-3", equations={"cut": cut})

    grids = smallest_grid_with([]) + smallest_grid_with([F.TAP])
    (fault,) = audit(stopping(KeyError("tap")), grids=grids).faults
    assert "test_mistakes.py, line" in fault.message
    declined = audit(stopping(NotImplementedError("no taps")), grids=grids)
    assert declined.passed
    assert declined.notes[0].startswith("with a tap, it was not tested")


def test_pyomo_does_not_warn_of_starts_outside_narrow_limits(caplog):
    def build(case, limit):
        model = meshbench.build_model(case, "soc", limit=limit)
        model.V[10] = 2
        return model

    assert audit(meshbench.define_format("far", build, kind="relaxation"), grids=GRIDS[2:3]).passed
    assert not caplog.records


def test_a_method_that_never_answers_does_not_pass():
    found = audit(meshbench.define_method("mute", lambda *_: None, kind="exact"), grids=GRIDS[:2])
    assert not found.passed
    assert "could not be tested on any grid" in str(found)


@pytest.mark.slow
@pytest.mark.real_processes
def test_code_that_hangs_is_stopped(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import time, meshbench\n"
        "FORMATS = [meshbench.define_format('hangs', lambda *_: time.sleep(600), kind='exact')]\n"
    )
    done = cli("audit", "--plugin", "mine.py", "--timeout", 8, cwd=tmp_path, expect=1)
    assert "the time ran out" in done.stdout
