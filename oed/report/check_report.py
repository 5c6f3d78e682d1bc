"""The picture that `oed check` draws of what it understood."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from oed.config.field_setup import FieldSetup
from oed.config.map_layer import Layer
from oed.config.setup import Setup
from oed.core.arrays import Vector
from oed.report.page import Page
from oed.report.publisher import DIAGNOSTICS, OPENING, section
from oed.report.scene import Scene

_SIDE_COLOURS = ("#1b9e77", "#d95f02", "#7570b3", "#e7298a", "#66a61e", "#e6ab02", "#a6761d")


@dataclass(frozen=True)
class CheckedInput:
    """What was understood of a problem, in words, by topic."""

    facts: Mapping[str, str]


@section(CheckedInput, Setup, order=OPENING)
def add_verdict(page: Page, checked: CheckedInput, setup: Setup) -> None:
    """Say that the problem can be used, and whether there is reason to look closer."""
    page.answer = f"{setup.path.name} is valid. " + (
        "Read the warnings before you use it."
        if page.warning_texts
        else "Check that this is the site that you meant."
    )


@section(CheckedInput, FieldSetup, Scene)
def add_site(page: Page, checked: CheckedInput, setup: FieldSetup, scene: Scene) -> None:
    """Map the domain, its boundaries and candidates, each field, and the heads."""
    site: dict[str, Any] = {"layers": scene.layers, "candidates": scene.candidates}
    page.section("The site")
    scene.map(page, None, "The domain, its boundaries and the candidates.", **site)
    if sides := _sides(setup):
        scene.map(page, None, "The sides that a boundary condition can name.", layers=sides)
    page.section("The fields")
    scene.map_field(page, scene.prior_mean, f"The {scene.plain_field_name} at the prior mean.")
    for key, values in setup.fields.items():
        if key != "prior.mean":
            _map_at_nodes(page, setup, scene, values, f"{key}, as it was read.", label=key)
    if (flow := setup.mean_flow) is not None:
        page.section("The flow", "At the prior mean and, if it changes with time, at the end.")
        site["label"] = "head"
        _map_at_nodes(page, setup, scene, flow.heads, "The heads.", **site)
        page.table(["Source", "Net inflow"], flow.balance.items(), "Water balance", beside=True)


@section(CheckedInput, order=DIAGNOSTICS - 1)
def add_facts(page: Page, checked: CheckedInput) -> None:
    """List all that `oed check` prints."""
    page.section("What was understood")
    page.table(["Topic", "As understood"], checked.facts.items())


def _map_at_nodes(
    page: Page, setup: FieldSetup, scene: Scene, values: Vector, caption: str, **options: Any
) -> None:
    """The scene's space may have time, or a back end's order of the nodes."""
    page.map(setup.space, values, caption, axis_names=scene.axis_labels, **options)


def _sides(setup: FieldSetup) -> list[Layer]:
    if not (setup.has_mesh and setup.dimension == 2):
        return []
    # A side from a mesh file has a name and a number, and the outline is drawn anyway.
    names: dict[bytes, list[str]] = {}
    for name, facets in setup.mesh.boundaries.items():
        if name != "outline":
            names.setdefault(np.asarray(facets).tobytes(), []).append(name)
    return [
        Layer(
            " = ".join(same), "lines", list(setup.mesh.points[setup.mesh.boundary(same[0])]), colour
        )
        for same, colour in zip(names.values(), _SIDE_COLOURS * 2, strict=False)
    ]
