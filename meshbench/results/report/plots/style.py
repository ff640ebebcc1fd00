"""The look that all plots share: their frames, their lines, and their saving."""

import io
import logging
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from meshbench.common.columns import NEARER_ZERO, Column
from meshbench.common.traits import OWN, Kind
from meshbench.results.analysis.results import Results

WIDTHS = {"column": 3.48, "page": 7.13}  # in inches, just within those of IEEEtran

# Paul Tol's "muted" scheme, which colour-blind readers can tell apart, and black.
CASE_COLOURS = (
    "#332288", "#CC6677", "#117733", "#DDAA33", "#66BBEE",
    "#882255", "#44AA99", "#999933", "#AA4499", "#000000",
)  # fmt: skip
MARKERS = "os^vDPX<>*"
_HIGHLIGHT = "#CC3311"
_DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)))
_COLOURS = {  # by family, or else by kind
    "exact": "#0072B2", "approx": "#E69F00", "penalized": "#009E73", OWN: "#7B3294",
    (Kind.EXACT, True): "#CC79A7", (Kind.EXACT, False): "#56B4E9", Kind.RELAXATION: "#D55E00",
    Kind.APPROXIMATION: "#999999", Kind.REFERENCE: "#000000",
}  # fmt: skip

ROW, _AXIS = 0.125, 0.45  # inches
TALLEST = 7.6  # without a legend and a caption, on a page of IEEEtran
_NAMES = 1.0  # inches for the formats' names
_MOST_LINES = 14
_DPI = 200
_STEPS = ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
_SETTINGS: Any = {
    # Like the Times of IEEE's papers. The second has the letters that the first lacks.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 8,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "grid.color": "#E6E6E6",
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "text.hinting": "none",  # as in the PDF; at this resolution it only takes time
    "text.parse_math": False,  # a case's name may hold dollar signs
}


@contextmanager
def plot_style(width: str = "page") -> Iterator[None]:
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        matplotlib.rcParams["figure.figsize"] = WIDTHS[width], 3
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def is_drawable(letter: str) -> bool:
    if letter.isascii():
        return True
    files = (findfont(FontProperties(family=name)) for name in _SETTINGS["font.family"])
    return any(get_font(file).get_char_index(ord(letter)) for file in files)


def figure_width() -> float:
    return matplotlib.rcParams["figure.figsize"][0]


def _is_narrow() -> bool:
    return figure_width() < WIDTHS["page"]


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot is in use."""
        self.savefig(image := io.BytesIO(), format="png", dpi=130)
        return image.getvalue()


def new_figure(
    height: float, rows: int = 1, columns: int = 1, width: float | None = None, **sharing: Any
) -> tuple[Figure, Any]:
    figure = _NotebookFigure(figsize=(width or figure_width(), height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()


def panels_in_a_line(count: int, across: str) -> tuple[Figure, Any]:
    """Panels that share their x axis: side by side on a page, and stacked in a column."""
    if _is_narrow():
        figure, panels = new_figure(1.5 * count + 0.4, rows=count, sharex=True)
    else:
        figure, panels = new_figure(2.6, columns=count, sharex=True)
    for axes in panels[-1:] if _is_narrow() else panels:
        axes.set_xlabel(across)
    return figure, panels


def line_style(index: int, colour: str) -> dict[str, Any]:
    """One of twenty styles, which differ in their markers and so need no colour."""
    is_hollow = index // len(MARKERS) % 2
    return {
        "color": colour,
        "marker": MARKERS[index % len(MARKERS)],
        "markerfacecolor": "white" if is_hollow else colour,
        "markeredgewidth": 0.6,
        "linestyle": _DASHES[(index + index // len(MARKERS)) % len(_DASHES)],
        "linewidth": 0.9,
    }


def whole(name: str, letters: int) -> str:
    """Wrap a long name into several lines, so that nothing of it is lost."""
    return "\n".join(textwrap.wrap(name, letters, break_on_hyphens=False))


def log_axis(axes: Any, which: str = "y", most_ticks: int = 8) -> None:
    """Call after plotting. It takes the finest round ticks that leave room for their labels."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    exponents = np.arange(math.floor(np.log10(low)), math.ceil(np.log10(high)) + 1)
    candidates = [np.outer(10.0**exponents, steps).ravel() for steps in _STEPS]
    candidates += [10.0 ** exponents[exponents % n == 0] for n in range(2, len(exponents) + 2)]
    for ticks in candidates:
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        if (np.diff(np.log10(ticks)) >= decades / most_ticks).all():
            break
    if len(ticks) < 2:  # a range so short that it holds too few round numbers
        ticks = np.unique([float(f"{low * (high / low) ** at:.2g}") for at in (0.2, 0.8)])
    axis.set_major_locator(FixedLocator(ticks.tolist()))
    axis.set_major_formatter(FuncFormatter(_power_of_ten if decades > 4 else _plain))
    axis.set_minor_locator(NullLocator())


def _plain(value: float, position: int) -> str:
    return f"{value:g}" if 1e-4 <= value < 1e6 else f"{value:.1e}"


def _power_of_ten(value: float, position: int) -> str:
    """A raised exponent would be smaller than publishers allow."""
    digit, exponent = f"{value:.0e}".split("e")
    is_short = -2 <= int(exponent) <= 3
    return f"{value:g}" if is_short else f"{digit}e{int(exponent)}".replace("-", "−")


def legend_below(
    figure: Figure, entries: list[tuple[Any, str]], highlighted: Sequence[str] = ()
) -> None:
    """The figure grows by the legend's height."""
    if not entries:
        return
    room = 72 * figure.get_figwidth()
    labels = [
        whole(label, 22 if figure.get_figwidth() < WIDTHS["page"] else 40) for _, label in entries
    ]
    longest = max(len(line) for label in labels for line in label.split("\n"))
    columns = min(len(labels), max(1, int(room / (4.1 * longest + 32))))
    handles = [handle for handle, _ in entries]
    legend = figure.legend(
        handles, ["-"] * len(labels), loc="outside lower center", ncols=columns, columnspacing=1.0,
        handletextpad=0.4, labelspacing=0.25, borderaxespad=0.2, borderpad=0.1,
    )  # fmt: skip
    # Labels are set afterwards, since Matplotlib hides any that starts with an underscore.
    for text, label, (_, name) in zip(legend.get_texts(), labels, entries, strict=True):
        text.set(text=label, weight="bold" if name in highlighted else "normal")
    lines = math.ceil(sum(1 + label.count("\n") for label in labels) / columns)
    figure.set_figheight(figure.get_figheight() + 0.14 * lines)


def render(figure: Figure, kind: str) -> bytes:
    """The figure is laid out once, without the extra drawing that each saving would make for it."""
    if engine := figure.get_layout_engine():
        figure.set_dpi(_DPI)
        FigureCanvasAgg(figure)
        engine.execute(figure)
        figure.set_layout_engine(None)
    image, undated = io.BytesIO(), {"CreationDate": None} if kind == "pdf" else None
    figure.savefig(image, format=kind, dpi=_DPI, metadata=undated)
    return image.getvalue()


class Series(NamedTuple):
    name: str
    labels: list[str]
    style: dict[str, Any]


def colours_of(results: Results, labels: Iterable[str]) -> list[str]:
    """A format has the same colour in every plot: that of its family or kind, or the highlight."""
    colours = {}
    for traits in results.labels.itertuples():
        keys = traits.family.split("-")[0], (traits.kind, traits.convex), traits.kind
        colours[traits.Index] = next(_COLOURS[key] for key in keys if key in _COLOURS)
    return [_HIGHLIGHT if each in results.highlighted else colours[each] for each in labels]


def series_of(results: Results) -> Iterator[Series]:
    """A plot's lines: one for each format, or for each family if the formats are many."""
    labels = results.plotted
    names = labels.index.to_series()
    if len(labels) > _MOST_LINES:
        names = names.where(names.isin(results.highlighted), labels.series)
    colours = dict(zip(labels.index, colours_of(results, labels.index), strict=True))
    for index, name in enumerate(names.unique()):
        own = names.index[names == name].tolist()
        style = line_style(index, colours[own[0]])
        if name in results.highlighted:
            style |= {"markerfacecolor": _HIGHLIGHT, "zorder": 4}
            style |= {"linewidth": 2.0, "markersize": 6, "markeredgecolor": "black"}
        yield Series(own[0] if len(own) == 1 else f"{name} ({len(own)} formats)", own, style)


def axis_title(results: Results, column: Column) -> str:
    """The title of an axis of sizes, which have lost any sign."""
    title = f"Size of {column.title.lower()}" if column.better == NEARER_ZERO else column.title
    return column.heading(results.units, title)


class RowFigure:
    """A figure with a row for each format, from the top down, so that whole names have room.

    In one column of a paper the panels go in pairs. If that is too tall, they take both columns.
    """

    def __init__(self, results: Results, labels: Sequence[str], titles: Sequence[str]) -> None:
        missed = results.compared.label[~results.compared.solved].value_counts()
        names = [f"{each} (missed {missed[each]})" if each in missed else each for each in labels]
        texts = [whole(name, 22 if _is_narrow() else 34) for name in names]
        lines = max(1 + text.count("\n") for text in texts)
        rows_height = max(ROW * lines, min(1.2 * ROW, 5.5 / len(names))) * len(names)
        height = min(max(rows_height, 0.6), TALLEST) + _AXIS
        bands = 2 if _is_narrow() and len(titles) > 2 and 2 * height <= TALLEST else 1
        columns = math.ceil(len(titles) / bands)
        width = WIDTHS["page"] if columns > 2 else figure_width()
        self.figure: Figure
        self.figure, panels = new_figure(bands * height, bands, columns, width)
        for spare in panels[len(titles) :]:
            spare.remove()
        self.panels = panels[: len(titles)]
        self.places = np.arange(len(names))
        panel_width = (width - _NAMES) / columns
        self.most_ticks = int(np.clip(panel_width / 0.38, 2, 8))
        for index, (axes, title) in enumerate(zip(self.panels, titles, strict=True)):
            axes.set(ylim=(len(names) - 0.5, -0.5), xlabel=whole(title, int(panel_width * 17)))
            axes.set_yticks(self.places, texts)
            axes.tick_params("y", length=0, left=False, labelleft=index % columns == 0)
        for place, label in enumerate(labels):
            if label in results.highlighted:
                for axes in self.panels:
                    axes.axhspan(place - 0.5, place + 0.5, color="#FFE9A8", linewidth=0, zorder=0)
