"""MATPOWER's change tables, row by row. Its codes are in `idx_ct`."""

import numpy as np
import pytest
from made_up_grids import bus, gen, grid, line
from scipy.io import savemat

from meshbench import InputError
from meshbench.grid.columns import Bus, Gen
from meshbench.inputs.scenarios.change_table import read_change_table
from meshbench.inputs.scenarios.outages import Switching
from meshbench.inputs.scenarios.request import make_request

BRANCH_OFF, GEN_OFF, AREA_LOAD = (
    [1, 0, 3, 2, 11, 1, 0],
    [1, 0, 2, 1, 8, 1, 0],
    [1, 0, 8, 1, 4, 1, 70],
)
LABEL, TABLE, ROW, COLUMN, KIND, VALUE = 0, 2, 3, 4, 5, 6


def but(row, changes):
    return [changes.get(column, cell) for column, cell in enumerate(row)]


def network(*more_gens):
    """Area 2 has reactive demand only, and the zones are 1, 7 and 8."""
    buses = [
        bus(1),
        bus(2, PD=30, ZONE=7),
        bus(3, QD=5, BUS_AREA=2),
        bus(4, PD=9, BUS_AREA=3, ZONE=8),
    ]
    return grid(buses, [gen(1), gen(2), *more_gens], [line(1, 2), line(2, 3), line(3, 4)])


def scenarios(folder, rows, case=None, notify=pytest.fail):
    path = folder / "changes.mat"
    savemat(path, {"anything": np.array(rows)})
    return make_request(path).on(case or network(), notify).chosen


def test_the_rows_with_one_label_are_one_scenario(tmp_path):
    rows = [but(BRANCH_OFF, {LABEL: 20, ROW: 3}), GEN_OFF, but(AREA_LOAD, {LABEL: 20}), BRANCH_OFF]
    rows.append(but(GEN_OFF, {ROW: 2, VALUE: 2}))
    first, second = scenarios(tmp_path, rows)
    assert (first.name, first.switchings) == ("label-20", (Switching("branch", 2),))
    assert first.applied_to(network()).tables.bus[1, Bus.PD] == 70
    assert second.switchings == (
        Switching("gen", 0),
        Switching("branch", 1),
        Switching("gen", 1, 2),
    )


def test_row_zero_stands_for_all_rows(tmp_path):
    (found,) = scenarios(tmp_path, [but(BRANCH_OFF, {ROW: 0, VALUE: 1})])
    assert found.switchings == tuple(Switching("branch", row, 1) for row in range(3))


def test_zones_stand_in_only_for_areas_that_the_grid_lacks(tmp_path):
    notes = []
    (found,) = scenarios(tmp_path, [but(AREA_LOAD, {ROW: 7})], notify=notes.append)
    assert found.applied_to(network()).tables.bus[:, Bus.PD].tolist() == [0, 70, 0, 9]
    assert ["its zones are used" in note for note in notes] == [True]


def test_an_areas_total_includes_its_dispatchable_loads(tmp_path):
    case = network(gen(4, PMIN=-1, PMAX=0, QMIN=0, QMAX=0), gen(4, PMIN=-5))
    (found,) = scenarios(tmp_path, [but(AREA_LOAD, {ROW: 3})], case)
    tables = found.applied_to(case).tables
    assert [tables.bus[3, Bus.PD], *tables.gen[2:, Gen.PMIN]] == [63, -7, -5]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (but(BRANCH_OFF, {ROW: 4}), "row 4: .* has no branch row 4"),
        (but(BRANCH_OFF, {ROW: -1}), "row 4: .* has no branch row -1"),
        (but(GEN_OFF, {ROW: 1.5}), "row 4: .* has no gen row 1.5"),
        (but(BRANCH_OFF, {VALUE: 2}), "row 4: .* branch row 2: status 2 is not 0 or 1"),
        (but(BRANCH_OFF, {VALUE: np.inf}), "row 4: a value is not finite"),
        (but(BRANCH_OFF, {KIND: 0}), "row 4: the change CT_TBRCH, BR_STATUS, kind 0 is not"),
        (but(GEN_OFF, {ROW: 2, COLUMN: 9, VALUE: -4}), "row 4: .* gen row 2: PMIN .* above PMAX"),
        (but(AREA_LOAD, {COLUMN: 7}), "row 4: the change CT_TAREALOAD, column 7, CT_REP"),
        (but(AREA_LOAD, {TABLE: 11}), "row 4: the change table 11, column 4, CT_REP"),
        (but(AREA_LOAD, {ROW: 2}), "row 4: .* no demand that could be scaled to 70 MW"),
        (but(AREA_LOAD, {ROW: 5}), "row 4: .* has no area 5"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, words):
    with pytest.raises(InputError, match=words):
        scenarios(tmp_path, [GEN_OFF, BRANCH_OFF, AREA_LOAD, row])


def test_of_several_unsupported_changes_the_first_is_named(tmp_path):
    with pytest.raises(InputError, match="row 1: the change CT_TGENCOST"):
        scenarios(tmp_path, [but(GEN_OFF, {TABLE: 9, COLUMN: -1}), but(GEN_OFF, {TABLE: 1})])


@pytest.mark.parametrize(
    "variables",
    [
        {"chgtab": np.ones((1, 6))},
        {"chgtab": np.ones((1, 8))},
        {"chgtab": np.ones((0, 7))},
        {"chgtab": np.ones((2, 7, 2))},
        {"chgtab": "a table"},
        {"one": [GEN_OFF], "other": [GEN_OFF]},
    ],
)
def test_a_file_without_one_matrix_of_seven_columns_is_refused(tmp_path, variables):
    savemat(tmp_path / "changes.mat", variables)
    with pytest.raises(InputError, match="it gives no change table"):
        read_change_table(tmp_path / "changes.mat")


def test_among_several_variables_the_table_is_chgtab(tmp_path):
    savemat(tmp_path / "changes.mat", {"another": [BRANCH_OFF], "chgtab": [GEN_OFF]})
    assert read_change_table(tmp_path / "changes.mat").tolist() == [GEN_OFF]
