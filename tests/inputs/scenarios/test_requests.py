"""From a user's flags to a list of scenarios, and back to the flags."""

import numpy as np
import pytest
from made_up_grids import bus, gen, grid, line

from meshbench import InputError
from meshbench.benchmark.request import Sweep
from meshbench.common.settings import MAX_RUNS
from meshbench.grid.elements import Elements, Load
from meshbench.inputs.scenarios.outages import Switching
from meshbench.inputs.scenarios.request import Request, make_request
from meshbench.inputs.scenarios.scenario import Noise, Scenario
from meshbench.results.folder.command import point_flags


def ring_with_spur(gens=2, **tables):
    lines = [line(1, 2), line(2, 3), line(3, 1), line(3, 4)]
    return grid([bus(1), bus(2), bus(3), bus(4, PD=50)], [gen(1)] * gens, lines, **tables)


def names(*arguments, **options):
    found = make_request(*arguments, **options).on(ring_with_spur(), lambda note: None)
    return [each.name for each in found.chosen]


def test_a_draw_is_fixed_by_the_seed_its_number_and_the_size_of_the_grid():
    """A printed command must give the same point again."""
    request = make_request(9, "draw-6", "0.5:0.7", noise=0.25, seed=3)
    scale = np.random.default_rng([3, 6, 4, 0]).uniform(0.5, 0.7)
    expected = Scenario("draw-6", scale, Noise((3, 6, 4, 1), 0.25))
    assert request.on(ring_with_spur(), pytest.fail)[:2] == ([expected], 0)


@pytest.mark.parametrize(("gens", "elements"), [(2, 5), (1, 3)])
def test_draws_lose_any_one_element_that_may_fail(gens, elements):
    draws = make_request(60, outages=True).on(ring_with_spur(gens), pytest.fail).chosen
    assert {len(each.switchings) for each in draws} == {1}
    assert len({each.switchings for each in draws}) == elements


def test_single_outages_are_named_by_row_and_those_left_out_are_counted():
    notes = []
    chosen, left_out, *_ = make_request("N-1").on(ring_with_spur(), notes.append)
    assert [each.name for each in chosen] == ["branch-1", "branch-2", "branch-3", "gen-1", "gen-2"]
    assert chosen[2].switchings == (Switching("branch", 2),)
    assert (left_out, ["1 outages are left out" in note for note in notes]) == (1, [True])
    assert make_request(None, "gen-2").on(ring_with_spur(), pytest.fail).chosen == chosen[4:]


def test_a_further_section_of_a_line_is_a_scenario_only_by_name():
    network = ring_with_spur(elements=Elements((Load(4, 50),), inner_buses=frozenset({2})))
    listed, named = (
        make_request("n-1", only).on(network, print).chosen for only in ((), "branch-2")
    )
    assert [each.name for each in listed[:2]] == ["branch-1", "branch-3"]
    assert [each.name for each in named] == ["branch-2"]


def test_a_grid_without_any_outage_to_try_is_refused():
    def radial(gens):
        return grid([bus(1), bus(2, PD=5)], [gen(1)] * gens, [line(1, 2)])

    assert len(make_request("n-1").on(radial(2), print).chosen) == 2
    with pytest.raises(InputError, match="it has no outage to try"):
        make_request("n-1").on(radial(1), print)


def test_names_and_ranges_choose_in_the_order_of_the_list():
    chosen = names(12, ["draw-11", "2..4", "draw-3", "9..10"])
    assert chosen == [f"draw-{number}" for number in (2, 3, 4, 9, 10, 11)]
    assert names(None, ["draw-10", "draw-9"]) == ["draw-9", "draw-10"]
    assert names("n-1", "2..2") == ["branch-2", "gen-2"]
    assert names("1") == ["draw-1"]
    for missing in ("draw-4", "4..9", "row-1"):
        with pytest.raises(InputError, match=f"has no scenario {missing}"):
            names(3, missing)


def test_a_files_rows_are_chosen_by_place_if_times_name_them_and_else_by_name(tmp_path):
    path = tmp_path / "load.csv"
    path.write_text("time,scale\n" + "".join(f"2024-01-01 0{n}:00,1\n" for n in range(4)))
    every = names(path)
    assert names(path, ["row-1", "3..4"]) == [every[0], *every[2:]]
    path.write_text("name,scale\nlow,1\nh0,1\nh1,1\nh123456789,1\n")
    assert names(path, "0..1") == ["h0", "h1"]
    assert names(path, "123456789..123456789") == ["h123456789"]


def test_a_file_may_give_as_many_rows_as_the_limit_and_no_more(tmp_path):
    path = tmp_path / "load.csv"
    path.write_text("name,scale\n" + "".join(f"h{n},1\n" for n in range(1, 6)))
    assert len(make_request(path, "1..3").on(ring_with_spur(), print, 3).chosen) == 3
    assert len(make_request(path, "1..2").on(ring_with_spur(), print, 3).chosen) == 2
    with pytest.raises(InputError, match="4 rows are chosen, and the limit is 3"):
        make_request(path, "1..4").on(ring_with_spur(), print, 3)


@pytest.mark.parametrize(
    ("source", "options", "flags"),
    [
        (5, {}, ""),
        (5, {"demand": [0.8, 1.1], "noise": float("0.1")}, ""),
        (5, {"demand": "0.5:0.5", "noise": 0}, "--demand 0.5:0.5 --noise 0"),
        (5, {"demand": (1, 2), "noise": 1}, "--demand 1:2 --noise 1"),
        (MAX_RUNS, {"outages": True, "seed": 7}, "--outages --seed 7"),
        ("n-1", {"seed": 7}, ""),
        ("contab_ACTIVSg200.m", {}, "--scenarios contab_ACTIVSg200"),
    ],
)
def test_the_flags_name_only_what_differs_from_the_defaults(source, options, flags):
    request = Sweep(scenarios=make_request(source, **options), seed=options.get("seed", 0))
    request = request.as_request() | {"grids": {"a": {"cases": ["a"]}}}
    assert point_flags(request, "a", 1, "").split() == ["--case", "a", *flags.split()]


def test_a_request_is_recorded_without_the_number_of_draws(tmp_path):
    (path := tmp_path / "load.csv").touch()
    draws = {"kind": "draws", "demand": [0.8, 1.1], "noise": 0.1, "outages": False}
    assert make_request(5).record() == make_request(9).record() == draws
    assert make_request(5) == Request(5)
    assert make_request("n-1").record() == {"kind": "n-1"}
    assert make_request(path).record() == {"kind": "file"}
    shaped = make_request(path, profile=" north ")
    assert shaped.record() == {"kind": "file", "profile": "north"}
    assert make_request(None) is None


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (MAX_RUNS + 1, {}, "the limit is 1 to"),
        ("-1", {}, "the limit is 1 to"),
        (2.5, {}, "must be a number of draws"),
        ("contab_nothing", {}, "neither a number of draws"),
        ("case9", {}, "neither a number of draws"),
        (5, {"noise": -0.1}, "from 0 to 1"),
        (5, {"noise": 1.1}, "from 0 to 1"),
        (5, {"demand": "0:1"}, "must be above 0"),
        (5, {"demand": "-1:1"}, "must be above 0"),
        (5, {"demand": "1:inf"}, "must be above 0"),
        (5, {"demand": "0.9"}, "must be LOW:HIGH"),
        (5, {"demand": 0.9}, "must be LOW:HIGH"),
        ("n-1", {"demand": "1:2"}, "are for draws"),
        (None, {"noise": 0}, "are for draws"),
        (None, {"only": ["h1", "draw-1"]}, "--scenario h1: give --scenarios too"),
    ],
)
def test_a_bad_request_says_what_is_wrong(source, options, words):
    with pytest.raises(InputError, match=words):
        make_request(source, **options)
