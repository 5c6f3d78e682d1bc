"""The report of a design after its decision: the field's uncertainty, and the search."""

import numpy as np

from oed.core.problem import Problem
from oed.core.settings import DesignSettings
from oed.design.results import Design
from oed.design.selection import Selection
from oed.report.assumptions import add_assumptions, add_warnings
from oed.report.charts import plot_spectrum, plot_weights
from oed.report.comparison_sections import add_comparison, margins, verdict
from oed.report.decision import Decision
from oed.report.decision_sections import add_decision
from oed.report.page import Page
from oed.report.publisher import DIAGNOSTICS, DIAGNOSTICS_TITLE, section
from oed.report.scene import Scene
from oed.report.wording import counted, number, with_error
from oed.report.worth_sections import list_worth

_METHODS = {
    "bilevel": "Each candidate has a weight, and the weights were optimised with full inversions "
    "of {samples} from the prior, whose estimates move as the weights do.",
    "linearised": "Each candidate has a weight, and the weights were optimised with the model "
    "linearised {where}.",
    "greedy": "Sites were added one at a time, with the model linearised {where}.",
}
_LINEARISED_AT = {
    "draws": "at {samples} from the prior",
    "map": "at the estimates from {samples}",
    "mean": "at the prior mean",
}


def add_design(page: Page, problem: Problem | Scene, design: Design) -> None:
    """Add the decision, the uncertainty, the assumptions and, folded, the course of the search."""
    scene = Scene.of(problem)
    add_decision(page, design, scene)
    add_uncertainty(page, scene, design)
    add_assumptions(page, scene, design)
    add_warnings(page, design)
    with page.folded(DIAGNOSTICS_TITLE):
        add_search(page, scene, design)


@section(Scene, Design)
def add_uncertainty(page: Page, scene: Scene, design: Design) -> None:
    """Add maps of the field's standard deviation, today and with the new sites."""
    if not len(design.sites):
        return
    text = "The model is linear, so these maps do not depend on what the sensors read."
    if not scene.is_linear:
        text = (
            "These maps are means over simulated fields that the search never saw, each linearised "
            "at its estimate. What your own readings achieve depends on the true field."
        )
    if design.forecasts:
        text += (
            " The sites serve the forecast, so much of the field may stay as uncertain as it is."
        )
    elif design.squared_error is not None and not scene.is_linear:
        error = with_error(design.squared_error, design.squared_error_se)
        text += (
            f" The average variance is stated as {number(design.average_variance)}, and the "
            f"squared error that came out is {error}."
        )
    if scene.is_logarithm:
        text += " The scale is that of the natural logarithm, in which 0.7 is a factor of 2."
    page.section(f"What is learnt of the {scene.quantity}", text)
    after = f"After: the standard deviation to expect with the new {scene.noun}s."
    sensors = scene.with_existing(design.sensors)
    scene.map_uncertainty(page, design.posterior_variance, sensors, after, design.existing_variance)


@section(Scene, Design, order=DIAGNOSTICS)
def add_search(page: Page, scene: Scene, design: Design) -> None:
    """Add how the sites were chosen, and the quick comparison."""
    if not len(design.sites):
        if design.answers.worth:
            list_worth(page, Decision.of(design, scene))
        return
    page.section("How the sites were chosen", _method_text(scene, design))
    if design.value_se is not None:
        page.text(
            f"Linearised at the estimates from held-out data, the {scene.measure} is "
            f"{with_error(design.value, design.value_se)}."
        )
    if np.isfinite(design.bound):
        page.text(
            f"On {design.bound_model}, no design within the constraints can do better than "
            f"{number(design.bound)}, even with fractions of sensors. There, this one scores "
            f"{number(design.bound_value)}."
        )
    plot_weights(page, design.stages, design.sites)
    plot_spectrum(page, design.eigenvalues)
    if design.evaluations:
        page.table(
            ["Phase", "ε", "Ψ", "Gradient norm", "Stationarity", "Accepted", "Not converged"],
            [
                (e.phase, e.eps, e.psi, e.gradient_norm, e.stationarity, e.accepted, e.unconverged)
                for e in design.evaluations
            ],
            "Every evaluation of the objective by full inversions"
            + (f", among {design.shortlisted} shortlisted sites" if design.shortlisted else ""),
            fold=True,
        )
    list_worth(page, Decision.of(design, scene))
    quick = design.quick_comparison
    add_comparison(page, scene, quick)
    if against := verdict(scene, quick, quick.designs[0], "The design"):
        page.text(against)
        page.facts(margins(scene, quick))


@section(Selection, order=DIAGNOSTICS)
def add_selection_method(page: Page, selection: Selection) -> None:
    """Add how the sites of a linearized problem were chosen."""
    settings, label = selection.settings, selection.problem.criterion.label
    swaps = ", and then exchanged for others while that helped" * settings.exchange
    page.section("How the sites were chosen", f"{_search(settings)}{swaps}. No model was run.")
    values = (selection.prior_value, selection.existing_value, selection.value)
    rows = zip(("None", "The existing ones", "With the new ones"), values, strict=True)
    page.table(["Readings", f"The search's {label}"], rows)
    list_worth(page, Decision.of(selection, None))


def _search(settings: DesignSettings) -> str:
    how = "added one at a time" if settings.method == "greedy" else "given optimised weights"
    return f"Sites were {how}"


def _method_text(scene: Scene, design: Design) -> str:
    settings = design.settings
    if scene.is_linear:
        return f"{_search(settings)}. The model is linear, so it needs no training draws."
    samples = counted(settings.samples, "draw")
    where = _LINEARISED_AT[settings.freeze].format(samples=samples)
    return _METHODS[settings.method].format(samples=samples, where=where)
