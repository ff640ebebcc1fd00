"""Small random grids, on which proofs are put to the test."""

import numpy as np
from support import edited, load

from meshbench.grid.columns import Branch, Bus, Gen


def awkward_grid(seed):
    """A ring of three to five buses with a chord, and everything that has broken a proof."""
    random = np.random.default_rng(seed)
    count = random.integers(3, 6)
    numbers = np.arange(count) + 1
    bus = np.tile([0.0, 2, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9], (count, 1))
    bus[:, 0], bus[0, 1] = numbers, 3
    bus[:, 2:4] = random.uniform(0, 1, (count, 2)) * [80, 20]
    if random.random() < 0.2:
        bus[1, [Bus.BUS_TYPE, Bus.VA]] = 3, random.choice([5, 365, -358])

    ends = np.column_stack([np.append(numbers, 1), np.append(np.roll(numbers, -1), 3)])
    ends = ends[: random.integers(count - 1, count + 2)]
    branch = np.tile([0.0] * 8 + [1, 0, 1, -360, 360], (len(ends), 1))
    branch[:, :2], branch[:, 2:4] = ends, random.uniform([0.005, 0.05], [0.1, 0.6], (len(ends), 2))
    branch[:, Branch.RATE_A] = random.choice([0, 0, 60, 150, 1e8, 1e9], len(ends))
    shifted = random.integers(len(ends))
    branch[shifted, Branch.SHIFT] = shift = random.choice([0, 5, 30, -60, 90, 150, 180, -180])
    branch[shifted, 11:] = random.choice([20, 100, 720]) * np.array([-1, 1]) + shift

    gen = np.zeros((count + 2, 21))
    gen[:, 0], gen[:, 3:8] = np.append(numbers, [2, 3]), [900, -900, 1, 100, 1]
    gen[:, Gen.PMAX] = random.choice([40, 150, 400], len(gen))
    gen[:, Gen.PMIN] = gen[:, Gen.PMAX] * random.choice([0, 0, 0, 0, 0.8], len(gen))
    gencost = np.tile([2.0, 0, 0, 3, 0, 0, 0], (len(gen), 1))
    gencost[:, 4] = random.choice([0, 0.02], len(gen))
    gencost[:, 5] = random.choice([-20, 10, 25, 40, 60, 1e4, 1e6], len(gen))
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return edited(load("case9"), **tables, branch_g=np.zeros(len(branch)))
