"""Charts that several reports share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from oed.core.arrays import Indices, Vector
from oed.design.results import Stage, Worth
from oed.report.figures import ACCENT, MUTED, PALETTE
from oed.report.labels import shortened
from oed.report.page import Page

_MOST_LINES = 400
_MOST_BARS = 15


def whole_ticks(axes: Any) -> None:
    """Keep the ticks of x, which counts something, to whole numbers."""
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def plot_misses(page: Page, misses: Vector, band: float, caption: str, label: str) -> None:
    """Add each reading's error in standard deviations, over the band that should hold it."""
    with page.plot(caption) as axes:
        axes.axhspan(-band, band, color=MUTED, alpha=0.15, linewidth=0)
        colours = np.where(np.abs(misses) > 3, ACCENT, PALETTE[0])
        axes.scatter(np.arange(1, len(misses) + 1), misses, s=18, c=colours)
        axes.set(xlabel="reading", ylabel=label)
        whole_ticks(axes)


def plot_losses(
    page: Page, worth: Sequence[Worth], losses: Sequence[float], caption: str, label: str
) -> None:
    """Add a bar for each of the sites that would be missed most."""
    shown = worth[:_MOST_BARS]
    with page.plot(caption) as axes:
        for existing, kind, colour in ((False, "New", ACCENT), (True, "Existing", MUTED)):
            if rows := [row for row, entry in enumerate(shown) if entry.existing == existing]:
                axes.barh(rows, [losses[row] for row in rows], color=colour, label=kind)
        axes.set_yticks(range(len(shown)), [shortened(e.site, 16) for e in shown], fontsize=9)
        axes.set(xlabel=label, ylim=(max(len(shown), 6) - 0.4, -0.6))
        axes.xaxis.set_major_locator(MaxNLocator(4))
        if len(axes.containers) > 1:
            axes.legend(loc="lower right")


def plot_spectrum(page: Page, eigenvalues: Vector) -> None:
    """Add the eigenvalues of the prior-preconditioned misfit Hessian."""
    values = np.sort(eigenvalues)[::-1]
    values = values[values > 1e-12 * values.max(initial=0)]
    if not len(values):
        return
    caption = (
        "The spectrum of the misfit Hessian, relative to the prior. Each eigenvalue above 1 is a "
        f"pattern that the data know better than the prior does: here {(values > 1).sum():,}."
    )
    with page.plot(caption) as axes:
        axes.semilogy(
            np.arange(1, len(values) + 1), values, "o-" if len(values) < 60 else "-", ms=4
        )
        axes.axhline(1, color=MUTED, linestyle="--", linewidth=1)
        axes.set(xlabel="number", ylabel="eigenvalue")
        whole_ticks(axes)


def plot_weights(page: Page, stages: Sequence[Stage], chosen: Indices) -> None:
    """Add each candidate's weight after each stage of the continuation."""
    if not stages:
        return
    weights = np.array([stage.weights for stage in stages]).T
    if len(stages) == 1:
        weights = np.repeat(weights, 2, axis=1)
    steps = np.arange(weights.shape[1])
    lines = np.stack([np.broadcast_to(steps, weights.shape), weights], axis=-1)
    others = np.setdiff1d(np.arange(len(weights)), chosen)
    others = others[np.argsort(-weights[others].max(axis=1))[:_MOST_LINES]]
    caption = (
        "Weights through the continuation, a line for each candidate. At stage 0 a site may be "
        "bought in part; later stages press each weight to 0 or 1. A last exchange may swap sites."
    )
    with page.plot(caption) as axes:
        for rows, label, colour, width in (
            (others, "Left out", MUTED, 0.7),
            (chosen, "Chosen", ACCENT, 1.3),
        ):
            axes.add_collection(
                LineCollection(list(lines[rows]), colors=colour, linewidths=width, label=label)
            )
        axes.set(xlabel="stage", ylabel="weight", xlim=(0, steps[-1]), ylim=(-0.03, 1.03))
        whole_ticks(axes)
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
