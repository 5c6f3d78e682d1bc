"""Choosing the sensors."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oed.core.arrays import Mask
from oed.core.problem import Problem
from oed.core.pumping import in_tests
from oed.design.bilevel.refinement import Choice
from oed.design.calibration import NONLINEAR, field_warning
from oed.design.comparison import quick_comparison
from oed.design.constraints import Constraints
from oed.design.forecast_scores import assess_forecasts
from oed.design.memory import affordable_jobs
from oed.design.outcomes import Assessment, failure_warning, mean_and_error
from oed.design.relaxed import Relaxed
from oed.design.results import (
    Comparison,
    Design,
    ForecastUncertainty,
)
from oed.design.search import NOTHING_PAYS
from oed.design.stages import DesignStages, Study
from oed.design.training import further_failures
from oed.design.validation import assess_existing, assess_linear
from oed.inference.fingerprints import job_facts
from oed.parallel.tally import tally
from oed.parallel.team import open_team


def optimize(problem: Problem, *, seed: int, jobs: int | None, comm: Any, **options: Any) -> Design:
    """Run the stages of `oed.optimize`. The other `options` are those of `open_team`."""
    started = time.perf_counter()
    Constraints(problem.sensors, problem.settings)  # Refuse early what no design can meet.
    jobs = affordable_jobs(problem, jobs, comm)
    group = problem.prior.space.comm
    with open_team(jobs, comm, group=group, **options) as team, tally() as counted:
        team.claim("design", lambda: job_facts(problem, seed=seed))
        stages = DesignStages(problem, seed, team)
        linearized, relaxed = stages.linearize_and_relax()
        choice = stages.search(linearized, relaxed)
        design, assessment, choice = stages.validate(choice)
        study = stages.study(linearized, relaxed, design)
        del linearized
        evidence = _evidence(problem, stages, study, design, assessment)
    seconds = time.perf_counter() - started
    return _design(problem, stages, choice, relaxed, study, evidence, counted.solves, seconds)


@dataclass(frozen=True, eq=False)
class _Evidence:
    """How a design does on truths that the search never saw."""

    assessment: Assessment
    existing: Assessment | None
    comparison: Comparison
    forecasts: tuple[ForecastUncertainty, ...]
    warnings: list[str]
    failures: dict[str, Sequence[str]]


def _evidence(
    problem: Problem, stages: DesignStages, study: Study, design: Mask, validated: Assessment | None
) -> _Evidence:
    seed, team = stages.seed, stages.team
    comparison, outcomes = quick_comparison(problem, study.readings, study.first_order, seed, team)
    assessment = validated or assess_linear(problem, outcomes)
    existing = assess_existing(stages.wells, design, assessment, seed, team)
    measured = assess_forecasts(stages.wells, design, seed, team)
    failures = {
        "training": stages.training.failures,
        "tests and visits": further_failures(stages.layout_failures, stages.training.failures),
        "validation": validated.failures if validated else [],
        "quick comparison": outcomes.failures,
        "held-out truths": measured.failures,
    }
    return _Evidence(
        assessment, existing, comparison, measured.forecasts, list(measured.warnings), failures
    )


def _design(
    problem: Problem,
    stages: DesignStages,
    choice: Choice,
    relaxed: Relaxed,
    study: Study,
    evidence: _Evidence,
    solves: int,
    seconds: float,
) -> Design:
    space, new, failures = problem.prior.space, study.readings, evidence.failures
    assessment, existing, scale = (
        evidence.assessment,
        evidence.existing,
        problem.criterion.scale(space),
    )
    shortfalls = (
        stages.shortfalls(choice, relaxed) if len(new) or problem.settings.budget == 0 else []
    )
    new = new.take(~in_tests(new)) if stages.layout.pumped else new
    whole = problem.noise.with_unresolved
    traces = whole(assessment.traces / space.volume)
    errors = whole(assessment.squared_errors / space.volume)
    belied = [] if problem.is_linear else field_warning("this design", traces, errors, NONLINEAR)
    # Earlier versions stored no squared errors in a checkpoint.
    squared_error = mean_and_error(errors) if np.isfinite(errors).all() else (None, None)
    return Design(
        sensors=new,
        sites=np.flatnonzero(np.isin(problem.sensors.site_names, new.site_names)),
        settings=stages.searched.settings,
        average_variance=float(traces.mean()),
        prior_average_variance=whole(assessment.prior_trace / space.volume),
        value=scale * assessment.psi,
        value_se=None if assessment.psi_se is None else abs(scale) * assessment.psi_se,
        prior_value=scale * assessment.prior_psi + 0.0,
        bound=study.bound,
        bound_value=study.bound_value,
        bound_model=study.bound_model,
        stationarity=choice.stationarity,
        stages=tuple(choice.stages),
        evaluations=choice.records,
        posterior_variance=assessment.variance,
        eigenvalues=assessment.eigenvalues,
        quick_comparison=evidence.comparison,
        answers=study.data_worth,
        converged=not shortfalls,
        unconverged=stages.unconverged(choice),
        warnings=(
            *evidence.warnings,
            *belied,
            *shortfalls,
            *stages.warnings,
            *failure_warning(failures, bounded=bool(failures["held-out truths"])),
            *([NOTHING_PAYS] if problem.settings.penalty and not len(new) else []),
        ),
        pde_solves=solves,
        seconds=seconds,
        forecasts=evidence.forecasts,
        existing_value=scale * (existing.psi if existing else assessment.prior_psi) + 0.0,
        existing_variance=existing.variance if existing else None,
        squared_error=squared_error[0],
        squared_error_se=squared_error[1],
        campaign=study.campaign,
        shortlisted=choice.shortlisted,
        failed_draws=sum(map(len, failures.values())),
    )
