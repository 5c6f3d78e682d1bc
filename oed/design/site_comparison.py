"""Given choices of sites against baselines, in a linearized problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from oed.core.arrays import Mask, Matrix
from oed.core.criterion import Criterion
from oed.core.display import Displayable
from oed.core.errors import InputError
from oed.core.settings import DesignSettings
from oed.core.streams import stream
from oed.design.baselines import random_design, space_filling
from oed.design.constraints import Constraints
from oed.design.criteria.linear_targets import LinearTargets
from oed.design.ensemble_search import EnsembleSearch, held_out_forecasts
from oed.design.linearized import LinearizedProblem
from oed.design.results import ForecastUncertainty, Kind
from oed.design.search import greedy
from oed.parallel.interface import Team
from oed.priors.matrix import MatrixPrior


@dataclass(frozen=True, eq=False)
class SiteScore:
    """What one choice of sites leaves of the uncertainty.

    Attributes:
        sites: The names of its new sites.
        value: The criterion; for information, the gain.
        average_variance, relative_error: Of the parameters, where a Jacobian gives them.
    """

    name: str
    kind: Kind
    sites: tuple[str, ...]
    value: float
    forecasts: tuple[ForecastUncertainty, ...]
    average_variance: float | None = None
    relative_error: float | None = None


@dataclass(frozen=True, eq=False)
class SiteComparison(Displayable):
    """The given designs, then the baselines and the random designs, with as many sites each.

    Attributes:
        existing_value: The criterion with the existing sensors alone.
        held_out: Whether the figures are errors in an ensemble, and not exact.
    """

    designs: tuple[SiteScore, ...]
    criterion: Criterion
    is_gain: bool
    existing_value: float
    held_out: bool
    warnings: tuple[str, ...]


def compare_sites(
    problem: LinearizedProblem,
    designs: Mapping[str, Mask],
    settings: DesignSettings,
    team: Team,
    *,
    draws: int,
    random: int,
    baselines: bool,
    seed: int,
) -> SiteComparison:
    """Score designs, which are masks over the sites, and others under the same constraints.

    The baseline `first-order` is the greedy choice, as pyEMU makes it.
    """
    sensors, ensemble = problem.sensors, problem.ensemble
    existing = sensors.existing[sensors.first_rows]
    count = int((next(iter(designs.values())) & ~existing).sum())
    if not count:
        raise InputError(f"The design '{next(iter(designs))}' names no candidate. Add some.")
    if settings.money is None or settings.budget is not None:
        settings = replace(settings, budget=count, penalty=None)
    constraints = Constraints(sensors, settings)
    entries: list[tuple[str, Kind, Mask]] = [(name, "given", d) for name, d in designs.items()]
    if baselines and sensors.points.shape[1] and sensors.located.all():
        entries.append(("space-filling", "space-filling", space_filling(sensors, constraints)))
    if baselines:
        entries.append(("first-order", "first-order", greedy(problem.objective, constraints)))
    for index in range(random):
        design = random_design(constraints, stream(seed, "random design", index))
        entries.append((f"random {index + 1}", "random", design))

    # A design that this ensemble chose is scored by repeating its search in each fold.
    searches = []
    if ensemble is not None:
        plain = replace(ensemble, shrinkages=ensemble.shrinkages[:1])
        by_greedy = Constraints(sensors, replace(settings, method="greedy", exchange=False))
        searches = [
            EnsembleSearch.run(*run, team) for run in ((ensemble, constraints), (plain, by_greedy))
        ]

    def searched(design: Mask) -> EnsembleSearch | None:
        return next((s for s in searches if (s.outcome.design == design).all()), None)

    def score(name: str, kind: Kind, design: Mask) -> SiteScore:
        sites = tuple(sensors.site_names[site] for site in np.flatnonzero(design & ~existing))
        value = problem.figure(design)
        if ensemble is None:
            assert problem.jacobian is not None and problem.prior is not None
            forecasts = problem.forecasts.assess(design) if problem.forecasts else ()
            rows = design[sensors.site]
            readings = problem.jacobian[rows] / sensors.noise[rows, None]
            errors = parameter_errors(readings, problem.prior, draws, seed)
            return SiteScore(name, kind, sites, value, problem.with_units(forecasts), *errors)
        own = searched(design)
        held_out, loss = (own.errors, own.loss) if own else ensemble.errors_of(design)
        if isinstance(ensemble.criterion, LinearTargets):
            value = float(loss[-1].mean())
        forecasts = problem.with_units(held_out_forecasts(ensemble, held_out))
        return SiteScore(name, kind, sites, value, forecasts)

    warnings = [*problem.warnings]
    for name, design in designs.items():
        if not _keeps(constraints, design):
            warnings.append(
                f"The design '{name}' has another number of sites than the baselines, or breaks "
                "the spacing or the limit on money. They are not on equal terms."
            )
        if ensemble is not None and searched(design) is None:
            warnings.append(
                f"The design '{name}' is scored as if it owed nothing to this ensemble. If it was "
                "chosen from these realisations, that flatters it: score it on others."
            )
    values = searches[0].values() if searches else None
    return SiteComparison(
        designs=tuple(score(*entry) for entry in entries),
        criterion=problem.criterion,
        is_gain=problem.scale < 0,
        existing_value=values[1] if values else problem.figure(existing),
        held_out=ensemble is not None,
        warnings=tuple(warnings),
    )


def parameter_errors(
    readings: Matrix, prior: MatrixPrior, draws: int, seed: int
) -> tuple[float, float]:
    """Return the parameters' average variance, and the mean relative error of their estimate.

    Args:
        readings: The rows of the Jacobian that are read, over their noise.
    """
    white = prior.apply_factor_transposed(readings.T)
    basis, singular, _ = scipy.linalg.svd(white, full_matrices=False, overwrite_a=True)
    directions, learnt = prior.apply_factor(basis), singular**2 / (1 + singular**2)
    variance = prior.variance().mean() - np.square(directions).mean(axis=0) @ learnt
    truths = stream(seed, "parameter truths").standard_normal((len(white), draws))
    noise = stream(seed, "parameter noise").standard_normal((len(singular), draws))
    found = learnt[:, None] * (basis.T @ truths) + (singular / (1 + singular**2))[:, None] * noise
    fields = prior.apply_factor(truths)
    errors = np.linalg.norm(directions @ found - fields, axis=0) / np.linalg.norm(fields, axis=0)
    return float(max(variance, 0.0)), float(errors.mean())


def _keeps(constraints: Constraints, design: Mask) -> bool:
    """Return whether the design can be built up site by site, and fills any budget."""
    built = constraints.existing.copy()
    for site in np.flatnonzero(constraints.new(design)):
        if not constraints.allowed(built)[site]:
            return False
        built[site] = True
    return constraints.budget in (None, constraints.new(design).sum())
