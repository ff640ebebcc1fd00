"""Of the constraints that could be to blame, keep those that use what the faulty grid adds."""

from dataclasses import replace

import numpy as np

from meshbench.common.settings import Settings
from meshbench.formats.base import Formulation
from meshbench.grid.build import edited
from meshbench.grid.columns import Branch, Bus
from meshbench.grid.network import Network
from meshbench.opf.audit.findings import Fault
from meshbench.opf.audit.fit import Probe
from meshbench.opf.audit.grids import RATINGS, USUAL, Feature, Features, own_features, sample

_ANGLES = "branch", [Branch.ANGMIN, Branch.ANGMAX]
_COLUMNS = {
    Feature.RESISTANCE: ("branch", [Branch.BR_R]),
    Feature.CHARGING: ("branch", [Branch.BR_B]),
    Feature.TAP: ("branch", [Branch.TAP]),
    Feature.SHIFT: ("branch", [Branch.SHIFT]),
    Feature.SHUNT_B: ("bus", [Bus.BS]),
    Feature.SHUNT_G: ("bus", [Bus.GS]),
    Feature.ANGLE_LIMIT: _ANGLES,
    Feature.ANGLE_WINDOW: _ANGLES,
    **dict.fromkeys(RATINGS, ("branch", [Branch.RATE_A])),
}


def with_suspects(fault: Fault, formulation: Formulation, features: Features) -> Fault:
    """If no suspect uses the feature, one has forgotten it, and all stay."""
    if not fault.suspects:
        return fault
    network, users = sample(features, USUAL, 0).network, set()
    before = _fingerprints(formulation, network)
    for feature in own_features(features) & _COLUMNS.keys():
        name, columns = _COLUMNS[feature]
        table = getattr(network.tables, name).copy()
        table[:, columns] *= 1.01
        after = _fingerprints(formulation, edited(network, **{name: table}))
        users |= {
            each
            for each, numbers in before.items()
            if len(after.get(each, ())) != len(numbers)
            or not np.allclose(after[each], numbers, 1e-9)
        }
    suspects = tuple(each for each in fault.suspects if each in users)
    return replace(fault, suspects=suspects or fault.suspects)


def _fingerprints(formulation: Formulation, network: Network) -> dict[str, list[float]]:
    return Probe(formulation, network, formulation.obeyed(Settings(network.limit))).fingerprints()
