"""A digest of what a network means, whatever its name, its file, and the release that read it."""

import hashlib
from collections.abc import Sequence

import numpy as np

from meshbench.grid.costs import Polynomial
from meshbench.grid.network import Network

# Stored results depend on these lists, so they must not change.
_ARRAYS = {
    "buses": "demand_p demand_q shunt_g shunt_b v_min v_max is_reference",
    "branches": "from_bus to_bus r x g b tap shift rating angle_min angle_max",
    "generators": "bus p_min p_max q_min q_max q_per_p",
    "dc_lines": "from_end to_end fixed_loss loss_share",
}


def fingerprint(network: Network) -> str:
    """Numbers count to single precision, so that the last digits of arithmetic do not."""
    buses = network.buses
    arrays = [
        getattr(getattr(network, part), name)
        for part, names in _ARRAYS.items()
        for name in names.split()
    ]
    arrays += [[network.base_mva], buses.angle[buses.is_reference]]
    arrays += [
        [side.generator, side.p_weight, side.q_weight, side.bound]
        for side in network.capability_limits
    ]
    for curve in (*network.p_costs, *network.q_costs):
        if isinstance(curve, Polynomial):
            arrays.append(_without_final_zeros(curve.coefficients))
        else:
            arrays.append([np.inf, *np.ravel(curve.segments)])
    # NaN has several codes, and so has 0.
    numbers = np.nan_to_num(np.concatenate([[*map(len, arrays)], *arrays]), nan=-1e30)
    single = numbers.clip(-1e38, 1e38).astype("<f4") + np.float32(0)
    return "p" + hashlib.sha256(single.tobytes()).hexdigest()[:16]


def _without_final_zeros(coefficients: Sequence[float]) -> Sequence[float]:
    """`numpy.trim_zeros` would take most of a fingerprint's time."""
    while len(coefficients) and coefficients[-1] == 0:
        coefficients = coefficients[:-1]
    return coefficients
