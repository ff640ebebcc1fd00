"""The baseline `sdp`: the semidefinite relaxation, on the cliques of a chordal extension.

Let W be the matrix of the products of the complex bus voltages, W[i, k] = V_i·conj(V_k). The AC
equations are linear in W. W comes from voltages exactly if it is positive semidefinite and has rank
1, and this relaxation drops the rank.

Few entries of W appear in the equations. The others can be filled in to make W semidefinite if the
block of each clique is semidefinite. For a clique of two buses, that is the cone which `soc` has
already. So this model is `soc`, with one block for each larger clique.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial as Curve
from scipy.sparse import csc_array, eye_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from meshbench.common.processes import available_memory_mb
from meshbench.common.settings import Settings
from meshbench.common.traits import BASELINES, GAPS, Kind
from meshbench.errors import TooLarge
from meshbench.formats.base import Formulation
from meshbench.formats.others import soc
from meshbench.formats.parts.readout import Readout
from meshbench.formats.parts.skeleton import Skeleton
from meshbench.grid.costs import CostCurve, Piecewise, Polynomial
from meshbench.grid.network import Network
from meshbench.solvers.builders.blueprint import Group, Relation, View

_BYTES_PER_ENTRY = 80  # measured, of the dense matrix that the solver keeps for each block


def build(network: Network, settings: Settings) -> Skeleton:
    cliques = [clique for clique in chordal_cliques(network) if len(clique) > 2]
    _refuse_if_too_large(cliques)
    model = soc.build(_without_other_costs(network), settings)
    _add_other_costs(model, network)
    if cliques:
        entries = _Entries(cliques, len(network.buses))
        _add_entries_of_w(model, entries)
        _tie_entries_to_branches(model, entries)
        _add_blocks(model, entries, cliques)
    return model


def remarks(solved: Readout) -> list[str]:
    if solved.network.has_convex_costs():
        return []
    return ["it minimises the convex hull of each cost, so its dispatch may be far from cheapest"]


def chordal_cliques(network: Network) -> list[np.ndarray]:
    """List the maximal cliques of a chordal graph that holds the grid, as sorted bus positions.

    Eliminating buses by minimum degree fills the graph in to a chordal one. SuperLU does that to
    the Laplacian, in which nothing cancels, and each column of its factor is then a clique.
    """
    count, ends = len(network.buses), (network.branches.from_bus, network.branches.to_bus)
    graph = csc_array((np.ones(len(network.branches)), ends), (count, count))
    matrix = csc_array(laplacian(graph + graph.T) + 1e-6 * eye_array(count))
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    lower, bus = factors.L.sorted_indices(), np.argsort(factors.perm_c)
    sizes = np.diff(lower.indptr)
    children = np.flatnonzero(sizes > 1)
    parents = lower.indices[lower.indptr[children] + 1]
    contained = parents[sizes[children] > sizes[parents]]
    columns = np.split(bus[lower.indices], lower.indptr[1:-1])
    return [np.sort(columns[at]) for at in np.setdiff1d(np.arange(count), contained)]


class _Entries:
    """The places above a matrix's diagonal whose two buses share a clique, in sorted order."""

    def __init__(self, cliques: list[np.ndarray], buses: int) -> None:
        self._buses = buses
        in_cliques = []
        for clique in cliques:
            row, column = np.triu_indices(len(clique), 1)
            in_cliques.append(self._key(clique[row], clique[column]))
        self._keys = np.unique(np.concatenate(in_cliques))
        self.row, self.column = np.divmod(self._keys, buses)

    def position(self, i: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Find the entries that join buses i and k, in either order, or -1 where there is none."""
        keys = self._key(i, k)
        found = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return np.where(self._keys[found] == keys, found, -1)

    def _key(self, i: np.ndarray, k: np.ndarray) -> np.ndarray:
        return np.minimum(i, k) * self._buses + np.maximum(i, k)


def _add_entries_of_w(model: Skeleton, entries: _Entries) -> None:
    """W[i, k] = wr + j·wi above the diagonal. On the diagonal, W[i, i] is the variable V."""
    buses, i, k = model.network.buses, entries.row, entries.column
    keys = list(zip(buses.id[i].tolist(), buses.id[k].tolist(), strict=True))
    group = Group(keys, element="entry")
    most = buses.v_max[i] * buses.v_max[k]
    for name, start in (("wr", 1.0), ("wi", 0.0)):
        model.add_variables(name, group, start).known_range[:] = -most, most


def _tie_entries_to_branches(model: Skeleton, entries: _Entries) -> None:
    """Where a branch joins two buses, its flows give the product of their voltages."""
    pairs = model.groups["pairs"]
    start, end = (pairs.links[side][1] for side in ("sending", "receiving"))
    position = entries.position(start, end)
    joined = np.flatnonzero(position >= 0)
    group = Group(
        [pairs.keys[at] for at in joined.tolist()],
        data={"direction": np.where(start < end, 1.0, -1.0)[joined]},  # W[k, i] = conj(W[i, k])
        links={"pair": (pairs, joined), "entry": (model.variables["wr"].group, position[joined])},
        element="joined pair",
    )
    model.add_rows("product", group, _same_as_branch)


def _same_as_branch(joined: View) -> dict[str, Relation]:
    """an entry of W is the product of the voltages that its branch's flows give"""
    real, imaginary = soc.bus_product(joined.pair.first)
    return {"wr": joined.entry.wr == real, "wi": joined.direction * joined.entry.wi == imaginary}


def _add_blocks(model: Skeleton, entries: _Entries, cliques: list[np.ndarray]) -> None:
    """A clique's block A + jB is semidefinite if the real matrix [[A, −B], [B, A]] is.

    That matrix has each eigenvalue twice, so its last row and column can go. A model states a
    matrix as the variable in each place and a weight for it.
    """
    of_v, of_wr, of_wi = map(model.columns, ("V", "wr", "wi"))
    for clique in cliques:
        position = entries.position(clique[:, None], clique[None, :])
        in_a = np.where(np.eye(len(clique), dtype=bool), of_v[clique], of_wr[position])
        in_b = of_wi[position]
        weights_a = np.ones(position.shape)
        weights_b = np.triu(weights_a, 1) - np.tril(weights_a, -1)  # B is skew, with a 0 diagonal
        variables = np.block([[in_a, in_b], [in_b, in_a]])
        weights = np.block([[weights_a, -weights_b], [weights_b, weights_a]])
        model.semidefinite.append((variables[:-1, :-1], weights[:-1, :-1]))


def _refuse_if_too_large(cliques: list[np.ndarray]) -> None:
    entries = sum((len(clique) * (2 * len(clique) - 1)) ** 2 for clique in cliques)
    needed, available = _BYTES_PER_ENTRY * entries / 2**30, available_memory_mb() / 2**10
    if needed > available:
        raise TooLarge(
            f"not started, as cliques of up to {max(map(len, cliques))} buses would need about "
            f"{needed:.3g} GiB of memory, and {available:.3g} GiB is free; qc needs far less"
        )


# Clarabel takes convex quadratic costs only. With any other, a generator's power becomes its lowest
# value plus many short pieces, each with a quadratic cost of its own. A convex curve is met at the
# ends of each piece, and is nowhere below them. Any other curve is replaced by its convex hull.

_REACH = 10  # times all demand. Beyond it, one straight piece serves for a limit of 99999 MW
_FIRST_PIECE = 1e-4  # of the range
_GROWTH = 1.05  # from one piece to the next, so that each is short beside the power there


class _Pieces(NamedTuple):
    """Each adds a power t between `lower` and `upper`, and costs slope·t + square·t²."""

    lower: np.ndarray
    upper: np.ndarray
    slope: np.ndarray
    square: np.ndarray


def _without_other_costs(network: Network) -> Network:
    """With only the costs that the solver takes as they are."""

    def kept(curves: tuple[CostCurve, ...]) -> tuple[CostCurve, ...]:
        return tuple(curve if _is_conic(curve) else Polynomial(()) for curve in curves)

    return replace(network, p_costs=kept(network.p_costs), q_costs=kept(network.q_costs))


def _add_other_costs(model: Skeleton, network: Network) -> None:
    reach = _REACH * (abs(network.buses.demand_p).sum() + abs(network.buses.demand_q).sum()) or 1.0
    for power, curves in (("pg", network.p_costs), ("qg", network.q_costs)):
        others = {
            at: curve
            for at, curve in enumerate(curves)
            if isinstance(curve, Polynomial) and not _is_conic(curve)
        }
        if others:
            _add_in_pieces(model, power, others, reach)


def _is_conic(curve: CostCurve) -> bool:
    if isinstance(curve, Piecewise):
        return True
    return not any(curve.coefficients[3:]) and curve.is_convex(-np.inf, np.inf)


def _add_in_pieces(
    model: Skeleton, power: str, curves: dict[int, Polynomial], reach: float
) -> None:
    generators, limits = model.groups["generators"], model.variables[power]
    firsts, of_generators = [], []
    for at, curve in curves.items():
        points = _breakpoints(limits.lower[at], limits.upper[at], reach)
        firsts.append((points[0], curve(points[0])))
        of_generators.append(_pieces(curve, points, limits.lower[at], limits.upper[at]))
    joined = _Pieces(*map(np.concatenate, zip(*of_generators, strict=True)))
    owner = np.repeat(np.arange(len(curves)), [len(each.slope) for each in of_generators])

    pieces = Group(range(len(owner)), data={"slope": joined.slope, "square": joined.square})
    name, size = f"{power}_piece", np.minimum(joined.upper - joined.lower, model.sizes.power)
    model.add_variables(name, pieces, 0, joined.lower, joined.upper, size)
    first, first_cost = np.array(firsts).T
    owners = Group(
        [generators.keys[at] for at in curves],
        data={"first": first, "first_cost": first_cost},
        links={"generator": (generators, np.array(list(curves)))},
        members={"pieces": (pieces, owner)},
    )
    model.add_rows(
        f"{power}_pieces",
        owners,
        lambda g: getattr(g.generator, power) - sum(getattr(t, name) for t in g.pieces) == g.first,
        scale=model.sizes.power,
    )
    model.add_cost(owners, lambda g: g.first_cost)
    model.add_cost(pieces, lambda t: t.slope * getattr(t, name) + t.square * getattr(t, name) ** 2)


def _breakpoints(lowest: float, highest: float, reach: float) -> np.ndarray:
    """They are closest together at the power nearest to zero."""
    middle = np.clip(0, lowest, highest)
    lowest, highest = max(lowest, middle - reach), min(highest, middle + reach)
    count = int(np.log(1 / _FIRST_PIECE) / np.log(_GROWTH))
    shares = np.geomspace(_FIRST_PIECE, 1, count)
    below, above = middle + shares * (lowest - middle), middle + shares * (highest - middle)
    return np.unique(np.concatenate([below, [middle], above]))


def _pieces(cost: Polynomial, points: np.ndarray, lowest: float, highest: float) -> _Pieces:
    curve = Curve(cost.coefficients)
    is_convex = len(points) == 1 or cost.is_convex(points[0], points[-1])
    if not is_convex:
        points = _on_lower_hull(points, curve(points))
    length = np.diff(points)
    chord = np.diff(curve(points)) / length
    # A parabola through a piece's ends lies below the curve if it bends at least as much.
    square = _most(curve.deriv(2), points) / 2 if is_convex else np.zeros(len(length))
    rows = np.column_stack(
        [np.zeros(len(length)), length, chord - square * length, square]
    ).tolist()
    first_slope, last_slope = curve.deriv()(points[[0, -1]]) if is_convex else chord[[0, -1]]
    if points[0] - lowest > 1e-9:
        rows.append([lowest - points[0], 0, first_slope, 0])
    if highest - points[-1] > 1e-9:
        rows.append([0, highest - points[-1], last_slope, 0])
    return _Pieces(*np.reshape(rows, (-1, 4)).T)


def _most(curve: Curve, points: np.ndarray) -> np.ndarray:
    """Give a polynomial's largest value between each two neighbouring points."""
    left, right = points[:-1], points[1:]
    turns = [np.clip(root.real, left, right) for root in curve.trim().deriv().roots()]
    return np.max([curve(place) for place in (left, right, *turns)], axis=0)


def _on_lower_hull(powers: np.ndarray, costs: np.ndarray) -> np.ndarray:
    hull = [0]
    while (at := hull[-1]) < len(powers) - 1:
        slopes = (costs[at + 1 :] - costs[at]) / (powers[at + 1 :] - powers[at])
        hull.append(at + 1 + int(slopes.argmin()))
    return powers[hull]


FORMULATION = Formulation(
    "sdp",
    "the semidefinite relaxation, on the cliques of a chordal extension",
    "lavaei2012",
    Kind.RELAXATION,
    convex=True,
    build=build,
    read=soc.read,
    limit_prices=soc.prices,
    remarks=remarks,
    figures=(GAPS,),
    groups=(BASELINES,),
    solver="clarabel",
)
