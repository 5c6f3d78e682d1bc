"""What a result takes for granted, and its warnings in full."""

from typing import Any

import numpy as np

from oed.config.setup import Setup
from oed.core.arrays import Vector
from oed.core.sensors import Readings
from oed.core.settings import DesignSettings
from oed.core.unknowns import OFFSETS, Unknowns
from oed.design.results import Design
from oed.design.selection import Selection
from oed.inference.residual_checks import Z90
from oed.report.decision import Decision
from oed.report.maps import deviation
from oed.report.page import Page
from oed.report.publisher import ASSUMPTIONS, section
from oed.report.scene import Scene
from oed.report.wording import listed, number, percent, sentence_case

_INPUTS = {
    "k": "horizontal conductivity",
    "kv": "vertical conductivity",
    "conductance": "boundary conductance",
    "heads": "boundary heads",
    "noise": "the readings' noise",
    "pumping": "pumping rates",
}


@section(Scene | Selection, Design | Selection | Readings | None, Setup | None, order=ASSUMPTIONS)
def add_assumptions(
    page: Page,
    problem: Scene | Selection,
    found: Design | Selection | Readings | None,
    setup: Setup | None = None,
) -> None:
    """Add the prior, the noise, what was taken as exact, and any constraints."""
    tables = setup.resolved() if setup else {}
    rows = _unknowns(problem, tables.get("prior", {})) if isinstance(problem, Scene) else {}
    sensors = problem.candidates if isinstance(problem, Scene) else problem.problem.sensors
    sensors = found.sensors if isinstance(found, Readings) else sensors
    # The setup of a selection says itself where each noise came from.
    if len(sensors) and (setup is None or isinstance(problem, Scene)):
        rows["Noise"] = _noise(sensors.noise, tables)
    if isinstance(problem, Scene):
        rows["Taken as exact"] = _exact(problem)
    unit = problem.length_unit if isinstance(problem, Scene) else ""
    if isinstance(found, Design | Selection) and (limits := _constraints(found.settings, unit)):
        rows["Constraints"] = limits
    page.section(
        "Assumptions",
        "The figures above hold only as far as these do. Check them against the site.",
    )
    page.definitions(rows)
    if isinstance(found, Design) and isinstance(problem, Scene):
        _add_shares(page, Decision.of(found, problem))


@section(Design | Selection, order=ASSUMPTIONS + 40)
def add_warnings(page: Page, found: Design | Selection) -> None:
    """Give the warnings in full here, but for the first of the result's own checks."""
    page.warnings_in_full(leading=min(len(found.warnings), 1))


def input_name(name: str) -> str:
    """Return the name of a block of unknowns in words."""
    return _INPUTS.get(name, name)


def _add_shares(page: Page, decision: Decision) -> None:
    rows = [
        [
            forecast.name,
            sentence_case(input_name(name)),
            percent(forecast.shares_existing.get(name, np.nan)),
            percent(share),
        ]
        for forecast in decision.forecasts
        for name, share in forecast.shares.items()
    ]
    if rows:
        after = f"With the new {decision.noun}s"
        columns = ["Forecast", "Source of uncertainty", f"With {decision.today}", after]
        shown = slice(int(len(decision.forecasts) == 1), 3 if decision.retires else 4)
        caption = (
            "The share of the forecast's linearised variance that each unknown holds. One that "
            "stays large is worth measuring in some other way."
        )
        page.table(columns[shown], [row[shown] for row in rows], caption, fold=None)


def _unknowns(scene: Scene, prior: dict[str, Any]) -> dict[str, str]:
    std = deviation(scene.prior_variance)
    mean, stds = _span(scene.prior_mean), _span(std)
    text = f"Beforehand its mean is {mean}, and its standard deviation {stds}."
    if scene.is_logarithm:
        guess = _span(np.exp(scene.prior_mean))
        if scene.quantity != scene.plain_field_name:
            guess = "the model's" if guess == "1.00" else f"{guess} times the model's"
        text = (
            f"Beforehand it is taken to be {guess}, within a factor of "
            f"{number(np.exp(Z90 * np.median(std)), 2)} nine times in ten: its logarithm has a "
            f"standard deviation of {stds}."
        )
    if "kind" in prior:
        reach = prior.get("range")
        is_known = reach is not None and not isinstance(reach, dict)
        over = f", with a range of {_span(np.array(reach))} {scene.length_unit}" if is_known else ""
        text += f" The prior is of the kind “{prior['kind']}”{over.rstrip()}."
    rows = {sentence_case(scene.quantity): text}
    for block in scene.unknowns.blocks[1:] if isinstance(scene.unknowns, Unknowns) else ():
        spread = Z90 * float(np.median(np.sqrt(block.prior.variance())))
        within = f"a factor of {number(np.exp(spread), 2)}"
        within = f"±{number(spread, 2)}" if block.name in OFFSETS else within
        extent = "as a field" if not block.parts else "as one number"
        extent = f"for each of {listed(block.parts)}" if len(block.parts) > 1 else extent
        rows[sentence_case(input_name(block.name))] = (
            f"Uncertain {extent}: within {within} of the model's value nine times in ten."
        )
    return rows


def _noise(noise: Vector, tables: dict[str, Any]) -> str:
    text = f"A reading's error has a standard deviation of {_span(noise)}"
    if time := tables.get("sensors", {}).get("correlation_time"):
        text += f", and is correlated over a time of {time:g} at its site"
    if tables.get("model", {}).get("error") == "estimate":
        text += ". What the mesh cannot resolve is added to it"
    return f"{text}."


def _exact(scene: Scene) -> str:
    if not scene.exact_inputs:
        return "The model's equations and geometry, and every input that is not named above."
    names = listed([input_name(name) for name in scene.exact_inputs])
    return (
        f"The {names}, and the model's equations and geometry. If an input is in doubt, the real "
        "error is larger and other sites may be better. Give it a table of its own, such as "
        f"`[unknowns.{scene.exact_inputs[0]}]`."
    )


def _constraints(settings: DesignSettings, unit: str) -> str:
    limits = {
        "a budget of {:,} sites": settings.budget,
        "a cost of at most {:,.10g}": settings.money,
        "a penalty of {:g} for each site": settings.penalty,
        f"a spacing of at least {{:g}} {unit}".strip(): settings.spacing,
    }
    given = [text.format(value) for text, value in limits.items() if value]
    return f"{sentence_case(listed(given))}." if given else ""


def _span(values: Vector) -> str:
    return " to ".join(dict.fromkeys(number(float(end)) for end in (values.min(), values.max())))
