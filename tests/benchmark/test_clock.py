"""No run may be quicker because an earlier one has left something of the case behind."""

import gc
import weakref

import numpy as np
import pytest

from meshbench import load_case
from meshbench.benchmark.task import Task
from meshbench.common.settings import Settings
from meshbench.formats.selection import known_formulations
from meshbench.inputs.datasets.base import NO_LABEL
from meshbench.inputs.scenarios.samples import SampleScenario
from meshbench.opf.restore import restore
from meshbench.opf.run import run_formulation


@pytest.mark.parametrize(
    "name", ["exact-1", "approx-3", "elastic", "refined", "soc", "sdp", "dc", "merit", "pypower"]
)
def test_a_run_and_its_restoration_keep_nothing_of_the_case(name):
    gc.freeze()  # so that only what follows is scanned
    network = load_case("case9")
    point = run_formulation(network, known_formulations()[name], Settings()).point
    assert restore(network, point, "mva").status == "solved"
    parts = network, network.buses, network.branches, network.branches.r, network.buses.demand_p
    left = list(map(weakref.ref, parts))
    del network, point, parts
    gc.collect()
    assert [each() for each in left] == [None] * len(left)


def test_a_task_makes_each_sample_of_a_data_set_with_its_own_demand():
    """The last scenario's network is remembered, which must not mix two of them up."""
    network, exact = load_case("case9"), known_formulations()["exact-1"]
    for mw in (10.0, 20.0, 10.0):
        sample = SampleScenario("s", digest=str(mw), demand=np.full((9, 2), mw), label=NO_LABEL)
        made = Task(network, exact, Settings(), (), None, scenario=sample).made().network
        assert made.buses.demand_p * made.base_mva == pytest.approx([mw] * 9)
