"""Users' own inputs give the right cost, or a warning that says what changed."""

import shutil

import pytest
from support import PLAIN, ROOT, SMALL, load, needs, octave, plain_with, read_csv, solved

import meshbench
from meshbench import CaseWarning, InputError

USERS = ROOT / "cases" / "users"


@pytest.mark.parametrize(
    "row", [r for r in read_csv(USERS / "expected.csv") if r["objective"]], ids=lambda r: r["file"]
)
def test_users_files(row):
    solution = solved(load(USERS / row["file"]), limit=row["limit"])
    assert solution.objective == pytest.approx(float(row["objective"]), rel=1e-6)


@pytest.mark.parametrize(
    ("file", "warning"),
    [
        ("no_limits.json", "voltage limits"),
        ("impedance_share_load.json", "constant power"),
        ("sgen_above_limit.json", "sgen 0: p_mw is outside"),
    ],
)
def test_what_changes_the_meaning_is_warned_of(file, warning):
    assert any(warning in each for each in load(USERS / file).warnings)


def test_a_matpower_case_without_voltage_limits(tmp_path):
    with pytest.warns(CaseWarning, match="bus 2 has in effect no voltage limits"):
        meshbench.load_case(plain_with(tmp_path, "mpc.bus(2, 12) = Inf;"))


# The cost row of a dispatchable load, and MATPOWER's optimum at half of the demand.
AT_HALF = {"2 0 0 3 0.3 40 7 0 0 0": 2462.109895, "1 0 0 3 -40 -1200 -15 -900 0 0": 2319.347363}


def with_dispatchable_load(folder, cost):
    case = folder / "mesh_dispatchable_load.m"
    case.write_text(f"{(SMALL / case.name).read_text()}\nmpc.gencost(4, 1:10) = [{cost}];")
    return case


@pytest.mark.parametrize("cost", AT_HALF)
def test_a_load_scale_reaches_a_dispatchable_load_as_in_matpower(tmp_path, cost):
    halved = meshbench.vary_case(with_dispatchable_load(tmp_path, cost), load_scale=0.5)
    assert solved(halved).objective == pytest.approx(AT_HALF[cost], rel=1e-5)


@needs("octave-cli")
@pytest.mark.slow
@pytest.mark.parametrize("cost", AT_HALF)
def test_those_optima_are_matpowers(tmp_path, cost):
    script = f"mpc = scale_load(0.5, loadcase('{with_dispatchable_load(tmp_path, cost)}'));"
    script += "printf('%.8f', runopf(mpc, mpoption('verbose', 0, 'out.all', 0)).f)"
    assert float(octave(script, tmp_path).split()[-1]) == pytest.approx(AT_HALF[cost], rel=1e-7)


def test_repeated_points_of_a_cost_count_once(tmp_path):
    costs = [
        solved(
            plain_with(tmp_path, f"mpc.gencost(2, 1:12) = [1 0 0 {points}];"), format, limit="mva"
        ).objective
        for points in ("3 0 0 50 900 120 4000 0 0", "4 0 0 50 900 50 900 120 4000")
        for format in ("exact-1", "pypower")
    ]
    assert costs == pytest.approx([costs[0]] * 4, rel=1e-5)


@pytest.mark.parametrize(
    "call", ["loadcase('base')", "loadcase('base.m')", "base", "base()", "loadcase(base)"]
)
def test_a_case_built_on_a_file_beside_it(tmp_path, call):
    shutil.copy(PLAIN, tmp_path / "base.m")
    (tmp_path / "mine.m").write_text(f"function mpc = mine\nmpc = {call};\nmpc.bus(2, 3) = 7;")
    first = meshbench.load_case(tmp_path / "mine.m")
    assert first.tables.bus[:, 2].tolist()[:3] == [0, 7, 110]
    plain_with(tmp_path, "mpc.bus(3, 3) = 1;", "base.m")
    assert meshbench.load_case(tmp_path / "mine.m").digest != first.digest


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a": "mpc = b;", "b": "mpc = loadcase('a');"}, "cycle: a.m -> b.m -> a.m"),
        ({"a": "mpc = loadcase('../outside');"}, "neither a known case nor a file beside"),
        (
            {"a": "mpc = b;", "b": "mpc = case9; x = nothing;"},
            r"a.m, line 2: in .*b.m, line 2: `nothing`",
        ),
        ({"a": "for k = 1:99, mpc = case9; end"}, "limit of 40 calls"),
    ],
)
def test_cases_that_cannot_be_built_on(tmp_path, files, cause):
    shutil.copy(PLAIN, tmp_path / "outside.m")
    (tmp_path / "in").mkdir()
    for name, text in files.items():
        (tmp_path / "in" / f"{name}.m").write_text(f"function mpc = {name}\n{text}")
    with pytest.raises(InputError, match=cause):
        meshbench.load_case(tmp_path / "in" / "a.m")
