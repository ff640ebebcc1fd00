"""Each form of answers gives back the point that was written, and each mistake gets a message."""

import gzip
import json
import operator
import tracemalloc
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest
import scipy.io
from support import FILES, PLAIN, ROOT, SMALL, load, solved

from meshbench import InputError, load_case
from meshbench.benchmark.answers.export import export, file_stems
from meshbench.benchmark.answers.read import NO_ANSWER, answering, read_answers
from meshbench.benchmark.answers.reading import PointToAnswer, Reading
from meshbench.benchmark.points import Grid, points_of
from meshbench.common.columns import Run
from meshbench.common.settings import Settings
from meshbench.grid.build import scale_load
from meshbench.inputs.matpower.matlab import read_matlab
from meshbench.inputs.scenarios.request import make_request
from meshbench.inputs.scenarios.scenario import BASE, Scenario, Switching
from meshbench.opf.run import run_formulation
from meshbench.results.folder.solutions import encode_solution


def questions(case="case9", draws=3, only=(), seed=0, levels=(1,)):
    request = make_request(draws, only, seed=seed)
    return [each.to_answer for each in points_of(Grid(load(case)), levels, request, print)]


@cache
def optima():
    return [solved(each.network(), limit="mva") for each in questions()]


def read(path, asked=None, notes=None):
    notify = print if notes is None else notes.append
    return read_answers(Reading("mine", path, asked or questions(), notify, operator.call))


def scored(given, network):
    return run_formulation(network, answering("mine", given), Settings("mva"))


def assert_optimal(answers):
    for given, optimum in zip(answers.values(), optima(), strict=True):
        solution = scored(given, optimum.network)
        assert solution.verified
        assert solution.objective == pytest.approx(optimum.objective, rel=1e-8)


def arrays(**changes):
    names = "pg", "qg", "vm", "va"
    stacked = {name: np.array([getattr(each.point, name) for each in optima()]) for name in names}
    return stacked | {name: change(stacked[name]) for name, change in changes.items()}


def npz(folder, **content):
    np.savez(folder / "a.npz", **content)
    return folder / "a.npz"


def csv(folder, text):
    (folder / "a.csv").write_text(text, encoding="utf-8")
    return folder / "a.csv"


def save_solutions(folder, solutions, asked):
    (folder / "solutions").mkdir()
    for solution, each in zip(solutions, asked, strict=True):
        run = Run(case=each.name, format="exact-1", scenario=each.scenario.name)
        for name, (header, lines) in encode_solution(run, solution).items():
            path = folder / name
            path.write_text((path.read_text() if path.exists() else header) + lines)


def result_of_powermodels(solution):
    point = solution.point
    generators = zip(point.pg, point.qg, strict=True)
    buses = zip(solution.network.buses.id, point.vm, point.va, strict=True)
    return {
        "termination_status": "LOCALLY_SOLVED",
        "solve_time": 0.5,
        "solution": {
            "per_unit": True,
            "gen": {str(n): {"pg": p, "qg": q} for n, (p, q) in enumerate(generators, start=1)},
            "bus": {str(n): {"vm": vm, "va": va} for n, vm, va in buses},
        },
    }


@pytest.mark.parametrize("form", ["npz", "compressed", "by column", "h5", "h5.gz"])
def test_arrays_pass_the_check_with_angles_from_any_bus(tmp_path, form):
    content = arrays(va=lambda va: va + 0.3) | {"time_s": 6.0}
    path = tmp_path / (f"a.{form}" if "h5" in form else "a.npz")
    if "h5" in form:
        with h5py.File(path, "w") as file:
            file.update(content)
        if form.endswith("gz"):
            path.write_bytes(gzip.compress(path.read_bytes()))
    elif form == "by column":
        np.savez(path, **content | {"vm": np.asfortranarray(content["vm"])})
    else:
        (np.savez if form == "npz" else np.savez_compressed)(path, **content)
    assert_optimal(answers := read(path))
    assert [each.seconds for each in answers.values()] == [2, 2, 2]


def test_a_file_has_a_row_for_each_chosen_scenario_or_for_each_of_all(tmp_path):
    pg, asked = arrays()["pg"], questions(only=["2..3"])
    for rows in (pg, pg[1:]):
        answers = read(npz(tmp_path, pg=rows), asked)
        assert answers["case9#draw-3"].point.pg.tolist() == pg[2].tolist()
    with pytest.raises(InputError, match=r"\(1, 3\), but needs \(2, 3\) or \(3, 3\)"):
        read(npz(tmp_path, pg=pg[:1]), asked)
    both = questions(only=["draw-2"], levels=(1, 0.9))
    answers = read(npz(tmp_path, pg=np.vstack([pg, 0.9 * pg])), both)
    assert answers["case9@0.9#draw-2"].point.pg.tolist() == (0.9 * pg[1]).tolist()


def test_the_time_of_a_batch_is_shared_by_all_its_rows_chosen_or_not(tmp_path):
    pg, asked = arrays()["pg"], questions(only=["2..3"])
    for content, seconds in (
        ({"pg": pg, "time_s": 6}, [2, 2]),
        ({"pg": pg[1:], "time_s": 6}, [3, 3]),
        ({"pg": pg, "time_s": [1, 2, 4]}, [2, 4]),
    ):
        assert [each.seconds for each in read(npz(tmp_path, **content), asked).values()] == seconds


def test_the_array_case_must_name_the_points_and_is_never_unpickled(tmp_path):
    pg, names = arrays()["pg"], np.array([each.name for each in questions()])
    assert len(read(npz(tmp_path, pg=pg, case=names), questions(only=["2..3"]))) == 2
    in_order = read(npz(tmp_path, pg=pg))
    backwards = read(npz(tmp_path, pg=pg[::-1], case=names[::-1]))
    assert [each.digest for each in backwards.values()] == [x.digest for x in in_order.values()]
    with pytest.raises(InputError, match="names a point twice"):
        read(npz(tmp_path, pg=pg, case=names[[0, 1, 1]]))
    assert len(read(npz(tmp_path, pg=pg, case=names[::-1].astype(object)))) == 3
    with pytest.raises(InputError, match="it has no array `pg`, but p"):
        read(npz(tmp_path, p=pg))


@contextmanager
def holding_at_most(size):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < size
    finally:
        tracemalloc.stop()


def test_only_the_chosen_rows_of_an_hdf5_file_are_held_in_memory(tmp_path):
    count, path = 100_000, tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file.update(pg=np.ones((count, 3)), vm=np.ones((count, 9)))
    asked = [replace(each, places=count) for each in questions()]
    with holding_at_most(path.stat().st_size / 10):
        assert len(read(path, asked)) == 3


def test_an_oversized_array_is_refused_before_it_is_held(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (2**17 * 260, 1)}
    with (
        zipfile.ZipFile(tmp_path / "a.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("pg.npy", "w") as member,
    ):
        np.lib.format.write_array_header_1_0(member, header)
        for _ in range(260):
            member.write(bytes(2**20))
    asked = questions()
    with holding_at_most(2**20), pytest.raises(InputError, match=r"`pg` takes 260 MiB.*HDF5"):
        read(tmp_path / "a.npz", asked)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pg": lambda pg: pg * 100}, "against a demand of .* wrong unit"),
        ({"pg": lambda pg: pg / 100}, "against a demand of .* wrong unit"),
        ({"qg": lambda qg: qg * 1000}, "Mvar at a generator.* wrong unit"),
        ({"vm": lambda vm: vm * 345}, "voltages are about 3.* wrong unit"),
        ({"va": np.degrees}, "57 times too large"),
        ({"va": np.radians}, "57 times too small"),
        ({"vm": np.transpose}, r"`vm` has the shape \(9, 3\), but needs \(3, 9\)"),
        ({"pg": lambda pg: pg[0]}, r"`pg` has the shape \(3,\)"),
        ({"pg": lambda pg: pg.astype(str)}, "not an array of real numbers"),
        ({"pg": lambda pg: pg.astype(object)}, "not a readable file .*allow_pickle=False"),
        ({"pg": lambda pg: pg * 1e5}, "against a demand of .* wrong unit"),
        ({"vm": lambda vm: vm[:2]}, r"`vm` has the shape \(2, 9\), but needs \(3, 9\):"),
    ],
)
def test_wrong_units_and_shapes_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read(npz(tmp_path, **arrays(**changes)))


@pytest.mark.parametrize("factor", [0, 0.6, 3])
def test_a_bad_answer_is_no_wrong_unit(tmp_path, factor):
    content = arrays(pg=lambda pg: pg * factor, va=lambda va: va * factor)
    assert all(each.point for each in read(npz(tmp_path, **content)).values())


def test_angles_may_be_wrapped_at_180_degrees(tmp_path):
    content = arrays(va=lambda va: np.angle(np.exp(1j * (va + 3.14))))
    assert (np.ptp(content["va"], axis=1) > np.pi).all()
    for given, optimum in zip(read(npz(tmp_path, **content)).values(), optima(), strict=True):
        assert given.point.va == pytest.approx(optimum.point.va)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("qg", np.nan, "a power that is NaN"),
        ("pg", 2e6, "a power that is huge"),
        ("va", np.nan, "a voltage that is NaN"),
        ("va", np.inf, "a voltage that is huge"),
        ("vm", 0, "a voltage that is not above 0"),
    ],
)
def test_a_flawed_answer_is_a_miss_and_the_others_count(tmp_path, name, value, message):
    content = arrays()
    content[name][1, 2] = value
    first, second, _ = read(npz(tmp_path, **content)).values()
    assert first.point
    assert (second.point, second.message) == (None, f"the answer has {message}")


def test_any_change_of_an_answer_changes_its_digest(tmp_path):
    contents = [arrays(), arrays() | {"time_s": 1}]
    contents += [arrays(**{name: lambda values: 1.001 * values}) for name in arrays()]
    digests = [read(npz(tmp_path, **each))["case9#draw-1"].digest for each in contents * 2]
    assert len(set(digests)) == len(contents)


def test_nan_is_a_miss_and_a_miss_is_never_infeasible(tmp_path):
    pg = arrays()["pg"]
    pg[1, 0] = np.nan
    given = read(npz(tmp_path, pg=pg))["case9#draw-2"]
    assert "NaN" in given.message
    for miss in (given, NO_ANSWER):
        solution = scored(miss, scale_load(load("case9"), 10))  # which has too little capacity
        assert (solution.status, solution.proved_infeasible) == ("error", False)


def test_a_generator_that_is_off_needs_no_line_and_gives_nothing(tmp_path):
    asked = [PointToAnswer(load("case9"), Scenario("gen-2", switchings=(Switching("gen", 1),)))]
    text = "scenario,row,p_mw\ngen-2,3,120\ngen-2,1,200\n"
    for more, message in (
        ("", ""),
        ("gen-2,2,7\n", "7 MW of generators that are off do not count"),
    ):
        (given,) = read(csv(tmp_path, text + more), asked).values()
        assert (given.point.pg.tolist(), given.message) == ([2, 1.2], message)


def test_a_spreadsheets_csv_is_read_and_its_gaps_are_misses(tmp_path):
    text = "My results\nScenario;Row;P_MW;time_s\ndraw-2;1;90,5;0,25\ndraw-2;3;94;\ndraw-2;2;134;\n"
    answers = read(csv(tmp_path, text), notes=(notes := []))
    assert answers["case9#draw-2"].point.pg.tolist() == [0.905, 1.34, 0.94]
    assert answers["case9#draw-2"].seconds == 0.25
    assert "no answer for case9#draw-1, case9#draw-3" in notes[0]


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("draw-4,1,90,", "line 2: case9#draw-4 is no point of this sweep"),
        ("draw-1,0,90,", "line 2: case9 has no generator 0; its rows are 1 to 3"),
        ("draw-1,1,90,", "case9#draw-1 has no line for generator 2, 3"),
        ("draw-1,1,90,\ndraw-1,1,91,", "line 3: generator 1 of case9#draw-1 is also on line 2"),
        ("draw-1,1,90 MW,", "line 2: p_mw is '90 MW'"),
        ("draw-1,1,90,1\ndraw-1,2,90,2\ndraw-1,3,90,", "several values of time_s"),
        ("draw-1,1,90,-1\ndraw-1,2,90,\ndraw-1,3,90,", "the time is -1"),
        ("draw-1,1,.9,\ndraw-1,2,1.3,\ndraw-1,3,.9,", "wrong unit"),
        ("", "answers none of the points"),
    ],
)
def test_a_faulty_csv_is_refused(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        read(csv(tmp_path, f"scenario,row,p_mw,time_s\n{lines}\n"))


def test_several_cases_need_the_column_case(tmp_path):
    asked = questions(draws=1, levels=(1, 0.9))
    with pytest.raises(InputError, match="no column case"):
        read(csv(tmp_path, "scenario,row,p_mw\ndraw-1,1,90\n"), asked)
    lines = "".join(f"case9@0.9,draw-1,{row},90\n" for row in (1, 2, 3))
    answers = read(csv(tmp_path, "case,scenario,row,p_mw\n" + lines), asked)
    assert list(answers) == ["case9@0.9#draw-1"]


def test_kept_solutions_are_answers_for_their_own_demand_only(tmp_path):
    save_solutions(tmp_path, optima(), questions())
    assert_optimal(read(tmp_path))
    assert list(read(tmp_path / "solutions", questions(only=["draw-2"]))) == ["case9#draw-2"]
    with pytest.raises(InputError, match=r"solved for .* MW at bus 5, but case9#draw-1 has"):
        read(tmp_path, questions(seed=1))


def test_results_of_powermodels_beside_the_exported_cases(tmp_path):
    export(questions(), tmp_path)
    with pytest.raises(InputError, match="as they were exported"):
        read(tmp_path)
    for number, optimum in enumerate(optima(), start=1):
        result = result_of_powermodels(optimum)
        if number == 2:  # as ACRPowerModel gives it
            for bus in result["solution"]["bus"].values():
                voltage = bus.pop("vm") * np.exp(1j * bus.pop("va"))
                bus |= {"vr": voltage.real, "vi": voltage.imag}
        (tmp_path / f"case9_draw_{number}.json").write_text(json.dumps(result))
    assert_optimal(answers := read(tmp_path))
    assert answers["case9#draw-1"].seconds == 0.5
    with pytest.raises(InputError, match="case9_draw_1 was exported with another grid or demand"):
        read(tmp_path, questions(seed=1))
    with pytest.raises(InputError, match=r"case9_draw_3\.json is no point of this sweep"):
        read(tmp_path, questions(draws=2))
    failed = result | {"termination_status": "LOCALLY_INFEASIBLE"}
    (tmp_path / "case9_draw_3.json").write_text(json.dumps(failed))
    assert read(tmp_path)["case9#draw-3"].point is None


def read_powermodels(folder, result):
    (folder / "case9_draw_1.json").write_text(json.dumps(result))
    return read(folder, questions(draws=1))["case9#draw-1"]


def test_a_relaxation_of_powermodels_gives_squared_voltages(tmp_path):
    result = result_of_powermodels(optima()[0])
    result["solution"]["bus"] = {str(number): {"w": 1.21} for number in range(1, 10)}
    point = read_powermodels(tmp_path, result).point
    assert point.vm == pytest.approx([1.1] * 9)
    assert not point.has_angles


def test_a_result_of_powermodels_in_mw_and_degrees(tmp_path):
    result = result_of_powermodels(optimum := optima()[0])
    solution = result["solution"]
    solution |= {"per_unit": False, "baseMVA": 100}
    for generator in solution["gen"].values():
        generator |= {name: 100 * value for name, value in generator.items()}
    for bus in solution["bus"].values():
        bus["va"] = np.degrees(bus["va"])
    result |= {"termination_status": "TIME_LIMIT", "primal_status": "FEASIBLE_POINT"}
    assert scored(read_powermodels(tmp_path, result), optimum.network).verified


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"baseMVA": 10}, "baseMVA is 10, but 100"),
        ({"gen": {"4": {}}}, "gen 4: the exported case has no such element"),
        ({"gen": {"1": {}}}, "gen 2, 3: it is in service, but has no result"),
        ({"gen": {number: {"pg": "1"} for number in "123"}}, "gen 1: pg is '1', but a number"),
        ({"bus": [1]}, "bus: it must be an object"),
    ],
)
def test_a_faulty_result_of_powermodels_is_refused(tmp_path, change, message):
    result = result_of_powermodels(optima()[0])
    result["solution"] |= change
    with pytest.raises(InputError, match=message):
        read_powermodels(tmp_path, result)


def test_a_solved_case_gives_only_what_the_tool_has_set(tmp_path):
    export(asked := questions(draws=1), tmp_path)
    path = tmp_path / "case9_draw_1.m"
    path.write_text(path.read_text() + "mpc.gen(:, 2) = [90; 130; 95];")
    point = read(tmp_path, asked)["case9#draw-1"].point
    assert point.pg.tolist() == [0.9, 1.3, 0.95]
    assert (point.reactive, point.has_set_points, point.has_angles) == (False, False, False)
    path.write_text(path.read_text() + "mpc.bus(:, 8) = 1; mpc.bus(2, 9) = 3;")
    point = read(tmp_path, asked)["case9#draw-1"].point
    assert (point.is_dc, point.reactive, point.va[1]) == (True, False, np.radians(3))


def test_a_solved_case_must_be_of_its_point(tmp_path):
    for number, optimum in enumerate(optima(), start=1):
        optimum.save(tmp_path / f"case9_draw_{number}.m")
    assert_optimal(read(tmp_path))
    with pytest.raises(InputError, match=r"PD of bus row 5 is .* answers another point"):
        read(tmp_path, questions(seed=1))
    path = tmp_path / "case9_draw_1.m"
    text = path.read_text()
    for statement, message in (
        ("mpc.branch(2, 11) = 0;", "BR_STATUS of branch row 2 is 0"),
        ("mpc.gencost(1, 6) = 50;", "by its own `gencost`"),
    ):
        path.write_text(text + statement)
        with pytest.raises(InputError, match=message):
            read(tmp_path)
    fields = read_matlab(text, str(path))
    for success in (1, 0):
        scipy.io.savemat(path.with_suffix(".mat"), {"mpc": fields | {"et": 2, "success": success}})
        given = read(tmp_path)["case9#draw-1"]
        assert given.seconds == 2 if success else given.point is None


@pytest.mark.parametrize(
    "case",
    [
        SMALL / "mesh_out_of_service.m",
        SMALL / "mesh_two_islands.m",
        SMALL / "mesh_bus_numbers.m",
        SMALL / "mesh_dispatchable_load.m",
        FILES / "solved_with_dc_line.m",
        FILES / "grid.raw",
        pytest.param(ROOT / "cases/users/dc_link.json", marks=pytest.mark.slow),
        pytest.param(FILES / "double_circuit.json", marks=pytest.mark.slow),
    ],
    ids=lambda path: path.name,
)
def test_any_grid_comes_back_from_its_exported_case_and_from_its_tables(tmp_path, case):
    network = load_case(case, dc_lines=True)
    asked, optimum = [PointToAnswer(network, BASE)], solved(network, limit="mva")
    export(asked, tmp_path / "points")
    (path,) = (tmp_path / "points").glob("*.m")
    solved(path, limit="mva").save(path)
    save_solutions(tmp_path, [optimum], asked)
    for answers in (path.parent, tmp_path):
        solution = scored(read(answers, asked)[network.name], network)
        assert solution.verified
        assert solution.objective == pytest.approx(optimum.objective, rel=1e-6)


def test_file_names_are_matlab_functions_and_all_differ():
    network = replace(load(PLAIN), name="9 grid")
    names = ["a-b", "A.b", "../ü", "x" * 80]
    stems = file_stems([PointToAnswer(network, Scenario(name)) for name in names])
    assert len({stem.lower() for stem in stems}) == len(names)
    assert all(stem.isidentifier() and stem.isascii() and len(stem) <= 63 for stem in stems)
