"""The chart that ranks designs, a row for each named one and a row for all the random ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from oed.design.results import Score
from oed.design.site_comparison import SiteScore
from oed.report.figures import ACCENT, MUTED, PALETTE
from oed.report.labels import shortened

Scores = Sequence[Score | SiteScore]

_MARKS: dict[str, dict[str, Any]] = {
    "random": {"marker": "o", "color": MUTED, "s": 20, "alpha": 0.75, "linewidths": 0},
    "space-filling": {"marker": "s", "color": PALETTE[0], "s": 45},
    "first-order": {"marker": "^", "color": PALETTE[2], "s": 60},
    "given": {"marker": "D", "s": 55, "edgecolors": "white", "zorder": 4},
}
_GIVEN_COLOURS = (ACCENT, *PALETTE[3:])


def design_groups(scores: Scores) -> list[tuple[str, list[int], dict[str, Any]]]:
    """Return a label, the places among the scores and a style for each row."""
    groups = []
    for at, score in enumerate(scores):
        if score.kind != "random":
            style = {"color": _GIVEN_COLOURS[at % len(_GIVEN_COLOURS)]} | _MARKS[score.kind]
            groups.append((shortened(score.name, 22), [at], style))
    randoms = [at for at, score in enumerate(scores) if score.kind == "random"]
    return [*groups, ("random", randoms, _MARKS["random"])] if randoms else groups


def ranking_height(scores: Scores) -> float:
    """Return the chart's height in inches."""
    return max(3.8, 0.25 * len(design_groups(scores)))


def draw_ranking(
    axes: Any, scores: Scores, values: Sequence[float], errors: Sequence[float | None], label: str
) -> None:
    """Draw each design's value, with a bar of twice any standard error."""
    groups = design_groups(scores)
    axes.axvline(values[0], color=ACCENT, linewidth=0.8, linestyle=":")
    for row, (_, members, style) in enumerate(groups):
        # The golden ratio scatters a row's marks evenly, so that none hides another.
        spread = (np.arange(len(members)) * 0.618 + 0.5) % 1 - 0.5
        axes.scatter([values[at] for at in members], row + 0.5 * spread, **style)
        if len(members) == 1 and (error := errors[members[0]]):
            axes.errorbar(values[members[0]], row, xerr=2 * error, color=style["color"], capsize=3)
    axes.set_yticks(range(len(groups)), [name for name, _, _ in groups])
    axes.set(xlabel=label, ylim=(len(groups) - 0.4, -0.6))
    axes.locator_params(axis="x", nbins=5)
