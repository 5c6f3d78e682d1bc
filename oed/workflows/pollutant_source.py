"""The exact posterior of a pollutant's source, and forecasts of its concentration."""

import time
from dataclasses import replace
from typing import Any

from oed.config.design_table import point_forecast
from oed.config.models.transport_setup import TransportSetup
from oed.core.sensors import Sensors
from oed.files.store.posterior_npz import PosteriorFields
from oed.files.store.source_state import SourceState, load_source_state
from oed.inference.estimation import estimate_parameters
from oed.inference.inversion import exact_inference
from oed.inference.linear_gaussian import LinearGaussian
from oed.inference.sources import concentration_maps
from oed.parallel.tally import tally
from oed.report import Result, Scene
from oed.report.source_output import SourceResults
from oed.workflows.forecast_step import named_forecasts
from oed.workflows.method import InferenceRequest, Method, Runner


def find_source(job: Runner, setup: TransportSetup, request: InferenceRequest) -> Result:
    """Condition the source on the readings, and make what the `[infer]` table asks for."""
    setup.check_requests()
    problem, readings = setup.with_collected(request.readings)
    state = SourceState(problem, [], readings, {})
    if request.extend is not None:
        state = load_source_state(request.extend, problem, readings)
        if setup.tables.infer.estimate and not state.estimates:
            job.warn("`estimate` is not applied with `extend`. Run without it to estimate.")
    measured = [*(batch.readings.sensors for batch in state.batches), readings.sensors]
    places = setup.forecast_sensors(measured)
    setup.check_memory(sum(map(len, measured)) + (len(places) if places else 0))
    job.claim(SourceResults, PosteriorFields)
    found = _solve(job, setup, state, places)
    scene = Scene.of(found.problem, field_name=setup.field_name, layers=setup.layers())
    sources: dict[str, Any] = {}
    for name, part in found.parts.items():
        sources |= {f"mean_{name}": part.mean, f"variance_{name}": part.variance}
    fields = PosteriorFields.of(found.posterior, **sources)
    readings, problem = found.posterior.readings, found.problem
    if found.parameters and (entries := setup.tables.design.forecast):
        places = problem.schedule.expand(point_forecast(entries, setup.dimension))
        target = setup.tables.design.titled(problem.model.observe(places), setup.reading_name)
        problem = replace(problem, criterion=target)
    forecasts = named_forecasts(job, setup, problem, readings, found.inference)
    parts = (scene, found, readings, found.inference, forecasts, fields)
    return Result("Where the pollutant came from", *parts)


def _solve(
    job: Runner, setup: TransportSetup, state: SourceState, places: Sensors | None
) -> SourceResults:
    started, table, estimate = time.perf_counter(), setup.tables.infer, None
    problem: Any = state.problem
    with tally() as counted:
        if table.estimate and not state.batches:
            with setup.at("infer.estimate"):
                estimate = estimate_parameters(
                    problem, state.readings, table.estimate, progress=job.progress
                )
            problem, posterior = estimate.problem, estimate.posterior
        else:
            job.progress("Solving the adjoints", 0, 1)
            posterior = LinearGaussian(problem.prior, state.batches, noise=problem.noise)
            posterior = posterior.add(problem.model, state.readings)
            job.progress("Solving the adjoints", 1, 1)
        forecast = posterior.predict(problem.model, places) if places else None
        maps = concentration_maps(problem.model, posterior, table.maps) if table.maps else None
    inference = exact_inference(posterior, counted.solves, time.perf_counter() - started)
    if estimate:
        warnings = (*inference.warnings, *estimate.warnings)
        inference = replace(
            inference, converged=inference.converged and estimate.converged, warnings=warnings
        )
    values = estimate.values if estimate else state.estimates
    new = len(state.readings.values)
    return SourceResults(
        problem, inference, new, values, estimate, places, forecast, table.maps, maps
    )


SOURCE = Method(
    find_source,
    lambda setup: isinstance(setup, TransportSetup),
    priority=20,
    tables=("infer",),
    options=("extend",),
)
