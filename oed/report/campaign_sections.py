"""The plan of a campaign for the field crew, and what each part of it buys."""

from pathlib import Path
from typing import Any

import numpy as np

from oed.core.pumping import REST, in_tests
from oed.core.sensors import HEAD, Sensors
from oed.design.results import Campaign, CampaignStep, Design
from oed.files.tables.writer import write_table
from oed.report.columns import occasions, places
from oed.report.page import Page
from oed.report.publisher import OPENING, output, section, summary
from oed.report.scene import Scene
from oed.report.wording import counted, listed, number, percent


@summary(Design)
def campaign_summary(design: Design) -> dict[str, Any]:
    """Return the steps of a campaign, if the design is one."""
    if design.campaign is None:
        return {}
    steps = [
        {
            "measures": step.measures,
            "pumped": step.pumped,
            "readings": len(step.readings),
            "visits": step.visits,
            "cost": step.cost,
            "drawdown": step.drawdown,
            "value": step.value,
        }
        for step in design.campaign.steps
    ]
    before, pumped = design.campaign.before, design.campaign.pumped
    return {"campaign": {"pumped": list(pumped), "before": before, "steps": steps}}


@output(Design, files=["plan.csv"])
def write_plan(folder: Path, design: Design) -> None:
    """Write a row for each reading to take. With its values filled in, `oed infer` reads it."""
    if design.campaign is None:
        return
    rows = Sensors.concatenate([step.readings for step in design.campaign.steps])
    columns = places(rows) | occasions(rows) | {"value": [None] * len(rows)}
    write_table(folder / "plan.csv", columns)


@section(Design, Scene, order=OPENING + 1)
def add_campaign(page: Page, design: Design, scene: Scene) -> None:
    """Add the steps in order, each with its cost and its gain, and then the times to read."""
    campaign = design.campaign
    if campaign is None:
        return
    page.section(
        "The field plan",
        "plan.csv lists every reading in this order. Fill in its values, and give it to oed infer.",
    )
    values = np.array([campaign.before, *(step.value for step in campaign.steps)])
    shares = np.diff(values) / ((values[-1] - values[0]) or np.nan)
    columns: dict[str, Any] = {
        "Step": range(1, len(values)),
        "Do": [_instruction(step, design) for step in campaign.steps],
        "Readings": [len(step.readings) for step in campaign.steps],
        "Share of the gain": [percent(share) if np.isfinite(share) else None for share in shares],
    }
    if design.settings.money is not None:
        columns["Cost"] = [f"{step.cost:,.10g}" for step in campaign.steps]
    caption = (
        f"What each step buys of {scene.goal}, after those before it, on the linearised model."
    )
    page.columns(columns, caption)
    if campaign.pumped:
        page.text(_how_to_test(campaign, design))
    if campaign.readings.window is not None:
        page.table(["Step", "Time", "Read"], _timetable(campaign), "When to read", fold=None)


def _instruction(step: CampaignStep, design: Design) -> str:
    wells, tests = list(dict.fromkeys(step.readings.names)), design.settings.tests
    if step.pumped is None or tests is None:
        verb = "Drill and read" if step.measures == HEAD else f"Measure the {step.measures} at"
        return f"{verb} {listed(wells)}."
    verb, change = ("Pump", "fall") if tests.rate < 0 else ("Inject into", "rise")
    return (
        f"{verb} {step.pumped} at {number(abs(tests.rate))}, and read the other "
        f"{counted(len(wells), 'well')}. Expect its own head to {change} by about "
        f"{number(step.drawdown, 2)}."
    )


def _how_to_test(campaign: Campaign, design: Design) -> str:
    steady = campaign.readings.window is None
    when = "Read once the heads have settled." if steady else "Times count from the pump's start."
    assert design.settings.tests is not None
    radius = design.settings.tests.radius
    reach = "a cell of the model" if radius is None else f"a radius of {number(radius)}"
    return (
        f"Run one test at a time, and let the heads recover before each. {when} The change in the "
        f"pumped well is at the prior mean and over {reach}: a real well in poorer ground will "
        "change more."
    )


def _timetable(campaign: Campaign) -> list[tuple[int, str, str]]:
    table = []
    for step_number, step in enumerate(campaign.steps, start=1):
        rows = step.readings
        assert rows.window is not None
        own = np.where(in_tests(rows), REST, rows.scenario or REST)
        for scenario, start, end in sorted({*zip(own, *rows.window.T, strict=True)}):
            now = (own == scenario) & (rows.window == (start, end)).all(axis=1)
            time = f"{start:.6g}" if start == end else f"{start:.6g} to {end:.6g}"
            time += "" if scenario == REST else f" in {scenario}"
            table.append((step_number, time, ", ".join(dict.fromkeys(rows.take(now).names))))
    return table
