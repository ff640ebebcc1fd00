"""PGLearn and OPFData, on made-up sets whose optima are PYPOWER's."""

import json
import tarfile

import h5py
import numpy as np
import pytest
from made_up_sets import (
    BASE,
    BRANCHES,
    QUADRATIC,
    SAMPLES,
    example,
    pglearn_grid,
    solved,
    write_examples,
    write_pglearn,
)
from support import cli

import meshbench
from meshbench.errors import InputError
from meshbench.grid.columns import Branch, Bus
from meshbench.inputs.datasets import find_dataset
from meshbench.inputs.scenarios.request import make_request


@pytest.fixture
def split(tmp_path):
    return write_pglearn(tmp_path / "four" / "test")


def archive_of(folder):
    """In reverse order, and under paths that must never be unpacked."""
    with tarfile.open(path := folder.parent / "packed.tar.gz", "w:gz") as tar:
        for file in sorted(folder.rglob("*.json"), reverse=True):
            tar.add(file, f"../escaped/{file.name}")
    return path


def names(dataset, *scenario):
    networks = meshbench.scenarios(dataset=dataset, scenario=scenario)
    return [each.name.partition("#")[2] for each in networks]


def assert_optima(dataset, samples, quadratic):
    for network, sample in zip(meshbench.scenarios(dataset=dataset), samples, strict=True):
        for format in ("exact-1", "stored"):
            solution = meshbench.solve(network, format)
            assert solution.verified and solution.limit == "mva"
            assert solution.objective == pytest.approx(solved(*sample, quadratic)["cost"], 1e-6)


def test_pglearn_has_its_stored_optima_which_leave_out_quadratic_costs(split):
    with pytest.warns(meshbench.CaseWarning, match="quadratic costs are left out"):
        assert_optima(split, SAMPLES, 0.0)


# Of the first two examples, neither has all lines.
@pytest.mark.parametrize("count", [2, pytest.param(4, marks=pytest.mark.slow)])
def test_opfdata_has_its_stored_optima_and_outages_keep_their_rows(tmp_path, count):
    archive = archive_of(write_examples(tmp_path / "set", SAMPLES[:count]))
    assert_optima(archive, SAMPLES[:count], QUADRATIC)
    first, second = meshbench.scenarios(dataset=archive)[:2]
    assert (first.branches.row.tolist(), second.branches.row.tolist()) == (
        [1, 2, 3, 4],
        [0, 1, 2, 4],
    )
    assert not (tmp_path.parent / "escaped").exists()


def test_a_generator_that_an_example_lacks_is_out_and_makes_no_power(tmp_path):
    (sample,) = find_dataset(write_examples(tmp_path / "set")).read([2])
    assert sample.in_service["gen"].tolist() == [True, False, True]
    right = BASE * solved(*SAMPLES[2], QUADRATIC)["pg"]
    assert sample.label.generation[:, 0] == pytest.approx(right)


def test_a_range_goes_by_position(tmp_path, split):
    folder = write_examples(tmp_path / "set")
    for dataset in folder, archive_of(folder):
        assert names(dataset, "2..3") == ["example_9", "example_10"]
        assert names(dataset, "example_11", "1..1") == ["example_8", "example_11"]
    unpacked = write_pglearn(tmp_path / "four" / "train", packed=False)
    for dataset in split, unpacked:
        assert names(dataset, "3..100", "sample-1") == ["sample-1", "sample-3", "sample-4"]
    with pytest.raises(InputError, match=r"no scenario sample-5. It has sample-1 to sample-4"):
        names(split, "sample-5")


def test_a_stored_solution_that_is_off_by_more_than_rounding_fails(tmp_path):
    vm = np.array([solved(*each)["vm"] for each in SAMPLES]) - [0, 3e-6, 0, 0]
    network = meshbench.scenarios(dataset=write_pglearn(tmp_path / "test", vm=vm))[0]
    assert meshbench.solve(network, "stored").status == "inaccurate"


def test_the_same_rounding_is_not_undone_for_a_method(split):
    answer = {key: np.float32(value) for key, value in solved(*SAMPLES[0]).items()}
    given = {"pg": answer["pg"], "qg": answer["qg"], "v": answer["vm"], "theta": answer["va"]}
    method = meshbench.define_method("single", lambda case, limit: given, kind="exact")
    assert not meshbench.solve(meshbench.scenarios(dataset=split)[0], method).verified


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"qd": np.ones((4, 2))}, r"input.h5.gz: `qd` has 4 × 2 values, but needs 4 × 3"),
        ({"pg": np.ones((3, 3))}, r"primal.h5.gz: `pg` has 3 × 3 values"),
        ({"pd": np.full((4, 3), np.nan)}, r"sample-1: `pd` has a value that is not finite"),
        ({"grid": {"bus_to": [0, 1, 1, 1, 1]}}, r"`bus_to` has 0, but must be from 1 to 4"),
        ({"grid": {"bus_gens": [[1], [1], [], [2]]}}, r"`bus_gens` needs a list for each"),
        ({"grid": {"btf": [1] * 5}}, r"admittances of branch 1"),
        ({"grid": {"smax": None}}, r"case.json.gz, under `data`: it has no `smax`"),
    ],
)
def test_a_faulty_split_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        names(write_pglearn(tmp_path / "test", **changes))


@pytest.mark.parametrize("way", ["link", "storage"])
def test_an_array_in_another_file_is_not_read(tmp_path, way):
    split = write_pglearn(tmp_path / "test", packed=False)
    with h5py.File(split / "input.h5", "r+") as file:
        demand, other = file.pop("pd")[()], str(tmp_path / "other")
        if way == "link":
            with h5py.File(other, "w") as target:
                target["pd"] = demand
            file["pd"] = h5py.ExternalLink(other, "pd")
        else:
            file.create_dataset("pd", data=demand, external=other)
    with pytest.raises(InputError, match="no array of numbers called `pd` stored in it"):
        names(split)


def test_other_bad_input_is_refused(tmp_path, split):
    with pytest.raises(InputError, match="name one split"):
        names(split.parent)
    with pytest.raises(InputError, match="has its own grid"):
        meshbench.scenarios("case9", dataset=split)
    with pytest.raises(InputError, match="needs --dataset"):
        meshbench.solve("case9", "stored")
    (file := split / "input.h5.gz").write_bytes(file.read_bytes()[:-9])
    with pytest.raises(InputError, match=r"input.h5.gz: .*ends too early"):
        names(split)
    folder, other = write_examples(tmp_path / "set"), example(*SAMPLES[3])
    other["grid"]["edges"]["ac_line"]["features"][0][5] *= 2
    (folder / "example_99.json").write_text(json.dumps(other))
    with pytest.raises(InputError, match=r"example_99.json: its ac_line data are not those"):
        names(folder)
    (folder / "example_8.json").write_text("{}")
    with pytest.raises(InputError, match=r"example_8.json twice"):
        names(folder)


@pytest.mark.parametrize("layout", ["PGLearn", "OPFData"])
def test_the_tables_are_those_from_which_the_set_was_made(tmp_path, split, layout):
    path = split if layout == "PGLearn" else write_examples(tmp_path / "set")
    tables = find_dataset(path).tables()
    branches = np.delete(tables.branch, [Branch.RATE_B, Branch.RATE_C, Branch.BR_STATUS], 1)[:, :10]
    assert branches == pytest.approx(np.array([[*row, -30, 30] for row in BRANCHES]), abs=1e-9)
    assert tables.bus[:, Bus.BUS_TYPE].tolist() == [3, 2, 1, 2]
    assert tables.bus[2, Bus.PD : Bus.BS + 1] == pytest.approx([100, 25, 1.5, 6])
    assert tables.bus[0, [Bus.BASE_KV, Bus.VMIN, Bus.VMAX]].tolist() == [110, 0.94, 1.06]
    assert tables.gen[1, :10] == pytest.approx([4, 0, 0, 80, -80, 1, BASE, 1, 120, 5])
    assert tables.gencost[1, -3:] == pytest.approx([QUADRATIC * (layout == "OPFData"), 30, 7])


def test_unequal_ends_of_a_transformer_keep_the_admittance_at_each_bus(tmp_path):
    grid = pglearn_grid()
    for key, more in {"gff": 0.02, "bff": 0.3, "gtt": 0.005, "btt": 0.04}.items():
        grid[key] = grid[key] + [0, 0, 0, 0, more]
    with pytest.warns(meshbench.CaseWarning, match="1 branches have unequal charging"):
        network = meshbench.scenarios(dataset=write_pglearn(tmp_path / "test", grid=grid))[3]
    _, _, r, x, _, _, tap, _ = BRANCHES[4]  # from bus 1 to bus 4, which have no other shunt
    tables = network.tables
    at_to = 1 / (r + 1j * x) + (tables.branch_g[4] + 1j * tables.branch[4, Branch.BR_B]) / 2
    at_from = at_to / tap**2 + network.buses.shunt_g[0] + 1j * network.buses.shunt_b[0]
    assert at_to == pytest.approx(grid["gtt"][4] + 1j * grid["btt"][4], abs=1e-9)
    assert at_from == pytest.approx(grid["gff"][4] + 1j * grid["bff"][4], abs=1e-9)


def test_a_sample_has_its_stored_status_cost_and_time(tmp_path):
    words = ["OPTIMAL", "LOCALLY_INFEASIBLE", "ITERATION_LIMIT", "ALMOST_LOCALLY_SOLVED"]
    dataset = find_dataset(write_pglearn(tmp_path / "a" / "b", termination_status=words))
    labels = [each.label for each in dataset.read([0, 1, 2, 3])]
    assert [each.status for each in labels] == ["solved", "infeasible", words[2], "solved"]
    assert np.isnan([each.cost for each in labels]).tolist() == [False, True, True, False]
    assert (labels[0].seconds, labels[0].is_single, dataset.case.name) == (0.75, True, "a-b")
    assert len({each.digest() for each in dataset.read([0, 2, 3])}) == 3


def test_a_load_scale_multiplies_a_sample_and_drops_its_stored_solution(split):
    request = make_request(None, "sample-2", dataset=split)
    network = request.dataset.network("cost")
    (sample,), *counts = request.on(network, pytest.fail)
    assert (counts, request.least_count()) == ([0, range(1, 2), 4, False], 1)
    assert sample.at_level(1).label.status == "solved" and not sample.at_level(2).label.status
    doubled = sample.at_level(2).applied_to(network).tables.bus[:, Bus.PD]
    assert doubled == pytest.approx([0, 132, 220, 0])


def command(folder, *words, **options):
    done = cli(*words, cwd=folder, **options)
    return " ".join((done.stdout + done.stderr).split())


@pytest.mark.slow
def test_the_report_names_each_point_on_which_the_set_is_wrong(tmp_path):
    costs = [solved(*each)["cost"] for each in SAMPLES] * np.array([1, 1.02, 1, 1])
    words = ["LOCALLY_SOLVED", "LOCALLY_SOLVED", "LOCALLY_INFEASIBLE", "ITERATION_LIMIT"]
    write_pglearn(tmp_path / "a" / "b", primal_objective_value=costs, termination_status=words)
    flags = "--dataset", "a/b", "--format", "exact-1,stored", "--out", "r"
    text = command(tmp_path, "run", *flags, expect=1)
    assert "on 1 of the 2 points where both are known: it is 2% higher on a-b#sample-2" in text
    assert "labels a-b#sample-3 infeasible, but a verified solution exists" in text
    assert "samples of the data set PGLearn" in (tmp_path / "r" / "report.html").read_text()
    assert "choose one" in command(tmp_path, "solve", "--dataset", "a/b", expect=2)
    command(tmp_path, "export", "--dataset", "a/b", "--scenario", "2..3", "--out", "points")
    assert len(list((tmp_path / "points").glob("*.m"))) == 2


@pytest.mark.slow
def test_resume_keeps_the_samples_that_have_not_changed(tmp_path, split):
    def run(dataset, scenario, **flags):
        flags |= {"dataset": dataset, "scenario": scenario, "out": tmp_path / "r", "resume": True}
        return meshbench.run_benchmark(formats="stored", **flags)

    first = run(split, "1..2")
    assert first.case_flags[1] == "--dataset PATH --scenario sample-2"
    assert (first.outages.tolist(), first.total_s[0]) == (["branch 1", "branch 4"], 0.75)
    write_pglearn(split, primal_objective_value=[solved(*SAMPLES[0])["cost"], 1.0, 1.0, 1.0])
    with pytest.warns(UserWarning, match="1 of 2 runs are reused"):
        again = run(split, "1..2")
    assert again.stored_cost.tolist() == [first.stored_cost[0], 1.0]
    runs = run(write_pglearn(split.parent / "train"), "sample-1")
    assert sorted(runs.case) == ["four-test#sample-1", "four-test#sample-2", "four-train#sample-1"]
    assert runs["sample"].is_unique


@pytest.mark.slow
def test_all_includes_stored(split):
    runs = meshbench.run_benchmark(dataset=split, scenario="sample-4", restore=False)
    assert "stored" in set(runs.format)
