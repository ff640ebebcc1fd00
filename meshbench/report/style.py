"""The look that all plots share, and their saving."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from meshbench.traits import OWN, Kind

WIDTH = 7.16  # inches: the two columns of an IEEE page

# Paul Tol's "muted" scheme, which colour-blind readers can tell apart, and black.
CASE_COLOURS = (
    "#332288", "#CC6677", "#117733", "#DDAA33", "#66BBEE",
    "#882255", "#44AA99", "#999933", "#AA4499", "#000000",
)  # fmt: skip
MARKERS = "os^vDPX<>*"
_COLOURS = {  # by family, or else by kind
    "exact": "#0072B2", "approx": "#E69F00", "penalized": "#009E73", OWN: "#7B3294",
    (Kind.EXACT, True): "#CC79A7", (Kind.EXACT, False): "#56B4E9", Kind.RELAXATION: "#D55E00",
    Kind.APPROXIMATION: "#999999", Kind.REFERENCE: "#000000",
}  # fmt: skip

_SETTINGS: Any = {
    "font.size": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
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
    "text.parse_math": False,  # a case's name may hold dollar signs
}


@contextmanager
def plot_style() -> Iterator[None]:
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(
    height: float, rows: int = 1, columns: int = 1, **sharing: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing).ravel()


def colour_of(traits: Any) -> str:
    keys = traits.family.split("-")[0], (traits.kind, traits.convex), traits.kind
    return next(_COLOURS[key] for key in keys if key in _COLOURS)


def shortened(name: str, most: int = 36) -> str:
    return name if len(name) <= most else f"{name[: most // 2 - 1]}…{name[-most // 2 :]}"


def log_axis(axes: Any, which: str = "y", most_ticks: int = 8) -> None:
    """Call after plotting. Over a short range the ticks at 2 and 5 get labels too."""
    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    room = decades * 8 / most_ticks
    steps = (1,) if room > 2.2 else (1, 2, 5) if room > 0.7 else (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8)
    axis.set_major_locator(LogLocator(subs=steps, numticks=most_ticks if len(steps) == 1 else 99))
    axis.set_major_formatter(FuncFormatter(_power_of_ten if decades > 4 else _plain))
    axis.set_minor_locator(NullLocator())


def _plain(value: float, position: int) -> str:
    return f"{value:g}" if 1e-4 <= value < 1e6 else f"{value:.1e}"


def _power_of_ten(value: float, position: int) -> str:
    return "10" + f"{np.log10(value):.0f}".translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def legend_below(figure: Figure, entries: list[tuple[Any, str]]) -> None:
    """Labels are set afterwards, since Matplotlib hides any that starts with an underscore."""
    if not entries:
        return
    labels = [shortened(label) for _, label in entries]
    columns = min(len(labels), max(1, 130 // (max(map(len, labels)) + 7)))
    handles = [handle for handle, _ in entries]
    legend = figure.legend(
        handles, ["-"] * len(labels), loc="outside lower center", ncols=columns, columnspacing=1.2
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def render(figure: Figure, *kinds: str) -> list[bytes]:
    images = []
    for kind in kinds:
        image = io.BytesIO()
        undated = {"pdf": {"CreationDate": None}}.get(kind)
        figure.savefig(image, format=kind, dpi=200, metadata=undated)
        figure.set_layout_engine("none")  # laid out once is enough
        images.append(image.getvalue())
    return images
