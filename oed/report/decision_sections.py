"""How the report of a design or a selection opens: the answer, the map and the list of sites."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

from oed.config.setup import Setup
from oed.design.results import Design, ForecastUncertainty
from oed.design.selection import Selection
from oed.inference.residual_checks import Z90
from oed.report.decision import Decision, Headline
from oed.report.maps import located
from oed.report.network_map import NetworkMap
from oed.report.page import Page
from oed.report.publisher import OPENING, section
from oed.report.retirement_sections import (
    add_retirement,
    dispensable,
    retirement_answer,
    retirement_table,
)
from oed.report.scene import Scene
from oed.report.wording import counted, listed, number, percent, sentence_case, with_unit
from oed.report.worth_sections import add_data_worth

_MOST_STAND_INS_MAPPED = 12
_MOST_IN_ANSWER = 2


@section(Design | Selection, Scene | None, Setup | None, order=OPENING)
def add_decision(
    page: Page, found: Design | Selection, scene: Scene | None, setup: Setup | None = None
) -> None:
    """Add the answer, the map, the sites in order, and where more of them stop paying."""
    decision = Decision.of(found, scene)
    page.answer = page.answer or decision_answer(decision, scene)
    page.warnings(found.warnings)
    if len(facts := _headline_facts(decision)) > 1:
        page.facts(facts)
    _add_forecasts(page, decision)
    if scene and scene.is_logarithm and scene.is_average_variance and decision.count:
        before, after = (
            number(math.exp(Z90 * min(variance, 1e4) ** 0.5), 2)
            for variance in (decision.before, decision.after)
        )
        page.text(
            f"By this linearised variance, the {scene.quantity} at a typical point would "
            f"be known within a factor of {after}, nine times in ten. Today's factor is {before}."
        )
    if decision.count and decision.headline.teaches_little:
        page.text(_ways_to_learn_more(decision, scene))
    if not decision.records:
        return
    noun, count = decision.noun, len(_mapped(decision))
    if decision.retires:
        heading = f"Which {noun}s can go"
        text = (
            f"Each {noun} is the one that is missed least once those before it have gone. Two that "
            "say the same thing are each worth little alone, so follow this order, and not their "
            "own losses. The losses come from the linearised model, and are not measured."
        )
        caption = f"The {counted(count, noun)} that can go, of {decision.existing:,}."
    else:
        heading = "Where to drill" if noun == "well" else "Where to measure"
        text = (
            f"Each {noun} is the most useful after those before it, so a programme that stops "
            "early should follow this order. Where a site cannot be used, take its stand-in."
        )
        total = len(decision.candidates.site_names) - decision.existing
        caption = f"The {counted(count, f'new {noun}')}, of {counted(total, 'candidate')}."
    page.section(heading, text)
    if plan := network_map(decision, scene, setup):
        if hidden := count - len(located(decision.sites(_mapped(decision)))):
            caption += f" The map lacks {hidden:,} whose position is not known."
        if plan.stands_for:
            caption += f" A stand-in bears the number of its {noun}."
        plan.add_to(page, caption)
    page.columns(site_table(decision), f"The {noun}s in order; design.csv has the same figures")
    shares = [record.get("share") or 0.0 for record in decision.records.values()]
    if any(later > earlier + 0.02 for earlier, later in pairwise(shares)):
        page.text(
            f"A later {noun} can have the larger share, where it tells most beside those before it."
        )
    if any((entry.stand_in_loss or 0) < 0 for entry in decision.worth.worth):
        page.text(
            "A stand-in that looks better than its site does so on the linearised model. Take the "
            "two as near equals, or settle it with a comparison."
        )
    (add_retirement if decision.retires else add_data_worth)(page, decision)


def decision_answer(decision: Decision, scene: Scene | None) -> str:
    """Say in a sentence or two what the new sites add to the existing ones, or which can go."""
    line, noun, forecasts = decision.headline, decision.noun, decision.forecasts
    goal = scene.goal if scene else f"the {line.label}"
    if len(forecasts) == 1:
        goal = f"the {line.label} of “{forecasts[0].name}”"
    elif forecasts:
        goal = f"the {line.label} of the {len(forecasts)} forecasts"
    if decision.retires:
        return retirement_answer(decision, goal)
    if not (decision.count or decision.pumped):
        return f"No {noun} is worth its penalty. Lower design.penalty, or give a budget instead."
    subject = f"This new {noun}" if decision.count == 1 else f"These {decision.count:,} new {noun}s"
    if decision.pumped:
        tests = "a pumping test" if len(decision.pumped) == 1 else "pumping tests"
        tests += f" at {listed(decision.pumped)}"
        subject = f"{subject}, with {tests}," if decision.count else sentence_case(tests)
    today = f"with the {decision.today} alone" if decision.existing else f"with {decision.today}"
    change = f"from {line.amount(line.before)} {today} to {line.amount(line.after)}"
    change = f"against that {today}" if len(forecasts) > 1 else change
    if 1 < len(forecasts) <= _MOST_IN_ANSWER:
        each = ", and that of ".join(
            f"“{forecast.name}” from {own.amount(own.before)} to {own.amount(own.after)}"
            for forecast, own in zip(forecasts, map(Headline.of, forecasts), strict=True)
        )
        gain = f"{percent(line.cut)} less" if line.cut > 0 else "no less"
        answer = (
            f"{subject} should take the {Headline.of(forecasts[0]).label} of {each}. "
            f"On average that is {gain} than {today}."
        )
    elif line.is_gain:
        answer = f"{subject} should raise {goal} {change}."
    elif line.cut > 0:
        answer = f"{subject} should cut {goal} by {percent(line.cut)}, {change}."
    else:
        answer = f"In a test, {subject[0].lower()}{subject[1:]} did not cut {goal}, {change}."
    if line.teaches_little:
        answer += f" So {'it' if decision.count == 1 else 'they'} would teach little."
    return answer


def _ways_to_learn_more(decision: Decision, scene: Scene | None) -> str:
    ways = [f"more {decision.noun}s", "more precise readings"]
    if decision.noun == "well" and not decision.pumped:
        ways.append("a pumping test (design.tests)")
    text = f"To learn more, try {', '.join(ways[:-1])} or {ways[-1]}."
    if not decision.forecasts and (scene is None or scene.is_average_variance):
        text += (
            " A few readings can still settle one forecast while most else stays uncertain, so "
            "name the forecast that matters, in design.forecast."
        )
    return text


def _headline_facts(decision: Decision) -> dict[str, Any]:
    """Return the figures that stand below the answer."""
    line, noun, facts = decision.headline, decision.noun, dict[str, Any]()
    if len(decision.forecasts) == 1 and (forecast := decision.forecasts[0]).value is not None:
        label = f"{sentence_case(forecast.name)}, as expected beforehand"
        facts[label] = f"{number(forecast.value)} {forecast.unit}".strip()
    figures = {f"with {decision.today}": line.before, f"with the new {noun}s": line.after}
    spare = dispensable(decision) if decision.retires else []
    if decision.retires:
        figures = {f"with {decision.today}": line.after}
        if spare:
            figures[f"without the {len(spare):,} that can go"] = decision.records[spare[-1]][
                "after"
            ]
    if len(decision.forecasts) <= 1:
        facts |= {
            f"{sentence_case(line.label)} {which}": line.amount(value).replace("\xa0", " ")
            for which, value in figures.items()
        }
    if decision.retires:
        return facts | {f"{sentence_case(noun)}s that can go": len(spare)}
    facts[f"New {noun}s"] = decision.count
    if (money := decision.settings.money) is not None:
        spent = decision.sensors.cost[decision.sensors.first_rows].sum()
        spent += (
            len(decision.pumped) * decision.settings.tests.cost if decision.settings.tests else 0
        )
        facts[f"Cost (at most {money:,.10g})"] = f"{spent:,.10g}"
    return facts


def _add_forecasts(page: Page, decision: Decision) -> None:
    """Say what a forecast's error means and how well it is known. List several."""
    if not decision.forecasts:
        return
    page.text(_meaning(decision.forecasts))
    if len(decision.forecasts) == 1:
        return
    rows: list[list[Any]] = []
    for forecast in decision.forecasts:
        line = Headline.of(forecast)
        ends = [f"±{number(value)}" for value in (line.before, line.after)]
        name = with_unit(forecast.name, forecast.unit)
        rows.append([name, forecast.value, *ends, percent(line.cut)])
    label = sentence_case(Headline.of(decision.forecasts[0]).label)
    columns: list[Any] = [
        "Forecast",
        "Value",
        f"{label} today",
        f"With the new {decision.noun}s",
        "Cut",
    ]
    if decision.retires:
        columns, rows = columns[:3], [row[:3] for row in rows]
    if all(forecast.value is None for forecast in decision.forecasts):
        columns, *rows = [[row[0], *row[2:]] for row in (columns, *rows)]
    page.table(columns, rows, "Every forecast", fold=None)


def network_map(decision: Decision, scene: Scene | None, setup: Setup | None) -> NetworkMap | None:
    """Return the map of the new sites and their stand-ins, if any has a position."""
    spare: dict[str, list[int]] = {}
    for record in decision.records.values():
        if record.get("stand_in"):
            spare.setdefault(record["stand_in"], []).append(record["order"])
    spare = spare if len(spare) <= _MOST_STAND_INS_MAPPED else {}
    details: dict[str, Any] = {
        "ranked": decision.sites(_mapped(decision)),
        "role": "Can go" if decision.retires else f"New {decision.noun}",
        "stand_ins": decision.sites(list(spare)),
        "stands_for": spare,
        "pumped": decision.sites(decision.pumped),
        "names_existing": decision.retires,
    }
    candidates = decision.candidates
    candidates = candidates.take(candidates.existing) if decision.retires else candidates
    if scene is not None:
        return replace(NetworkMap.of(scene, **details), candidates=candidates)
    if setup is not None:
        details |= {"layers": list(setup.marks.values()), "length_unit": setup.length_unit}
    return NetworkMap.around(candidates, **details)


def _mapped(decision: Decision) -> list[str]:
    return dispensable(decision) if decision.retires else list(decision.records)


def _meaning(forecasts: tuple[ForecastUncertainty, ...]) -> str:
    first = forecasts[0]
    if first.error90 is None:
        return (
            "The error itself was not measured. These standard deviations come from a linearised "
            "model, and the real error can be several times larger."
        )
    text = (
        "Nine times in ten, a forecast made from the readings should miss the truth by less than "
        "its 90% error. "
    )
    if first.error90_range is None:
        return text + "It takes the forecast to be linear in the unknowns."
    truths = counted(first.truths, "simulated truth") if first.truths else "simulated truths"
    text += f"That was measured on {truths}, which played no part in choosing the sites."
    if len(forecasts) > 1:
        return text
    amount = Headline.of(first).amount
    low, high = map(amount, first.error90_range)
    reach = f"between {low} and {high}" if math.isfinite(first.error90_range[1]) else f"above {low}"
    text += f" The {amount(first.error90)} is itself an estimate: "
    text += f"with 95% confidence it lies {reach}."
    if first.error90 < (first.error90_existing or 0) <= first.error90_range[1]:
        text += " Today's figure lies there too, so the size of the gain is uncertain."
    return text


def site_table(decision: Decision) -> dict[str, Any]:
    """Return the columns of the report's table of sites, but for any that are empty."""
    names, axes = list(decision.records), ", ".join("xyz"[: decision.candidates.points.shape[1]])
    columns = {
        "Order": range(1, len(names) + 1),
        sentence_case(decision.noun): names,
        f"Position ({axes})": decision.position_texts(names),
        "Layer": [layer or None for layer in decision.sites(names).layer.tolist()],
        **(retirement_table if decision.retires else _installation_table)(decision),
    }
    return {title: cells for title, cells in columns.items() if any(cells)}


def _installation_table(decision: Decision) -> dict[str, Any]:
    records, line = decision.records.values(), decision.headline
    spare = [record["stand_in"] for record in records]
    used = [name for name in spare if name]
    places = dict(zip(used, decision.position_texts(used), strict=True))
    figures = [record["with_stand_in"] for record in records]
    columns = {
        "Share of the gain": [_share(record["share"]) for record in records],
        "Stand-in": spare,
        "Its position": [places.get(name) for name in spare],
        f"{sentence_case(line.label)} with it": [value and line.amount(value) for value in figures],
    }
    if (decision.candidates.cost[~decision.candidates.existing] != 1).any():
        columns["Cost"] = [f"{cost:,.10g}" for cost in decision.sites(list(decision.records)).cost]
    return columns


def _share(share: float | None) -> str | None:
    return None if share is None else percent(share)
