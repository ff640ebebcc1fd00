"""PSS/E has a transformer's magnetising admittance at its first bus, before any ratio."""

import numpy as np
import pytest
from raw_sample import raw_text, sample

import meshbench
from meshbench.grid.verify.ac import bus_admittance


@pytest.mark.parametrize("ratio", ["0.9", "1.1"])
def test_three_windings_draw_it_at_the_first_bus_whatever_the_ratio(tmp_path, ratio):
    def with_magnetising(g, b):
        records = sample()
        records["transformer"][1] |= {"CM": "1", "MAG1": g, "MAG2": b, "WINDV1": ratio}
        path = tmp_path / f"grid{g}.raw"
        path.write_text(raw_text(records, 33))
        return meshbench.load_case(path)

    without, network = with_magnetising("0", "0"), with_magnetising("0.002", "-0.03")
    added = (bus_admittance(network) - bus_admittance(without)).toarray()
    expected = np.diag(np.where(network.buses.id == 2, 0.002 - 0.03j, 0))
    np.testing.assert_allclose(added, expected, atol=1e-10)
