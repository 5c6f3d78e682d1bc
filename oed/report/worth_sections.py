"""The section on how many sites to buy, and on what each is worth."""

from typing import Any

import numpy as np

from oed.report.charts import plot_losses, whole_ticks
from oed.report.decision import Decision
from oed.report.figures import ACCENT, INK, MUTED
from oed.report.page import Page
from oed.report.wording import counted, listed, percent

# A site pays if it takes this share from today's figure.
_PAYS = 0.02


def add_data_worth(page: Page, decision: Decision) -> None:
    """Add the headline's figure against the number of new sites, and each site's worth."""
    noun, worth = decision.noun, decision.worth
    page.section(f"Where more {noun}s stop paying", _diminishing_returns(decision))
    page.text(_against_other_layouts(decision))
    caption = f"The chosen {noun}s come in their order."
    if decision.as_headline(worth.curve) is not None and not decision.is_exact:
        caption += " Each curve is linearised, and stretched to meet the figures in the answer."
    with page.plot(caption) as axes:
        draw_returns(axes, decision)
    if decision.as_headline(worth.curve) is None:
        return
    line = decision.headline
    losses = [abs((decision.worsened(entry.loss) or 0) - line.after) for entry in worth.worth]
    caption = (
        "What is lost without each site, with all the others kept. Two sites that say the same "
        "thing both rank low, so do not drop both."
    )
    plot_losses(page, worth.worth, losses, caption, f"{line.worsening} in {line.axis_label}")


def list_worth(page: Page, decision: Decision) -> None:
    """Add what each site is worth, in the criterion's own units."""
    rows = [
        (entry.site, entry.existing, entry.loss, entry.stand_in, entry.stand_in_loss)
        for entry in decision.worth.worth
    ]
    caption = (
        f"What each site is worth with all the others, as linearised {decision.criterion.label}"
    )
    columns = ["Site", "Existing", "Loss without it", "Best stand-in", "Loss with that"]
    page.table(columns, rows, caption, fold=True)


def draw_returns(axes: Any, decision: Decision) -> None:
    """Draw the headline's figure against the number of new sites, chosen and at random."""
    worth, count, label = decision.worth, decision.count, decision.headline.axis_label
    curve, random = decision.as_headline(worth.curve), decision.as_headline(worth.random_curve)
    if curve is None or random is None:
        curve, random, label = worth.curve, worth.random_curve, decision.criterion.label
        label = f"linearised {label}"
    numbers = np.arange(len(curve))
    axes.plot(curve[: count + 1], "o-", ms=3.5, color=ACCENT, label="Chosen", zorder=3)
    axes.plot(numbers[count:], curve[count:], ":", color=ACCENT, label="Beyond the budget")
    axes.plot(random[: 2 * len(curve)], color=MUTED, label="Random, median")
    axes.axhline(curve[count], color=INK, linewidth=0.6, linestyle="--")
    axes.set(xlabel=f"new {decision.noun}s", ylabel=label)
    if min(curve.min(), random.min()) >= 0:
        axes.set_ylim(0, 1.05 * max(curve.max(), random.max()) or 1)
    whole_ticks(axes)
    axes.legend()


def _diminishing_returns(decision: Decision) -> str:
    noun, count, line = decision.noun, decision.count, decision.headline
    curve = decision.as_headline(decision.worth.curve)
    if curve is None:
        return f"The new {noun}s bring no gain that could be measured, so none clearly pays."
    steps = np.diff(curve) / (line.after if line.is_gain else -line.before)
    whole = f"the design's {line.label}" if line.is_gain else f"today's {line.label}"
    shares = np.cumsum([record["share"] for record in decision.records.values()])
    most = int(np.argmax(shares >= 0.8)) + 1
    sentences = []
    if most < count:
        first = f"The first {most:,} {noun}s give" if most > 1 else f"The first {noun} gives"
        sentences.append(f"{first} {percent(shares[most - 1])} of the gain.")
    last = int(np.flatnonzero(np.r_[True, steps >= _PAYS])[-1])
    if last < len(steps):
        which = f"After {counted(last, noun)}, no further one" if last else f"No single {noun}"
        sentences.append(f"{which} is worth as much as {_PAYS:.0%} of {whole}.")
    elif len(steps) > count:
        sentences.append(
            f"More would still pay: the next is worth {percent(steps[count])} of {whole}."
        )
    if further := decision.worth.order[count:]:
        sentences.append(f"Beyond the budget, the best sites in order are {listed(further)}.")
    return " ".join(sentences)


def _against_other_layouts(decision: Decision) -> str:
    worth = decision.worth
    tried = len(worth.random_curve) - 1
    random = f"more than {tried:,}" if worth.random_match is None else f"{worth.random_match:,}"
    text = f"To do as well as {counted(decision.count, 'chosen site')} takes {random} at random"
    if worth.spread_match is not None:
        return f"{text}, or {worth.spread_match:,} spread evenly."
    has_positions = decision.candidates.points.size > 0
    return f"{text}." + " No evenly spread layout that was tried does as well." * has_positions
