"""A solution drawn on its grid: buses by voltage, branches by loading, and what binds in yellow."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.spatial import KDTree

from meshbench.common.numbers import power
from meshbench.opf.solution import Solution
from meshbench.results.report.plots.layout import bus_places

GRID_HEIGHT = 5.5  # inches, with the scales and the legend
TELLING_LOADING_PCT = 5  # if no branch is loaded more, the flows themselves say more

_ROOM, _MARGIN = np.array([6.9, 4.2]), 0.3  # inches. The drawing's own unit is about an inch too
_BINDS, _CURTAILED, _UNKNOWN = "#FFD92F", "#009E73", "#B9C6D2"
_GREYS = ListedColormap(colormaps["Greys"](np.linspace(0.3, 1, 64))).with_extremes(bad=_UNKNOWN)
_VOLTAGES = colormaps["coolwarm"].with_extremes(bad="white")
_CLOSE = 1e-4  # to a limit: in p.u. of voltage, in radians, or as a share of power
_MOST_STRETCH = 1.75  # of one axis against the other, to fill the room
_LEAST_SPAN = 0.01  # p.u., so that rounding gets no colours
_MOST_NUMBERED, _MOST_SQUARES, _NOTES_OF_A_KIND, _LONGEST_NAME = 150, 60, 4, 24

Entries = dict[str, Any]  # of the legend


class _Note(NamedTuple):
    place: np.ndarray
    text: str
    colour: str = "white"


class _Drawing:
    def __init__(self, axes: Any, solution: Solution) -> None:
        self.axes, self.solution, self.network = axes, solution, solution.network
        branches, room = self.network.branches, _ROOM - 2 * _MARGIN
        places = bus_places(self.network)
        places = places - (places.min(axis=0) + places.max(axis=0)) / 2
        factors = room / np.maximum(np.ptp(places, axis=0), 1e-12)
        self.places = places * np.minimum(factors, _MOST_STRETCH * factors.min())
        self.ends = self.places[np.column_stack([branches.from_bus, branches.to_bus])]
        along = np.linspace(self.ends[:, 0], self.ends[:, 1], 9).reshape(-1, 2)
        self.inked = np.vstack([self.places, along])  # what a text should not hide
        # A bus's size in points. On a map, buses crowd together in towns.
        spacing = 72 * np.median(KDTree(self.places).query(self.places, 2)[0][:, 1])
        self.size = float(np.clip(min(75 / np.sqrt(len(places)), max(spacing, 4.5)), 1.8, 9))
        self.is_dense = self.size < 3
        self.entries: Entries = {}
        self.notes: list[_Note] = []

    def branches(self) -> tuple[Any, str] | None:
        """Gives what its scale of colours needs, if there are flows."""
        table, branches, ends = self.solution.branches, self.network.branches, self.ends
        flow = np.hypot(table.p_from_mw, table.q_from_mvar)
        is_rated = table.loading_pct.max() > TELLING_LOADING_PCT
        load = (table.loading_pct if is_rated else flow).to_numpy()
        scale = Normalize(0, 100 if is_rated else np.nanmax([1e-6, *load]), clip=True)
        widths = np.sqrt(self.size) * (0.25 + 0.95 * np.nan_to_num(load / scale.vmax).clip(0, 1))
        order = np.argsort(np.nan_to_num(load))  # the most loaded of parallel branches is on top
        lines = LineCollection(
            list(ends[order]), array=load[order], cmap=_GREYS, norm=scale, linewidths=widths[order],
            capstyle="round",
        )  # fmt: skip
        self.axes.add_collection(lines)
        if is_rated and np.isnan(load).any():
            self.entries["no rating"] = Line2D([], [], color=_UNKNOWN)

        va = np.radians(self.solution.buses.va_deg.to_numpy())
        angle = va[branches.from_bus] - va[branches.to_bus]
        at_angle = (angle > branches.angle_max - _CLOSE) | (angle < branches.angle_min + _CLOSE)
        at_rating = table.binding.eq(True).to_numpy()
        binds = at_rating | at_angle
        if binds.any():
            width, counted = max(1.3 * self.size, 5), _count(binds, "branch", "branches")
            halos = LineCollection(list(ends[binds]), colors=_BINDS, lw=width, capstyle="round")
            self.axes.add_collection(halos).set_zorder(4.5 if self.is_dense else 1.5)
            self._spots(ends[binds].mean(axis=1), width)  # both ends may have the same coordinates
            self.entries[f"{counted} at or over a limit"] = Patch(color=_BINDS)
        shown = [at for at in order[::-1] if binds[at]] or order[-1:][load[order[-1:]] > 0]
        for at in shown[:_NOTES_OF_A_KIND]:
            state = f"{load[at]:.0f}%" if is_rated else f"{load[at]:.3g} MVA"
            if at_angle[at] and not at_rating[at]:
                state = f"angle {abs(np.degrees(angle[at])):.1f}°"
            ends_at = f"{table.from_bus[at]}–{table.to_bus[at]}"
            name = _called(table.element[at], table.name[at] or ends_at)
            self._note(ends[at].mean(axis=0), f"{name}: {state}", binds[at])
        title = "Loading [% of rating]" if is_rated else "Flow [MVA]"
        return (lines, title) if flow.notna().any() else None

    def dc_lines(self) -> None:
        lines, places = self.network.dc_lines, self.places[self.network.generators.bus]
        for ends in zip(places[lines.from_end], places[lines.to_end], strict=True):
            (self.entries["DC line"],) = self.axes.plot(*np.transpose(ends), "--", color="#7B3294")

    def buses(self) -> tuple[Any, str] | None:
        table, limits, point = self.solution.buses, self.network.buses, self.solution.point
        has_voltages = bool(point and point.has_magnitudes)
        vm = table.vm.to_numpy() if has_voltages else np.full(len(table), np.nan)
        low, high = (vm.min(), vm.max()) if has_voltages else (1.0, 1.0)
        spare = max(_LEAST_SPAN - (high - low), 0) / 2
        style = {
            "cmap": _VOLTAGES, "norm": Normalize(low - spare, high + spare), "plotnonfinite": True,
            "edgecolors": "#333333", "linewidths": 0 if self.is_dense else 0.3, "zorder": 4,
        }  # fmt: skip
        is_free = limits.v_max - limits.v_min > 2 * _CLOSE  # a set point is no limit that binds
        at_upper = vm > limits.v_max + np.where(is_free, -_CLOSE, _CLOSE)
        at_lower = vm < limits.v_min + np.where(is_free, _CLOSE, -_CLOSE)
        binds = at_upper | at_lower
        dots = self.axes.scatter(*self.places[~binds].T, self.size**2, vm[~binds], **style)
        dots.set_visible(has_voltages or not self.is_dense)  # blank dots would only break the lines
        for chosen, marker, side in ((at_upper, "^", "over a"), (at_lower, "v", "under a")):
            if chosen.any():
                area = (1.25 * self.size) ** 2
                self.axes.scatter(*self.places[chosen].T, area, vm[chosen], marker=marker, **style)
                spots = self._spots(self.places[chosen], 2.5 * self.size)
                counted = _count(chosen, "bus", "buses")
                self.entries[f"{counted} at or {side} voltage limit"] = (
                    spots,
                    _mark(marker, "black"),
                )
        if high - low > _CLOSE:
            for at, which in ((vm.argmax(), "highest"), (vm.argmin(), "lowest")):
                text = f"bus {table.id[at]}: {which}, {vm[at]:.3f} p.u."
                self._note(self.places[at], text, binds[at])
        return (dots, "Voltage [p.u.]") if has_voltages else None

    def number_buses(self) -> None:
        """Each number stands on the side of its bus that has the most room, if any has enough."""
        letter, lines = np.clip(self.size - 1.5, 5, 7), KDTree(self.inked)
        taken, steps = self.places, _around([(self.size + 3) / 72])
        for place, number in zip(self.places, self.network.buses.id, strict=True):
            spots = place + steps
            spots = spots[KDTree(taken).query(spots)[0] > (self.size + 2.5) / 72]
            if len(spots):
                taken = np.vstack([taken, spots[lines.query(spots)[0].argmax()]])
                self.axes.text(
                    *taken[-1], number, ha="center", va="center_baseline", color="#444444",
                    size=letter, zorder=5, in_layout=False,
                )  # fmt: skip
        self.inked = np.vstack([self.inked, taken])

    def generators(self) -> None:
        table, network = self.solution.generators, self.network
        places = self.places[network.generators.bus[network.own_generators]]
        is_plant = (network.generators.p_max[network.own_generators] > 0) | (table.p_mw > 0)
        is_curtailed = table.curtailed_mw > _CLOSE * self.solution.available_mw
        is_full = is_plant & (table.p_mw >= (1 - _CLOSE) * table.p_max_mw)
        are_many = is_plant.sum() > _MOST_SQUARES  # then they would hide the voltages
        for name, chosen, colour, width in (
            ("generator", is_plant & ~(is_full | is_curtailed | are_many), "#888888", 0.07),
            ("generator at full power", is_full & (not are_many), "black", 0.13),
            ("curtailed", is_curtailed, _CURTAILED, 0.22),
        ):
            if chosen.any():
                self.axes.plot(
                    *places[chosen].T, "s", color=colour, mfc="none", ms=1.6 * self.size,
                    mew=width * self.size, zorder=3,
                )  # fmt: skip
                self.entries[name] = _mark("s", colour, 7 * width)
        for unit in table[is_curtailed].nlargest(_NOTES_OF_A_KIND, "curtailed_mw").itertuples():
            text = f"{_called(unit.element, unit.name)}: {power(unit.curtailed_mw)} curtailed"
            self.notes.append(_Note(places[unit.Index], text, "#C7EBDD"))

    def write_notes(self) -> None:
        """Each goes to the nearby spot where it hides the least, and no other note."""
        steps, drawn = _around([0.3, 0.5, 0.75, 1.0, 1.4, 1.9]), self.inked
        noted = np.array([note.place for note in self.notes])
        boxes: list[tuple[np.ndarray, np.ndarray]] = []
        for place, text, colour in self.notes:
            half = np.array([0.024 * len(text) + 0.06, 0.1])
            spots = place + steps + np.sign(steps) * [half[0] - 0.1, 0]
            spots = spots.clip(half - _ROOM / 2, _ROOM / 2 - half)
            cost = 4 * np.hypot(*steps.T)
            for points, weight in ((drawn, min(0.5, 900 / len(drawn))), (noted, 50)):
                cost += weight * (abs(spots[:, None] - points) < half + 0.1).all(axis=2).sum(axis=1)
            for middle, other in boxes:
                cost += 1000 * (abs(spots - middle) < half + other).all(axis=1)
            boxes.append((spots[cost.argmin()], half))
            self.axes.plot(*np.transpose([place, boxes[-1][0]]), c="#0072B2", lw=0.5, zorder=5)
            self.axes.text(
                *boxes[-1][0], text, ha="center", va="center", size=7.5, zorder=6, in_layout=False,
                bbox={"boxstyle": "round,pad=0.2", "fc": colour, "ec": "#555555", "lw": 0.4},
            )  # fmt: skip

    def _note(self, place: np.ndarray, text: str, binds: bool) -> None:
        self.notes.append(_Note(place, text, "#FFF2A8" if binds else "white"))

    def _spots(self, places: np.ndarray, size: float) -> Line2D:
        layer = 3.5 if self.is_dense else 1
        self.axes.plot(*places.T, "o", color=_BINDS, ms=max(size, 5), mew=0, zorder=layer)
        return Line2D([], [], ls="", marker="o", color=_BINDS, ms=10)


def draw_grid(figure: Any, solution: Solution, title: str = "") -> None:
    cells = figure.add_gridspec(2, 2, height_ratios=[50, 1], wspace=0.08)
    axes = figure.add_subplot(cells[0, :])
    axes.set_axis_off()
    drawing = _Drawing(axes, solution)
    of_branches, of_buses = drawing.branches(), drawing.buses()
    drawing.dc_lines()
    drawing.generators()
    if len(drawing.places) <= _MOST_NUMBERED:
        drawing.number_buses()
    drawing.write_notes()
    across, up = _ROOM / 2
    axes.set(xlim=(-across, across), ylim=(-up, up), aspect="equal", title=title)
    for column, scale in enumerate([of_buses, of_branches]):
        if scale:
            bar = figure.add_subplot(cells[1, column])
            figure.colorbar(scale[0], bar, orientation="horizontal", label=scale[1])
    if entries := drawing.entries:
        axes.legend(
            entries.values(), entries, loc="upper center", bbox_to_anchor=(0.5, 0.01),
            ncols=len(entries) if len(entries) <= 4 else 3, columnspacing=1.0, handletextpad=0.4,
            handlelength=1.2, borderaxespad=0,
        )  # fmt: skip


def _around(distances: list[float]) -> np.ndarray:
    """Steps of these lengths in twelve directions."""
    steps = np.outer(distances, np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)).ravel()
    return np.column_stack([steps.real, steps.imag])


def _count(chosen: np.ndarray, one: str, several: str) -> str:
    return f"{chosen.sum()} {one if chosen.sum() == 1 else several}"


def _mark(marker: str, colour: str, width: float = 0.6) -> Line2D:
    return Line2D([], [], ls="", marker=marker, color=colour, mfc="none", ms=6, mew=width)


def _called(element: str, name: str) -> str:
    name = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
    return f"{element} ({name})" if name and name not in element.split() else element
