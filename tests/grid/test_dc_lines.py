"""DC lines, against MATPOWER, pandapower and sums by hand."""

import json
import runpy

import pandapower as pp
import pytest
from support import PLAIN, QUIRKS, ROOT, cli, load, needs, octave, plain_with, read_csv, solved

import meshbench
from meshbench import CaseWarning, InputError
from meshbench.grid.verify.check import check
from meshbench.inputs.catalog import package_folder

NINE = package_folder("matpower") / "lib" / "t" / "t_case9_dcline.m"
(EXPECTED,) = [
    float(row["objective"])
    for row in read_csv(ROOT / "cases/reference/other_formulations.csv")
    if row["case"] == "t_case9_dcline"
]
LINE = "mpc.dcline = [1 3 1 0 0 0 0 1 1 {} -10 5 -3 20 1 0.02];"
ON = "mpc = toggle_dcline(mpc, 'on');"
VARIANTS = {
    "forward": LINE.format("0 25"),
    "negative_pmin": LINE.format("-15 0").replace("[1 3", "[3 1"),
    "negative_pmax": LINE.format("-30 -12"),
    "quadratic": LINE.format("0 90") + "mpc.dclinecost = [2 0 0 3 0.05 1 7];",
    "piecewise": LINE.format("0 90") + "mpc.dclinecost = [1 0 0 3 0 0 10 5 90 900];",
}


@pytest.mark.parametrize("format", ["exact-1", "exact-12", "polar", "refined", "pypower"])
def test_matpowers_own_example(format):
    solution = solved(NINE, format, limit="mva", dc_lines=True)
    assert solution.objective == pytest.approx(EXPECTED, abs=0.01)
    assert (len(solution.generators), solution.dc_lines.row.tolist()) == (3, [1, 2, 4])


@pytest.mark.parametrize("format", ["exact-5", "approx-3", "penalized-7", "soc", "dc", "own"])
def test_every_format_has_the_loss_and_the_limits(tmp_path, format):
    if format == "own":
        (format,) = runpy.run_path(str(ROOT / "docs/examples/rectangular.py"))["FORMATS"]
    (line,) = solved(plain_with(tmp_path, LINE.format("25 25") + ON), format).dc_lines.itertuples()
    assert (line.p_from_mw, line.p_to_mw, line.loss_mw) == pytest.approx((25, -23.5, 1.5), abs=1e-5)
    assert -20.001 < line.q_to_mvar < 3.001


@needs("octave-cli")
@pytest.mark.slow
def test_matpower_agrees_on_limits_costs_and_the_saved_case(tmp_path):
    ours = []
    for name, statements in VARIANTS.items():
        case = plain_with(tmp_path, statements + ON, f"{name}.m")
        ours.append(solved(case, limit="mva"))
        ours[-1].save(tmp_path / f"{name}_saved.m")
        assert solved(tmp_path / f"{name}_saved.m", limit="mva").objective == pytest.approx(
            ours[-1].objective
        )
    assert solved(case, "matpower", limit="mva").objective == pytest.approx(
        ours[-1].objective, rel=1e-6
    )
    script = "warning off; o = mpoption('verbose', 0, 'out.all', 0);" + "".join(
        f"r = runopf({name}{saved}, o); printf('=%.9g %.9g\\n', r.f, r.dcline(1, 4));"
        for name in VARIANTS
        for saved in ("", "_saved")
    )
    lines = [line[1:].split() for line in octave(script, tmp_path).splitlines() if line[:1] == "="]
    for solution, (cost, sent) in zip([s for s in ours for _ in "ab"], lines, strict=True):
        assert solution.objective == pytest.approx(float(cost), rel=1e-6)
        assert solution.dc_lines.p_from_mw[0] == pytest.approx(float(sent), abs=0.01)


def test_the_ends_are_generators_with_mirrored_limits_and_costs(tmp_path):
    """A negative limit is stated for the to end, where PT = 0.98·PF − 1."""
    networks = {
        name: load(plain_with(tmp_path, VARIANTS[name] + ON, f"{name}.m"))
        for name in ("negative_pmax", "quadratic", "piecewise")
    }
    ends = networks["negative_pmax"].generators
    assert 100 * ends.p_min[-2:] == pytest.approx([11 / 0.98, -30])
    assert 100 * ends.p_max[-2:] == pytest.approx([29 / 0.98, -12])
    assert (*ends.q_min[-2:], *ends.q_max[-2:]) == pytest.approx((-0.1, -0.03, 0.05, 0.2))
    assert networks["quadratic"].p_costs[-2](-0.2) == pytest.approx(0.05 * 20**2 + 20 + 7)
    assert networks["piecewise"].p_costs[-2](-0.5) == pytest.approx((5 + 900) / 2)


def test_a_saved_case_has_the_line_and_its_flows(tmp_path):
    solution = solved(plain_with(tmp_path, LINE.format("25 25") + ON))
    solution.save(tmp_path / "saved.m")
    saved = meshbench.load_case(tmp_path / "saved.m")
    assert len(saved.dc_lines) == 1
    assert saved.tables.dcline[0, 3:5] == pytest.approx([25, 23.5])


def test_they_stay_out_unless_asked_for(tmp_path):
    case = plain_with(tmp_path, VARIANTS["forward"])
    with pytest.warns(CaseWarning, match="--dc-lines"):
        network = meshbench.load_case(case)
    without = solved(network, limit="mva").objective
    assert without == pytest.approx(QUIRKS["mesh_plain"]["objective_mva"], rel=1e-6)
    counted = solved(network, limit="mva", dc_lines=True).objective
    assert counted < without - 1
    result = json.loads(
        cli("solve", "--case", case, "--limit", "mva", "--dc-lines", "--json").stdout
    )
    assert result["objective"] == pytest.approx(counted)
    assert result["dc_lines"][0]["to_bus"] == 3
    runs = meshbench.run_benchmark([case, network], "exact-1", limit="mva", dc_lines=True)
    assert runs.objective.tolist() == pytest.approx([counted] * 2)


def test_the_check_knows_the_loss(tmp_path):
    # Under this limit the line is not full, so that only its loss is broken.
    point = solved(plain_with(tmp_path, VARIANTS["forward"] + ON), limit="ampacity").point
    lossier = plain_with(tmp_path, VARIANTS["forward"] + ON + "mpc.dcline(16) = 1.1;", "other.m")
    assert check(load(lossier), point, "ampacity").violated == "a DC line's loss"


def test_an_island_fed_by_a_dc_line_alone(tmp_path):
    island = "mpc.bus(6, :) = [9 3 19 2 0 0 1 1 0 1 1 1.1 0.9];"
    case = plain_with(tmp_path, island + LINE.format("0 50").replace("[1 3", "[1 9") + ON)
    assert solved(case).dc_lines.p_from_mw[0] == pytest.approx(20 / 0.98, abs=1e-5)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        ("mpc.dcline(2) = 77;", "dcline row 1: bus 77"),
        ("mpc.dcline(10) = 99;", "dcline row 1: PMIN"),
        ("mpc.dcline(17) = 1;", "dcline row 1: LOSS1"),
        ("mpc.dcline(:, 17) = [];", "dcline row 1: 16 columns"),
        ("mpc.dclinecost = [3 0 0 1 1];", "dclinecost row 1: cost model 3"),
        ("mpc.dclinecost = ones(2, 6);", "dclinecost needs"),
    ],
)
def test_meaningless_lines_are_refused_only_if_they_count(tmp_path, edit, cause):
    case = plain_with(tmp_path, VARIANTS["forward"] + edit)
    assert len(meshbench.load_case(case).generators) == len(load(PLAIN).generators)
    with pytest.raises(InputError, match=cause):
        meshbench.load_case(case, dc_lines=True)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
@pytest.mark.parametrize(
    "edit",
    [
        {"p_mw": -5.0, "loss_mw": 0.2},
        *(
            pytest.param(edit, marks=pytest.mark.slow)
            for edit in ({"loss_mw": 0.4}, {"max_p_mw": 7.0}, {})
        ),
    ],
)
def test_pandapowers_opf_agrees(edit):
    net = pp.from_json(str(ROOT / "cases/users/dc_link.json"))
    net.sn_mva = 1.0  # runopp multiplies loss_mw by it
    for column, value in edit.items():
        net.dcline[column] = value
    if not edit:
        pp.create_poly_cost(net, 0, "dcline", 3)
    solution = solved(net, limit="current")
    pp.runopp(net, numba=False, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-9)
    assert solution.objective == pytest.approx(net.res_cost, rel=1e-5)
    assert solution.dc_lines.p_to_mw[0] == pytest.approx(net.res_dcline.p_to_mw[0], abs=0.05)
