"""The baseline `sdp`: the semidefinite relaxation, on the cliques of a chordal extension.

W = V·Vᴴ has no negative eigenvalue if its block for each clique has none. For a clique of two
buses, that is the cone which every branch has already.
"""

import numpy as np

from meshbench.blueprint.model import Group, Relation, View
from meshbench.branchflow import relaxation
from meshbench.errors import TooLarge
from meshbench.formulations import conic_costs
from meshbench.memory import available_memory_mb
from meshbench.modelling.cliques import chordal_cliques
from meshbench.modelling.formulation import Formulation
from meshbench.modelling.skeleton import Skeleton
from meshbench.network.data import Network
from meshbench.settings import Settings
from meshbench.traits import BASELINES, GAPS, Kind

_BYTES_PER_ENTRY = 80  # measured, of the dense matrix that the solver keeps for each block


def build(network: Network, settings: Settings) -> Skeleton:
    cliques = [clique for clique in chordal_cliques(network) if len(clique) > 2]
    _check_memory(cliques)
    model, pairs = relaxation.relaxed_model(conic_costs.without_other_costs(network), settings)
    conic_costs.add_other_costs(model, network)
    if not cliques:
        return model
    count, buses = len(network.buses), network.buses
    # An entry of W above the diagonal is known by its row times `count`, plus its column.
    places = np.unique(
        np.concatenate([_places(c, count)[np.triu_indices(len(c), 1)] for c in cliques])
    )
    row, column = np.divmod(places, count)
    entries = Group(list(zip(buses.id[row].tolist(), buses.id[column].tolist(), strict=True)))
    most = buses.v_max[row] * buses.v_max[column]
    model.add_variables("wr", entries, 1.0).known_range[:] = -most, most
    model.add_variables("wi", entries).known_range[:] = -most, most
    model.add_rows("product", _joined(pairs, entries, places, count), _same_as_branch)

    diagonal, real, imaginary = map(model.columns, ("V", "wr", "wi"))
    for clique in cliques:
        at = np.searchsorted(places, _places(clique, count)).clip(max=len(places) - 1)
        symmetric = np.where(np.eye(len(clique)), diagonal[clique], real[at])
        model.semidefinite.append(_as_real(symmetric, imaginary[at]))
    return model


def _places(clique: np.ndarray, count: int) -> np.ndarray:
    return np.minimum.outer(clique, clique) * count + np.maximum.outer(clique, clique)


def _joined(pairs: Group, entries: Group, places: np.ndarray, count: int) -> Group:
    """The entries of W whose buses a branch joins."""
    start, end = (pairs.links[side][1] for side in ("sending", "receiving"))
    own = np.minimum(start, end) * count + np.maximum(start, end)
    at = np.flatnonzero(np.isin(own, places))
    links = {"pair": (pairs, at), "entry": (entries, np.searchsorted(places, own[at]))}
    direction = np.where(start[at] < end[at], 1.0, -1.0)
    return Group(
        [pairs.keys[each] for each in at.tolist()], data={"direction": direction}, links=links
    )


def _same_as_branch(joined: View) -> dict[str, Relation]:
    real, imaginary = relaxation.bus_product(joined.pair.first)
    return {"wr": joined.entry.wr == real, "wi": joined.direction * joined.entry.wi == imaginary}


def _as_real(symmetric: np.ndarray, skew: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A + jB as [[A, −B], [B, A]]. That has each eigenvalue twice, so one row and column can go."""
    ones = np.ones(symmetric.shape)
    sign = np.triu(ones) - np.tril(ones)
    columns = np.block([[symmetric, skew], [skew, symmetric]])
    return columns[:-1, :-1], np.block([[ones, -sign], [sign, ones]])[:-1, :-1]


def _check_memory(cliques: list[np.ndarray]) -> None:
    entries = sum((len(clique) * (2 * len(clique) - 1)) ** 2 for clique in cliques)
    needed, available = _BYTES_PER_ENTRY * entries / 2**30, available_memory_mb() / 2**10
    if needed > available:
        raise TooLarge(
            f"not started, as cliques of up to {max(map(len, cliques))} buses would need about "
            f"{needed:.3g} GiB of memory, and {available:.3g} GiB is free; qc needs far less"
        )


FORMULATION = Formulation(
    "sdp",
    "the semidefinite relaxation, on the cliques of a chordal extension",
    "Lavaei and Low, Zero duality gap in optimal power flow problem, "
    "IEEE Trans. Power Systems 27(1), 2012",
    Kind.RELAXATION,
    convex=True,
    build=build,
    read=relaxation.read,
    limit_prices=relaxation.prices,
    remarks=conic_costs.remarks,
    figures=(GAPS,),
    groups=(BASELINES,),
    solver="clarabel",
)
