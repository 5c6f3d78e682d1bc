"""One self-contained HTML page, built from the top down."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
from markupsafe import Markup, escape
from matplotlib.figure import Figure

from oed._version import __version__
from oed.config.map_layer import Layer
from oed.core.arrays import Vector
from oed.core.sensors import Sensors
from oed.core.space import Space
from oed.files.atomic import write_text
from oed.report.figures import STYLE, render
from oed.report.maps import draw_features, draw_view
from oed.report.views import views_of
from oed.report.wording import first_sentence, shown

MOST_ROWS = 2000
_ROWS_IN_VIEW = 25

_HALF, _FULL = 4.6, 7.6  # Widths in inches. Text stays legible when a phone shrinks them.
_FIGURE_LIKE = re.compile(
    r"[-+±]?[\d.,]+(e[-+]?\d+)?%?( ± .*| \w{1,3}|\xa0.*| of today's| [-\d., ]+)?|n/a|"
)


class Page:
    """A report that needs no network, and reads well on a phone and in print.

    All text is shown as it is given: never as markup, and in figures never as mathtext.

    Args:
        answer: The finding, in a sentence or two, which opens the page.

    Attributes:
        site: The name of the site, which stands above the title.
    """

    def __init__(self, title: str, answer: str = "") -> None:
        self.title = title
        self.answer = answer
        self.site = ""
        self._leading: int | None = None
        self.warning_texts: list[str] = []
        self._blocks: list[dict[str, Any]] = []

    def warnings(self, texts: Iterable[str]) -> None:
        """Add warnings. They stand below the answer, whenever they are added."""
        self.warning_texts = list(dict.fromkeys([*self.warning_texts, *texts]))

    def warnings_in_full(self, leading: int = 0) -> None:
        """Give the warnings a section here, and shorten all but the `leading` ones at the top."""
        if self._leading is None:
            self._leading = leading
            self._add("warnings")

    @contextmanager
    def folded(self, title: str) -> Iterator[None]:
        """Fold all that is added meanwhile under a title."""
        outer, self._blocks = self._blocks, []
        try:
            yield
        finally:
            inner, self._blocks = self._blocks, outer
        if inner:
            self._add("folded", title=title, blocks=inner)

    @contextmanager
    def in_pairs(self) -> Iterator[None]:
        """Take two equal runs of figures, and set each of the first beside its like."""
        figures: list[dict[str, Any]] = []
        self._add("figures", figures=figures)
        yield
        half = len(figures) // 2
        figures[:] = chain(*zip(figures[:half], figures[half:], strict=True))

    def definitions(self, entries: Mapping[str, str]) -> None:
        """Add a few lines of text beside each of several terms."""
        if self._blocks and self._blocks[-1]["kind"] == "definitions":
            entries = {**self._blocks.pop()["entries"], **entries}
        self._add("definitions", entries=entries)

    def facts(self, facts: Mapping[str, Any]) -> None:
        """Add a row of headline figures, each under its label."""
        self._add("facts", facts=facts)

    def section(self, heading: str, text: str = "") -> None:
        """Start a section."""
        self._add("heading", text=heading)
        if text:
            self.text(text)

    def text(self, text: str) -> None:
        """Add a paragraph."""
        self._add("text", text=text)

    def listing(self, title: str, text: str) -> None:
        """Add text in a fixed-width font, folded away under its title."""
        self._add("listing", title=title, text=text)

    def table(
        self,
        columns: Sequence[str],
        rows: Iterable[Sequence[Any]],
        caption: str = "",
        fold: bool | None = False,
        beside: bool = False,
    ) -> None:
        """Add a table, with numbers to three digits.

        Args:
            fold: Hide it until its caption is clicked. None does so if it is long.
            beside: Give it a place among the figures, which suits a narrow table.
        """
        cells = [list(row) for row in rows]
        if len(cells) > MOST_ROWS:
            caption += f" (the first {MOST_ROWS:,} of {len(cells):,} rows)"
        cells = cells[:MOST_ROWS]
        fold = len(cells) > _ROWS_IN_VIEW if fold is None else fold
        numeric = [all(_is_figure(row[at]) for row in cells) for at in range(len(columns))]
        table = {"columns": columns, "rows": cells, "numeric": numeric, "caption": caption}
        if beside and not fold:
            self._add_panel(table)
        else:
            self._add("table", fold=fold, **table)

    def columns(self, columns: Mapping[str, Any], caption: str = "") -> None:
        """Add a table that is given by its columns. A long one is folded."""
        self.table(list(columns), zip(*columns.values(), strict=True), caption, fold=None)

    @contextmanager
    def plot(
        self, caption: str, *, wide: bool = False, height: float = 3.5, width: float | None = None
    ) -> Iterator[Any]:
        """Yield matplotlib axes to draw on. Figures sit two abreast unless they are `wide`.

        Sizes are in inches.
        """
        with matplotlib.style.context(["default", STYLE]):
            figure = Figure((width or (_FULL if wide else _HALF), height), layout="compressed")
            yield figure.add_subplot()
            self.figure(figure, caption, wide=wide)

    def figure(self, figure: Figure, caption: str, *, wide: bool = False) -> None:
        """Add a matplotlib figure that was drawn elsewhere."""
        panel = {"source": render(figure), "caption": caption, "wide": wide}
        self._add_panel(panel | {"inches": round(figure.get_figwidth(), 2)})

    def map(
        self,
        space: Space,
        values: Vector | None,
        caption: str,
        *,
        label: str = "",
        sensors: Sensors | None = None,
        candidates: Sensors | None = None,
        layers: Sequence[Layer] = (),
        limits: tuple[float, float] | None = None,
        colours: str = "viridis",
        axis_names: Sequence[str] = "xyz",
        names: bool = False,
        logarithm: bool = False,
        role: str = "Sensor",
    ) -> None:
        """Add a field, or with no `values` the bare site, in its own coordinates.

        A 1-D field is a curve. A 3-D one is averaged through its depth for a plan, and through
        y for a side view. One that changes with time is averaged over it.

        Args:
            label: What the values are.
            sensors: Drawn large. Those marked as existing get a symbol of their own.
            candidates: Drawn small, but for the existing ones.
            limits: The ends of the colour scale, to make several maps comparable.
            colours: A matplotlib colour map.
            names: Whether to write each sensor's name beside it.
            logarithm: Whether the values are natural logarithms of what the colour bar should say.
            role: What the legend calls those of `sensors` that do not exist yet.
        """
        legend = bool(layers) or candidates is not None
        for view in views_of(space, values):
            height = view.height(_HALF, legend)
            with self.plot(f"{caption} {view.note}".strip(), height=height) as axes:
                draw_view(axes, view, label, limits, colours, axis_names, logarithm)
                draw_features(axes, view, layers, candidates, sensors, names, role)

    def html(self) -> str:
        """Return the page."""
        return self._render("page.html")

    def fragment(self) -> str:
        """Return the answer, the warnings and the tables alone, with no styles, for a notebook."""
        return self._render("fragment.html")

    def write(self, path: str | Path) -> None:
        """Write the page, atomically."""
        write_text(path, self.html())

    def _render(self, template: str) -> str:
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("oed.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            finalize=shown,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters.update(first_sentence=first_sentence, with_code=_with_code)
        return environment.get_template(template).render(
            title=self.title,
            site=self.site,
            answer=self.answer,
            warnings=self.warning_texts,
            leading=self._leading,
            blocks=self._blocks,
            version=__version__,
        )

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})

    def _add_panel(self, panel: dict[str, Any]) -> None:
        if not self._blocks or self._blocks[-1]["kind"] != "figures":
            self._add("figures", figures=[])
        self._blocks[-1]["figures"].append(panel)


def _with_code(text: str) -> Markup:
    """Return text as markup, with what stands in backticks set as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(shown(text)))))


def _is_figure(cell: Any) -> bool:
    return cell is None or isinstance(cell, Real) or bool(_FIGURE_LIKE.fullmatch(str(cell)[:60]))
