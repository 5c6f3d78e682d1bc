"""The look of every figure, and its rendering as an image inside the page."""

import base64
import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from oed.report.wording import number, shown

INK, MUTED, ACCENT = "#1c2733", "#8a96a3", "#d1495b"
PALETTE = ("#1f6fb2", ACCENT, "#e09f3e", "#2a9d8f", "#7b5ea7", "#5c6770", "#8c5e3c", "#e377c2")

STYLE: dict[Any, Any] = {
    "font.size": 10.5,
    "text.color": INK,
    "text.parse_math": False,
    "text.usetex": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.labelcolor": "#4a5663",
    "ytick.labelcolor": "#4a5663",
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    "svg.fonttype": "none",
    "svg.image_inline": True,
    "svg.hashsalt": "oed",
}

# More shapes than this are drawn as pixels, to keep the page small.
_MOST_SHAPES = 1500
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def render(figure: Figure) -> str:
    """Return a figure as a data URL. As an image, it can neither run nor fetch anything."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            _plain_log_labels(axis)
        for shapes in axes.collections:
            if max(len(shapes.get_paths() or ()), len(shapes.get_offsets())) > _MOST_SHAPES:  # type: ignore[arg-type]
                shapes.set_rasterized(True)
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    image = io.StringIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        # The browser draws the text, with fonts that matplotlib need not have.
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not")
        with _laid_out(figure) as frame:
            figure.savefig(image, format="svg", dpi=150, metadata={"Date": None}, bbox_inches=frame)
    # A control character in any label would make the whole image invalid.
    drawing = shown(image.getvalue()).encode()
    return "data:image/svg+xml;base64," + base64.b64encode(drawing).decode()


@contextmanager
def _laid_out(figure: Figure) -> Iterator[Bbox]:
    """Lay a figure out, and yield its frame. Left to do so, `savefig` would draw it twice."""
    canvas, dpi, engine = figure.canvas, figure.dpi, figure.get_layout_engine()
    FigureCanvasSVG(figure)
    figure.set_dpi(FigureCanvasSVG.fixed_dpi)
    try:
        if engine is not None:
            engine.execute(figure)
        figure.set_layout_engine(None)
        # The layout can leave a label over the edge, so the image grows to hold them all.
        yield Bbox.union([figure.get_tightbbox(), figure.bbox_inches])
    finally:  # The figure may be a caller's.
        figure.set_layout_engine(engine)
        figure.set_canvas(canvas)
        figure.set_dpi(dpi)


def _plain_log_labels(axis: Any) -> None:
    """Label a logarithmic axis without mathtext."""
    if not isinstance(axis.get_major_formatter(), ticker.LogFormatter):
        return
    low, high = sorted(axis.get_view_interval())
    decades = math.log10(high / low) if low > 0 else math.inf
    axis.set_minor_formatter(ticker.NullFormatter())
    if decades < 0.6:
        axis.set_major_locator(ticker.MaxNLocator(5))
    elif decades < 2 and isinstance(axis.get_major_locator(), ticker.LogLocator):
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    elif decades > 4:
        axis.set_minor_locator(ticker.NullLocator())
    short = low >= 1e-3 and high < 1e5
    axis.set_major_formatter(lambda value, _: f"{value:g}" if short else _power(value))


def _power(value: float) -> str:
    mantissa, exponent = f"{value:.2e}".split("e")
    if mantissa.lstrip("-") != "1.00":
        return number(value, 2)
    return f"{mantissa[:-4]}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
