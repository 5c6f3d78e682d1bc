"""Designs scored by their sampled posterior variance, beside their Laplace variance."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oed.core.arrays import Vector
from oed.core.display import Displayable
from oed.core.errors import InputError
from oed.core.problem import Problem
from oed.core.sensors import Readings, Sensors
from oed.core.settings import check_count
from oed.core.streams import stream
from oed.design.outcomes import Record, TruthBatch, collect, failure_warning
from oed.design.results import Design
from oed.design.scoring import Scorer
from oed.inference.fingerprints import job_facts
from oed.inference.sampling.options import ChainSettings, from_keywords
from oed.inference.sampling.whole_field import FieldTarget, inverse_problem, pool_chains
from oed.parallel.journal import Journal
from oed.parallel.tally import tally
from oed.parallel.team import Progress, open_team

_FIGURES = ("sampled", "sampled_se", "laplace", "max_rhat", "least_effective_size", "converged")


@dataclass(frozen=True, eq=False)
class SampledScore:
    """One design's average posterior variance. Each array has an entry for each data set.

    Attributes:
        sampled_se: The Monte Carlo standard error of `sampled`.
    """

    name: str
    sampled: Vector
    sampled_se: Vector
    laplace: Vector
    max_rhat: Vector
    least_effective_size: Vector
    converged: Vector

    @property
    def ratio(self) -> float:
        """The mean sampled variance over the mean Laplace variance."""
        return float(self.sampled.mean() / self.laplace.mean())


@dataclass(frozen=True, eq=False)
class LaplaceCheck(Displayable):
    """The scores of the designs, in the order in which they were given."""

    designs: tuple[SampledScore, ...]
    warnings: tuple[str, ...]
    pde_solves: int
    seconds: float

    @property
    def converged(self) -> bool:
        """Whether the chains of every posterior converged."""
        return all(score.converged.all() for score in self.designs)


def check_laplace(
    problem: Problem,
    designs: Sequence[Design | Sensors] | Mapping[str, Design | Sensors],
    *,
    data_sets: int = 4,
    seed: int = 0,
    jobs: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
    journal: Journal | None = None,
    **settings: Any,
) -> LaplaceCheck:
    """Sample each design's posterior by pCN, for data from the same fresh prior draws.

    The problem's existing sensors are added to each design. The `settings` are the fields of
    `ChainSettings`.
    """
    started, chosen = time.perf_counter(), from_keywords(ChainSettings, settings)
    check_count("data_sets", data_sets)
    if not isinstance(designs, Mapping):
        designs = {f"design {number}": design for number, design in enumerate(designs, start=1)}
    if not designs:
        raise InputError("There is no design to check. Give at least one.")
    tables = [_all_sensors(problem, design) for design in designs.values()]
    scorers = [Scorer(problem, table, (), seed, "laplace check") for table in tables]

    def measure(batch: TruthBatch) -> list[float]:
        design, index = batch.designs[0], batch.draws[0]
        experiment = scorers[design].experiment(index)
        readings = Readings(tables[design], experiment.data)
        target = FieldTarget(inverse_problem(problem, experiment.draw.prior, readings), seed)
        streams = (stream(seed, "laplace check", design, index, c) for c in range(chosen.chains))
        found = pool_chains(target, [target.run_chain(chosen, rng) for rng in streams])
        variances = (
            found.average_variance,
            found.average_variance_se,
            found.laplace_average_variance,
        )
        return [*variances, found.max_rhat, found.least_effective_size, found.converged]

    batches = [
        TruthBatch(range(index, index + 1), range(design, design + 1))
        for index in range(data_sets)
        for design in range(len(tables))
    ]
    with open_team(jobs, comm, progress, journal) as team, tally() as counted:
        options = {"designs": tables, "data_sets": data_sets, "seed": seed, **vars(chosen)}
        team.claim("laplace-check", lambda: job_facts(problem, **options))
        outcomes = collect(team, measure, batches, "Sampling posteriors", "laplace check", _decode)
    *figures, converged = map(outcomes.column, _FIGURES)
    scores = tuple(
        SampledScore(name, *(each[n] for each in figures), converged=converged[n] > 0)  # type: ignore[misc]
        for n, name in enumerate(designs)
    )
    warnings = (*_warnings(scores), *failure_warning({"check": outcomes.failures}))
    return LaplaceCheck(scores, warnings, counted.solves, time.perf_counter() - started)


def _decode(figures: list[float]) -> list[Record]:
    return [dict(zip(_FIGURES, figures, strict=True))]


def _all_sensors(problem: Problem, design: Design | Sensors) -> Sensors:
    new = problem.schedule.expand(design.sensors if isinstance(design, Design) else design)
    existing = problem.sensors.take(problem.sensors.existing)
    if not len(existing):
        return new
    # Sites play no part in a posterior, and the two tables may use the same names.
    tables = existing, new.take(~new.existing)
    return Sensors.concatenate([table.replace(cost=1.0, existing=False) for table in tables])


def _warnings(scores: tuple[SampledScore, ...]) -> tuple[str, ...]:
    converged = np.concatenate([score.converged for score in scores])
    if converged.all():
        return ()
    worst = max(score.max_rhat.max() for score in scores)
    least = min(score.least_effective_size.min() for score in scores)
    return (
        f"The pCN chains have not converged for {np.count_nonzero(~converged)} of {len(converged)} "
        f"posteriors: R-hat reaches {worst:.3f}, and the effective sample size falls to "
        f"{least:.0f}. Their sampled variances are rough. Ask for more draws.",
    )
