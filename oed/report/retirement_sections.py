"""The report of a budget of 0: which of today's sites can go, and at what loss."""

from typing import Any

import numpy as np

from oed.report.charts import plot_losses, whole_ticks
from oed.report.decision import Decision
from oed.report.figures import ACCENT, INK
from oed.report.page import Page
from oed.report.wording import counted, percent, sentence_case

# A site can go while all that have gone cost less than this share of the headline's figure.
TOLERATED = 0.05


def dispensable(decision: Decision) -> list[str]:
    """Return the sites that can go, in order."""
    rises = [record["rise"] for record in decision.records.values()]
    return list(decision.records)[: int(np.argmax(np.array([*rises, np.inf]) >= TOLERATED))]


def retirement_answer(decision: Decision, goal: str) -> str:
    """Say how many sites can go, and which is missed most."""
    line, noun, count = decision.headline, decision.noun, len(dispensable(decision))
    change = line.worsening
    today = f", now {line.amount(line.after)}," * (len(decision.forecasts) <= 1)
    answer = (
        f"Of the {counted(decision.existing, f'existing {noun}')}, "
        + (f"{count:,} can go: " if count else "none can go, or ")
        + f"{goal}{today} would {change} by {'less than' if count else 'at least'} {TOLERATED:.0%}."
    )
    if count == decision.existing:
        return f"{answer} So they teach little."
    best = decision.worth.worth[0]
    rise = percent(decision.rise(best.loss))
    return f"{answer} {best.site} matters most: losing that one would make it {change} by {rise}."


def add_retirement(page: Page, decision: Decision) -> None:
    """Add the loss as the sites go, and the loss of each alone."""
    line, noun = decision.headline, decision.noun
    caption = (
        f"The {line.label} as {noun}s go in the order of the table. The curve is linearised, and "
        "starts from the figure at the top of this report."
    )
    with page.plot(caption) as axes:
        draw_retirement(axes, decision)
    rises = [100 * decision.rise(entry.loss) for entry in decision.worth.worth]
    caption = f"What is lost if one {noun} goes, and all the others stay."
    plot_losses(page, decision.worth.worth, rises, caption, f"{line.worsening} in {line.label} (%)")


def retirement_table(decision: Decision) -> dict[str, Any]:
    """Return the columns that show the loss as the sites go."""
    line, records = decision.headline, decision.records
    return {
        f"{sentence_case(line.label)} after it goes": [
            line.amount(record["after"]) for record in records.values()
        ],
        "Worse than today by": [percent(record["rise"]) for record in records.values()],
        "If it alone goes": [percent(decision.rise(each["loss"])) for each in records.values()],
    }


def draw_retirement(axes: Any, decision: Decision) -> None:
    """Draw the headline's figure against the number of sites that have gone."""
    line, count = decision.headline, len(dispensable(decision))
    figures = [line.after, *(record["after"] for record in decision.records.values())]
    axes.plot(figures, "o-", ms=3.5, color=INK, linewidth=1)
    axes.plot(figures[: count + 1], "o-", ms=3.5, color=ACCENT, label="Can go")
    axes.set(xlabel=f"{decision.noun}s retired", ylabel=line.axis_label)
    axes.set_ylim(bottom=0)
    whole_ticks(axes)
    if count:
        axes.legend()
