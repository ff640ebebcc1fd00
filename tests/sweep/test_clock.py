"""No run may be quicker because an earlier one has left something of the case behind."""

import gc
import weakref

import pytest

from meshbench import load_case
from meshbench.formulations.selection import known_formulations
from meshbench.single_run.restore import restore
from meshbench.single_run.run import run_formulation
from meshbench.terms.settings import Settings


@pytest.mark.parametrize(
    "name", ["exact-1", "approx-3", "elastic", "refined", "soc", "sdp", "dc", "merit", "pypower"]
)
def test_a_run_and_its_restoration_keep_nothing_of_the_case(name):
    network = load_case("case9")
    point = run_formulation(network, known_formulations()[name], Settings()).point
    assert restore(network, point, "mva").status == "solved"
    parts = network, network.buses, network.branches, network.branches.r, network.buses.demand_p
    left = list(map(weakref.ref, parts))
    del network, point, parts
    gc.collect()
    assert [each() for each in left] == [None] * len(left)
