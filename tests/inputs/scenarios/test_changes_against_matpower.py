"""Every kind of change, against MATPOWER's `apply_changes` and `scale_load` under Octave."""

from itertools import product

import numpy as np
import pytest
from scipy.io import loadmat, savemat
from support import ROOT, load, needs, octave, solved

import meshbench
from meshbench.grid.columns import Branch, Gen

FAULTS = ROOT / "cases" / "faults"
REP, REL, ADD = 1, 2, 3
# case30 has three areas. This adds taps, dispatchable loads, and piecewise and reactive costs.
CASE = """function mpc = mixed
mpc = loadcase('case30');
mpc.branch([11 12], 9) = [0.98; 1];
mpc.gen(7:9, :) = mpc.gen(1:3, :);
mpc.gen(7:9, [1:5 8:10]) = [7 -4 -1 0 -2 1 0 -8; 21 -6 0 0 0 1 0 -6; 7 -1 0 0 0 0 0 -3];
mpc.gencost(1:18, 1:10) = ones(18, 1) * [2 0 0 3 0.02 2 5 0 0 0];
mpc.gencost(2, :) = [1 0 0 3 0 0 40 80 80 240];
mpc.gencost(8, :) = [1 0 0 3 -6 -90 -3 -60 0 0];
"""
SCRIPT = """
mpc = loadcase('mixed'); load('changes.mat'); labels = unique(chgtab(:, 1));
for label = labels', c = apply_changes(label, mpc, chgtab);
  bus(:, :, label) = c.bus; gen(:, :, label) = c.gen;
  branch(:, :, label) = c.branch; gencost(:, :, label) = c.gencost; end
c = scale_load(0.5, mpc);
bus(:, :, end + 1) = c.bus; gen(:, :, end + 1) = c.gen;
branch(:, :, end + 1) = c.branch; gencost(:, :, end + 1) = c.gencost;
save('-v7', 'theirs.mat', 'bus', 'gen', 'branch', 'gencost');
"""


def single_changes():
    """Each is table, row, column, kind and value, and leaves a valid case."""
    cells = {
        (1, 4): {3: 12, 4: 3, 5: 1, 6: 2, 12: 1.2, 13: 0.8},
        (2, 5): {4: 90, 5: -30, 9: 95, 10: 0, 17: 4},
        (3, 6): {3: 0.01, 4: 0.2, 5: 0.01, 6: 70, 7: 80, 9: 1.02, 10: 2, 12: -50, 13: 50},
    }
    for (plain, by_area), columns in cells.items():
        places = [(plain, 0), (plain, 2), (by_area, 1), (by_area, 3)]
        for place, (column, value) in product(places, columns.items()):
            yield from ([*place, column, *how] for how in ((REP, value), (REL, 1.03)))
            if (plain, column) not in ((2, 5), (2, 10)):
                yield [*place, column, ADD, 0.01]
    for place in [(7, 0), (7, 7), (7, 21), (8, 1), (8, 3)]:
        for column, sign in product(range(1, 7), (1, -1)):
            for how in (REP, 300), (REL, 0.7), (ADD, 9):
                yield [*place, sign * column, *how]
    for place in [(9, 0), (9, 2), (9, 12), (10, 1)]:
        yield from ([*place, axis, kind, 1.5] for axis in (-1, -2) for kind in (REL, ADD))
        yield from ([*place, 6, kind, 1.5] for kind in (REP, REL, ADD))
    yield from ([2, 3, 8, REL, 0], [5, 2, 8, REP, 0], [3, 5, 11, ADD, -1], [6, 2, 11, REP, 1])


@pytest.mark.slow
@needs("octave-cli")
def test_all_changes_give_matpowers_tables(tmp_path):
    labels = [[change] for change in single_changes()]
    # The order matters: a dispatchable load is scaled only while it is in service.
    on, off, more = [2, 9, 8, REP, 1], [2, 7, 8, REP, 0], [7, 7, -1, REP, 50]
    labels += [[on, more], [more, on], [off, more], [more, off], [[1, 7, 3, ADD, 5], more, more]]
    labels += [[[7, 0, 1, REL, 1.2], [8, 1, 4, ADD, 5], [9, 0, -2, ADD, 3], [9, 0, -2, REL, 2]]]
    rows = [[label, 0, *change] for label, own in enumerate(labels, start=1) for change in own]
    savemat(tmp_path / "changes.mat", {"chgtab": np.array(rows, float)})
    (tmp_path / "mixed.m").write_text(CASE)
    octave(SCRIPT, tmp_path)
    theirs, case = loadmat(tmp_path / "theirs.mat"), meshbench.load_case(tmp_path / "mixed.m")
    taps = theirs["branch"][:, Branch.TAP]
    taps[taps == 0] = 1
    ours = meshbench.scenarios(case, tmp_path / "changes.mat")
    for at, network in enumerate([*ours, meshbench.vary_case(case, load_scale=0.5)]):
        for name in ("bus", "gen", "branch", "gencost"):
            found, right = getattr(network.tables, name), theirs[name][:, :, at]
            if at == len(labels) and name == "gen":  # a load scale is for idle loads too
                right[8, [Gen.PG, Gen.PMIN]] /= 2
            if name == "gencost":  # MATPOWER also shifts the zeros that fill a row
                right = np.where((found[:, :1] == 2) & (np.arange(10) > 6), found, right)
            np.testing.assert_allclose(found, right, 1e-12, 1e-12, err_msg=f"{labels[at:][:1]}")


def test_the_costs_of_a_relative_load_and_a_generators_limit():
    found = meshbench.scenarios(load(FAULTS / "small_grid.m"), FAULTS / "change_table.m")
    costs = [solved(each, limit="mva").objective for each in found]
    assert costs == pytest.approx([3921.9556, 3952.1162], abs=2e-3)
