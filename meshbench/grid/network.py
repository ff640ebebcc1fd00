"""A network in per unit and radians, with only what is in service, in the file's order."""

from dataclasses import dataclass, fields

import numpy as np

from meshbench.common.settings import LOSSES
from meshbench.grid.costs import CostCurve
from meshbench.grid.tables import CaseTables


@dataclass(frozen=True, eq=False)
class _Elements:
    row: np.ndarray  # position in the case table, counted from 0

    def __post_init__(self) -> None:
        for field in fields(self):
            getattr(self, field.name).flags.writeable = False

    def __len__(self) -> int:
        return len(self.row)


@dataclass(frozen=True, eq=False)
class Buses(_Elements):
    id: np.ndarray
    demand_p: np.ndarray
    demand_q: np.ndarray
    shunt_g: np.ndarray
    shunt_b: np.ndarray
    v_min: np.ndarray
    v_max: np.ndarray
    is_reference: np.ndarray
    angle: np.ndarray  # binding at reference buses only
    island: np.ndarray


@dataclass(frozen=True, eq=False)
class Branches(_Elements):
    """An ideal transformer at the from bus, then a Π-section with g + jb at each end."""

    from_bus: np.ndarray  # positions in `Buses`
    to_bus: np.ndarray
    r: np.ndarray
    x: np.ndarray
    g: np.ndarray
    b: np.ndarray
    tap: np.ndarray
    shift: np.ndarray
    rating: np.ndarray  # infinite where there is none
    angle_min: np.ndarray  # on the difference of the bus angles, without the shift
    angle_max: np.ndarray


@dataclass(frozen=True, eq=False)
class Generators(_Elements):
    """Generators, dispatchable loads as generators of negative power, and ends of DC lines."""

    bus: np.ndarray
    p_min: np.ndarray
    p_max: np.ndarray
    q_min: np.ndarray
    q_max: np.ndarray
    q_per_p: np.ndarray  # a dispatchable load's fixed ratio; NaN for all others


@dataclass(frozen=True, eq=False)
class DcLines(_Elements):
    """Each ties two generators: pg[to_end] = −(1 − loss_share)·pg[from_end] − fixed_loss."""

    from_end: np.ndarray  # positions in `Generators`, which ends with these
    to_end: np.ndarray
    fixed_loss: np.ndarray
    loss_share: np.ndarray


@dataclass(frozen=True)
class CapabilityLimit:
    """A sloped side of a generator's capability curve: p_weight·p + q_weight·q ≤ bound."""

    generator: int
    p_weight: float
    q_weight: float
    bound: float


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    name: str
    base_mva: float
    buses: Buses
    branches: Branches
    generators: Generators
    dc_lines: DcLines
    capability_limits: tuple[CapabilityLimit, ...]
    p_costs: tuple[CostCurve, ...]
    q_costs: tuple[CostCurve, ...]  # empty if reactive power is free
    tables: CaseTables
    digest: str
    warnings: tuple[str, ...]

    @property
    def own_generators(self) -> slice:
        """The generators that are rows of the case's gen table."""
        return slice(len(self.generators) - 2 * len(self.dc_lines))

    def cost(self, p: np.ndarray, q: np.ndarray | None) -> float:
        """The generation cost of a dispatch in $/h."""
        total = sum(curve(power) for curve, power in zip(self.p_costs, p.tolist(), strict=True))
        if q is not None and self.q_costs:
            total += sum(curve(power) for curve, power in zip(self.q_costs, q, strict=True))
        return float(total)

    @property
    def limit(self) -> str:
        """What a branch's rating limits: "mva", "current" or "ampacity"."""
        return self.tables.limit

    @property
    def minimises_losses(self) -> bool:
        """Then the cost curves add up to the losses in MW."""
        return self.tables.objective == LOSSES

    def loss_mw(self, p: np.ndarray) -> float:
        """All that a dispatch generates beyond the demand: in branches, shunts and DC lines."""
        return float(p[self.own_generators].sum() - self.buses.demand_p.sum()) * self.base_mva

    def has_convex_costs(self) -> bool:
        """Each cost counts between its generator's limits only."""
        generators = self.generators
        active = zip(self.p_costs, generators.p_min, generators.p_max, strict=True)
        reactive = zip(self.q_costs, generators.q_min, generators.q_max, strict=False)
        return all(curve.is_convex(low, high) for curve, low, high in (*active, *reactive))

    def __repr__(self) -> str:
        return (
            f"<Network {self.name!r}: {len(self.buses)} buses, "
            f"{self.own_generators.stop} generators, {len(self.branches)} branches>"
        )

    def __deepcopy__(self, memo: dict[int, object]) -> "Network":
        return self  # immutable, so clones of a Pyomo model share it
