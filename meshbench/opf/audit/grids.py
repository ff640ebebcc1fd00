"""Tiny grids with chosen features, each made round an AC point that is drawn first.

The voltages are drawn, the demands follow from the AC equations, and the limits are then put at the
point or round it. So no solver is needed, the point is true to rounding, and any limit can bind.
"""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from meshbench.grid.build import build_network
from meshbench.grid.columns import PIECEWISE, POLYNOMIAL, REFERENCE, Branch, Bus, Gen
from meshbench.grid.network import Network
from meshbench.grid.point import OperatingPoint
from meshbench.grid.tables import tables_from_fields
from meshbench.grid.verify import ac


class Feature(StrEnum):
    """The plain grid is buses 10, 20 and 30 in a row, with a generator at each end and no loss."""

    RESISTANCE = "resistance"
    CHARGING = "line charging"
    TAP = "a tap"
    SHIFT = "a phase shift"
    SHUNT_B = "a bus shunt's susceptance"
    SHUNT_G = "a bus shunt's conductance"
    LOOP = "a loop"
    REVERSED = "a reversed branch"
    PARALLEL = "parallel branches"
    OPPOSITE = "parallel branches in opposite directions"
    MVA = "a rating of apparent power"
    CURRENT = "a rating of current at both ends"
    AMPACITY = "a rating of current at the sending end"
    ANGLE_LIMIT = "angle limits"
    SHARED_BUS = "several generators on a bus"
    CONSUMER = "a generator that can consume"
    OUT_OF_SERVICE = "rows that are out of service"
    BASE = "a base of 10 MVA"
    REFERENCE = "a reference angle other than 0"
    ZERO_R = "a branch without resistance"
    ZERO_X = "a branch without reactance"
    NEGATIVE_X = "a negative reactance"
    NEGATIVE_R = "a negative resistance"
    CONDUCTANCE = "line conductance"
    ANGLE_WINDOW = "angle limits that exclude 0"
    LOAD = "a dispatchable load"
    CAPABILITY = "a capability curve"
    REACTIVE_COST = "a cost of reactive power"
    PIECEWISE = "a piecewise linear cost"


Features = frozenset[Feature]
RATINGS = {Feature.MVA: "mva", Feature.CURRENT: "current", Feature.AMPACITY: "ampacity"}


def own_features(features: Features) -> Features:
    """All grids but the plain one have resistance."""
    return features - {Feature.RESISTANCE} or features


class Room(StrEnum):
    """Where the limits are."""

    WIDE = "on both sides"
    CORNER = "on one side"  # a wrong cut or envelope shows in a corner of a wide box
    TIGHT = "hardly any"  # this sets even the variables whose meaning is not known


class Style(NamedTuple):
    angle_deg: float  # the most across a branch
    reactance: float
    voltage_spread: float
    room: Room
    most_r_per_x: float = 0.9


STYLES = (
    Style(8, 0.1, 0.03, Room.WIDE),
    Style(10, 0.15, 0.06, Room.TIGHT),
    Style(30, 0.3, 0.1, Room.CORNER),
    Style(80, 0.7, 0.1, Room.CORNER),
    Style(1, 0.2, 0.1, Room.CORNER),
    Style(1, 0.1, 0.005, Room.TIGHT),
    Style(20, 0.04, 0.05, Room.TIGHT),
    Style(10, 0.1, 0.1, Room.CORNER),
)
USUAL = STYLES[0]
LIGHT = Style(0.5, 0.1, 0.01, Room.WIDE, most_r_per_x=0.3)

_NUMBERS = np.array([10, 20, 30])
_WIDEST = np.radians(80)  # most formats hold only within ±90°
_LEAST_ROOM = 2e-3


@dataclass(frozen=True)
class Sample:
    network: Network
    point: OperatingPoint  # AC-feasible in it


@cache
def sample(features: Features, style: Style, seed: int, pays_to_waste: bool = False) -> Sample:
    """One seed gives all grids the same numbers, so that they differ by their features only."""
    for attempt in range(100):
        drawn = _Draw(features, style, (seed, attempt), pays_to_waste).sample()
        # A negative resistance is part of some equivalent, which as a whole makes no power.
        if drawn.network.loss_mw(drawn.point.pg) > -1e-9:
            break
    return drawn


class _Draw:
    """The tables are per unit until the end."""

    def __init__(
        self, features: Features, style: Style, seed: tuple[int, int], pays_to_waste: bool
    ) -> None:
        self._has, self._style, self._seed = features.__contains__, style, seed
        self._pays_to_waste = pays_to_waste
        self._base = 10.0 if Feature.BASE in features else 100.0
        self._limit = next((RATINGS[each] for each in features if each in RATINGS), "mva")
        words = "-".join(each.name.lower() for each in sorted(features)) or "plain"
        self._name = f"{words}-{style.angle_deg:g}-{seed[0]}"  # a method may remember by name

    def sample(self) -> Sample:
        branch, conductance = self._branches()
        bus = self._buses(branch)
        gen = self._generators()
        voltage = bus[:, Bus.VM] * np.exp(1j * np.radians(bus[:, Bus.VA]))
        bare = self._network(bus, gen[:1], branch, conductance, None)
        self._balance(bus, gen, ac.needed_generation(bare, voltage))
        self._limit_generators(gen)
        self._limit_branches(branch, bus, bare, voltage)
        network = self._network(bus, gen, branch, conductance, self._costs(gen))
        vm, va = bus[:, Bus.VM], np.radians(bus[:, Bus.VA])
        return Sample(network, OperatingPoint.of(network, gen[:, Gen.PG], gen[:, Gen.QG], vm, va))

    def _random(self, topic: int) -> np.random.Generator:
        return np.random.default_rng([*self._seed, topic])

    def _branches(self) -> tuple[np.ndarray, np.ndarray]:
        has, random = self._has, self._random(0)
        second = (30, 20) if has(Feature.REVERSED) else (20, 30)
        branch = np.zeros((5, Branch.ANGMAX + 1))
        branch[:, :2] = (10, 20), second, (10, 30), (10, 20), (20, 10)
        x = self._style.reactance * random.uniform(0.7, 1.4, 5)
        r = x * random.uniform(0.1, self._style.most_r_per_x, 5) * has(Feature.RESISTANCE)
        if has(Feature.ZERO_R):
            r[0] = 0
        if has(Feature.ZERO_X):
            r[1], x[1] = x[1], 0
        if has(Feature.NEGATIVE_X):
            x[1] *= -0.6
        if has(Feature.NEGATIVE_R):
            r[1] = -0.1 * abs(x[1])
        branch[:, Branch.BR_R], branch[:, Branch.BR_X], branch[:, Branch.BR_STATUS] = r, x, 1
        branch[:, Branch.BR_B] = random.uniform(0.1, 0.6, 5) * has(Feature.CHARGING)
        branch[:, Branch.TAP] = 1 + _either_sign(random, 0.03, 0.1, 5) * has(Feature.TAP)
        branch[:, Branch.SHIFT] = _either_sign(random, 3, 12, 5) * has(Feature.SHIFT)
        conductance = random.uniform(0.02, 0.1, 5) * has(Feature.CONDUCTANCE)
        kept = [True, True, *map(has, (Feature.LOOP, Feature.PARALLEL, Feature.OPPOSITE))]
        return branch[kept], conductance[kept]

    def _buses(self, branch: np.ndarray) -> np.ndarray:
        has, style, random = self._has, self._style, self._random(1)
        bus = np.zeros((3, Bus.VMIN + 1))
        bus[:, Bus.BUS_I], bus[:, Bus.BUS_TYPE] = _NUMBERS, (2, 1, 2)
        bus[:, [Bus.BUS_AREA, Bus.BASE_KV, Bus.ZONE]] = 1, 110, 1
        bus[:, Bus.GS] = random.uniform(0.05, 0.2, 3) * has(Feature.SHUNT_G)
        bus[:, Bus.BS] = _either_sign(random, 0.1, 0.4, 3) * has(Feature.SHUNT_B)

        lowest, highest = random.uniform(0.86, 0.95, 3), random.uniform(1.05, 1.14, 3)
        level = 1 if style == LIGHT else random.uniform(0.98, 1.02)
        if style.room == Room.CORNER:
            vm = np.where(random.random(3) < 0.5, lowest, highest)
        elif style.room == Room.TIGHT:
            vm = random.uniform(0.94, 1.06) + style.voltage_spread * random.uniform(-1, 1, 3)
            below, above = self._rooms(random, 3)
            lowest, highest = vm - below, vm + above
        else:
            vm = level + style.voltage_spread * random.uniform(-0.9, 0.9, 3)
        bus[:, Bus.VM], bus[:, Bus.VMIN], bus[:, Bus.VMAX] = vm, lowest, highest

        reference, angle = (2, 10.0) if has(Feature.REFERENCE) else (0, 0.0)
        bus[reference, Bus.BUS_TYPE] = REFERENCE
        across = _either_sign(random, 0.4, 1, 2) * style.angle_deg
        shifts = branch[:2, Branch.SHIFT] * np.sign(branch[:2, 1] - branch[:2, 0])
        va = -np.cumsum([0, *(across + shifts)])
        room = np.degrees(_WIDEST) - abs(branch[:, Branch.SHIFT]).max() - angle
        va *= min(1, room / np.ptp(va))
        bus[:, Bus.VA] = va - va[reference] + angle
        return bus

    def _generators(self) -> np.ndarray:
        """The first two get their powers later, from the balance."""
        has, random = self._has, self._random(2)
        gen = np.zeros((6, Gen.APF + 1))
        gen[:, Gen.GEN_BUS] = 10, 30, 10, 30, 20, 20
        gen[:, [Gen.VG, Gen.MBASE, Gen.GEN_STATUS]] = 1, 100, 1
        gen[:, Gen.PG] = random.uniform(0.2, 0.7, 6) * (1, 1, 1, 1, -1, -1)
        gen[:, Gen.QG] = _either_sign(random, 0.1, 0.4, 6)
        gen[-1, Gen.QG] = 0.4 * gen[-1, Gen.PG]
        shared = has(Feature.SHARED_BUS)
        return gen[[True, True, shared, shared, has(Feature.CONSUMER), has(Feature.LOAD)]]

    def _balance(self, bus: np.ndarray, gen: np.ndarray, injected: np.ndarray) -> None:
        random, ends = self._random(3), injected[[0, 2]]
        gen[:2, Gen.PG] = np.maximum(ends.real, 0) + random.uniform(0.2, 1, 2)
        gen[:2, Gen.QG] = ends.imag + random.uniform(-0.1, 0.4, 2)
        at = np.searchsorted(_NUMBERS, gen[:, Gen.GEN_BUS])
        bus[:, Bus.PD] = np.bincount(at, gen[:, Gen.PG], 3) - injected.real
        bus[:, Bus.QD] = np.bincount(at, gen[:, Gen.QG], 3) - injected.imag

    def _rooms(self, random: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Give how far the lower and the upper limits lie from some values."""
        rooms = random.uniform(0.5, 1.5, (6, 2))[:count].T
        is_low = (random.random(6) < 0.5)[:count]
        if self._style.room != Room.WIDE:
            rooms = rooms * np.stack([~is_low, is_low])
        below, above = rooms * (_LEAST_ROOM if self._style.room == Room.TIGHT else 1)
        return below, above

    def _limit_generators(self, gen: np.ndarray) -> None:
        random, pg, qg = self._random(4), gen[:, Gen.PG], gen[:, Gen.QG]
        below, above = self._rooms(random, len(gen))
        gen[:, Gen.PMIN] = np.maximum(pg - below, np.where(pg > 0, 0, -np.inf))
        gen[:, Gen.PMAX] = pg + above
        below, above = self._rooms(random, len(gen))
        gen[:, Gen.QMIN], gen[:, Gen.QMAX] = qg - below, qg + above
        if self._has(Feature.LOAD):
            gen[-1, [Gen.PMAX, Gen.QMAX]] = 0
            gen[-1, Gen.QMIN] = gen[-1, Gen.PMIN] * qg[-1] / pg[-1]
        if self._has(Feature.CAPABILITY):  # one side passes through the point
            low, high = qg[0] - 0.4 * (side := self._seed[0] % 2), qg[0] + 0.4 * (1 - side)
            sides = low - 0.05, high + 0.05, low + 0.05, high - 0.05
            gen[0, Gen.PC1 : Gen.QC2MAX + 1] = pg[0] - 0.2, pg[0] + 0.2, *sides

    def _limit_branches(
        self, branch: np.ndarray, bus: np.ndarray, bare: Network, voltage: np.ndarray
    ) -> None:
        random, count, room = self._random(5), len(branch), self._style.room
        binds = (random.random(5)[:count] < (1 if room == Room.TIGHT else 0.7)) & (
            room != Room.WIDE
        )
        margin = np.where(binds, 1, random.uniform(1.2, 2, 5)[:count])
        if any(map(self._has, RATINGS)):
            powers = ac.terminal_powers(bare, voltage)
            flow = ac.limited_flow(bare, bus[:, Bus.VM], powers, self._limit)
            branch[:, Branch.RATE_A] = margin * flow
        across = bus[bare.branches.from_bus, Bus.VA] - bus[bare.branches.to_bus, Bus.VA]
        near = across * margin
        far = -near * np.where(random.random(5) < 0.3, 1, random.uniform(0.2, 3, 5))[:count]
        if self._has(Feature.ANGLE_WINDOW):
            far = across * (0.98 if room == Room.TIGHT else 0.5)
            if self._seed[0] % 2 and room != Room.WIDE:  # the limit nearer 0 binds
                near, far = across * across / far, across
        if self._has(Feature.ANGLE_LIMIT) or self._has(Feature.ANGLE_WINDOW):
            most = 85 - abs(branch[:, [Branch.SHIFT]])
            limits = np.sort(np.column_stack([near, far]), axis=1)
            branch[:, [Branch.ANGMIN, Branch.ANGMAX]] = np.clip(limits, -most, most)

    def _costs(self, gen: np.ndarray) -> np.ndarray:
        """Marginal costs at the point are alike, so that each term moves the optimum."""
        random, count = self._random(6), len(gen)
        square, slope, fixed = random.uniform((0.02, 25, 50), (0.06, 35, 300), (6, 3))[:count].T
        mw = gen[:, Gen.PG] * self._base
        square *= 100 / self._base / np.maximum(gen[:, Gen.PG], 1)
        linear = slope - 2 * square * mw
        if self._pays_to_waste:
            linear[self._seed[0] % 2] -= 200
        costs = np.zeros((2 * count, 12))
        costs[:, :4] = POLYNOMIAL, 0, 0, 3
        costs[:count, 4:7] = np.column_stack([square, linear, fixed])
        costs[count:, 4:7] = square[:, None] * (1, 20, 100)  # (q + 10)², so never negative
        if self._has(Feature.PIECEWISE):
            powers = mw[0] * np.array([0, 0.7, 1.2, 2])
            costs[0, :4] = PIECEWISE, 0, 0, 4
            costs[0, 4:] = np.column_stack([powers, np.polyval(costs[0, 4:7], powers)]).ravel()
        return costs if self._has(Feature.REACTIVE_COST) else costs[:count]

    def _network(
        self,
        bus: np.ndarray,
        gen: np.ndarray,
        branch: np.ndarray,
        conductance: np.ndarray,
        costs: np.ndarray | None,
    ) -> Network:
        bus, gen, branch = bus.copy(), gen.copy(), branch.copy()
        bus[:, Bus.PD : Bus.BS + 1] *= self._base
        gen[:, Gen.PG : Gen.QMIN + 1] *= self._base
        gen[:, Gen.PMAX : Gen.QC2MAX + 1] *= self._base
        branch[:, Branch.RATE_A] *= self._base
        if costs is None:  # only the branches count yet, and the reference needs a generator
            gen[0, Gen.GEN_BUS] = bus[bus[:, Bus.BUS_TYPE].argmax(), Bus.BUS_I]
        elif self._has(Feature.OUT_OF_SERVICE):
            costs = np.insert(costs, np.arange(0, len(costs), len(gen)), costs[1], axis=0)
            gen, branch = np.vstack([gen[1], gen]), np.vstack([branch[1], branch])
            gen[0, Gen.GEN_STATUS], branch[0, Branch.BR_STATUS] = 0, 0
            conductance = np.append(0, conductance)
        fields = {"baseMVA": np.array(self._base), "bus": bus, "gen": gen, "branch": branch}
        fields |= {"branch_g": conductance} | ({} if costs is None else {"gencost": costs})
        tables = replace(tables_from_fields(fields, self._name), limit=self._limit)
        return build_network(tables, self._name)


def _either_sign(random: np.random.Generator, least: float, most: float, count: int) -> np.ndarray:
    return random.uniform(least, most, count) * np.where(random.random(count) < 0.5, -1, 1)
