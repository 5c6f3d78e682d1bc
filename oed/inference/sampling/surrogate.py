"""One polynomial chaos surrogate of the readings, for a whole family of priors."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oed.core.arrays import Mask, Matrix, Vector
from oed.core.errors import ComputationError, InputError
from oed.core.prior_protocol import Prior
from oed.core.problem import Problem
from oed.core.sensors import Sensors
from oed.core.streams import stream
from oed.inference.fingerprints import sampling_facts
from oed.inference.sampling.chaos import Chaos, fit_chaos
from oed.inference.sampling.joint_basis import check_blocks, field_modes, whole_basis
from oed.inference.sampling.model_runs import ModelRuns
from oed.inference.sampling.options import SamplingSettings, check_whole, from_keywords
from oed.parallel.journal import Journal
from oed.parallel.team import Progress, open_team
from oed.priors.joint import field_prior
from oed.priors.karhunen_loeve import Modes
from oed.priors.reference import ReferenceBasis
from oed.priors.uncertain import as_family

# The fit stops at this share of the noise, beyond which no data could tell.
_TOLERANCE = 0.005
_SPOT_CHECKS = 3


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The readings as a polynomial in the reference coordinates xi.

    Its errors are root mean squares over held-out runs, at standard normal xi.

    Attributes:
        modes: The reference modes that xi multiplies.
        error: Relative to the readings.
        error_over_spread: Relative to the readings' departures from their means.
        error_over_noise: In units of each reading's stated noise.
        held_out: The xi of the held-out runs.
        witnesses: The validation outputs: the true readings of the first few of those runs.
        runs: The runs that trained it.
        seconds: The time that it took to build, runs included.
    """

    modes: Modes
    chaos: Chaos
    error: float
    error_over_spread: float
    error_over_noise: float
    held_out: Matrix
    witnesses: Matrix
    runs: int
    seconds: float

    def __call__(self, xi: Matrix) -> Matrix:
        """Return a row of readings for each row xi."""
        return self.chaos(np.ascontiguousarray(np.atleast_2d(xi), dtype=float))

    @property
    def terms(self) -> int:
        """The number of polynomials in the expansion."""
        return len(self.chaos.degrees)

    def is_beyond(self, xi: Matrix) -> Mask:
        """Return which rows are longer, or have a larger entry, than any held-out run."""
        beyond = [
            np.linalg.norm(xi, kind, axis=1) > np.linalg.norm(self.held_out, kind, axis=1).max()
            for kind in (2, np.inf)
        ]
        return beyond[0] | beyond[1]

    def verify(self, problem: Problem, sensors: Sensors) -> None:
        """Refuse a mesh, model or list of readings other than those that it was built for."""
        space = problem.prior.space.target
        functions = field_modes(self.modes, problem.prior).functions
        if len(self.modes.functions) != problem.prior.space.size or not np.allclose(
            functions.T @ space.apply_mass(functions), np.eye(functions.shape[1]), atol=1e-6
        ):
            raise InputError(
                "The surrogate was built on another mesh, or for other unknowns. Build a new one."
            )
        forward = problem.model.observe(sensors)
        fields = problem.prior.mean + self.held_out[: len(self.witnesses)] @ self.modes.factor.T
        again = np.array([forward(field).readings for field in fields])
        if again.shape != self.witnesses.shape or np.any(
            np.abs(again - self.witnesses) > 1e-3 * sensors.noise
        ):
            raise InputError(
                "The surrogate was built for another model, prior mean or list of readings: the "
                "model does not repeat its stored runs. Build a new one."
            )


def build_surrogate(
    problem: Problem,
    sensors: Sensors | None = None,
    *,
    seed: int = 0,
    jobs: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
    journal: Journal | None = None,
    **settings: Any,
) -> Surrogate:
    """Return a surrogate of the readings of `sensors`, by default all of the problem's.

    The `settings` that count are `modes`, `reference`, `threshold`, `order` and `runs`.
    """
    chosen = from_keywords(SamplingSettings, settings)
    sensors = problem.sensors if sensors is None else problem.schedule.expand(sensors)
    if not len(sensors):
        raise InputError("A surrogate needs at least one sensor.")
    forward = problem.model.observe(sensors)
    with open_team(jobs, comm, progress, journal) as team:
        team.claim("surrogate", lambda: sampling_facts(problem, sensors, np.zeros(0), seed, chosen))
        basis = reference_basis(problem, chosen)
        return train(ModelRuns(forward, len(sensors), basis, team), sensors.noise, chosen, seed)


def check_basis(problem: Problem, settings: SamplingSettings) -> None:
    """Refuse a basis that this problem cannot have."""
    check_whole(problem.prior.space)
    check_blocks(problem.prior)
    prior = field_prior(problem.prior)
    family = as_family(prior)
    if settings.modes > prior.space.size:
        raise InputError(
            f"`modes` is {settings.modes}, but the field has only {prior.space.size} "
            "unknowns. Ask for fewer, or refine the mesh."
        )
    if settings.reference is not None and family is not prior:
        raise InputError(
            "`reference` picks one member of an uncertain prior, but this prior has no "
            "intervals. Remove it."
        )


def reference_basis(problem: Problem, settings: SamplingSettings) -> ReferenceBasis:
    """Return the basis that the settings ask for."""
    check_basis(problem, settings)
    prior = field_prior(problem.prior)
    field = ReferenceBasis(prior, settings.modes, settings.reference, settings.threshold)
    return whole_basis(problem.prior, field)


def surrogate_basis(surrogate: Surrogate, prior: Prior) -> ReferenceBasis:
    """Return a prior's coordinates in a surrogate's modes."""
    check_blocks(prior)
    field = ReferenceBasis(field_prior(prior), field_modes(surrogate.modes, prior), threshold=0.0)
    basis = whole_basis(prior, field)
    made, own = basis.modes.factor, surrogate.modes.factor
    if made.shape != own.shape or not np.allclose(made, own):
        raise InputError(
            "The surrogate was built for other priors of the `[unknowns]`. Build a new one."
        )
    return basis


def train(runs: ModelRuns, noise: Vector, settings: SamplingSettings, seed: int) -> Surrogate:
    """Fit runs of the model, and check the fit on further runs at standard normal xi."""
    started = time.perf_counter()
    spare = max(50, settings.runs // 5)
    xi = stream(seed, "surrogate").standard_normal((spare + settings.runs, runs.basis.size))
    xi[spare:], weights = _widen(xi[spare:], runs.basis.modes.values)
    values = runs.spread(xi, "Surrogate runs", "surrogate")
    failures = np.count_nonzero(~np.isfinite(values).all(axis=1))
    if failures:
        raise ComputationError(
            f"The model failed for {failures} of {len(xi)} draws from the prior, so no surrogate "
            'can be built. Narrow the prior, or set `sampler` = "model".'
        )
    scaled = fit_chaos(xi[spare:], values[spare:] / noise, settings.order, _TOLERANCE, weights)
    chaos = replace(scaled, directions=scaled.directions * noise)
    truth = values[:spare]
    misses = chaos(xi[:spare]) - truth
    return Surrogate(
        modes=runs.basis.modes,
        chaos=chaos,
        error=_ratio(misses, truth),
        error_over_spread=_ratio(misses, truth - truth.mean(axis=0)),
        error_over_noise=float(np.sqrt(np.mean((misses / noise) ** 2))),
        held_out=xi[:spare],
        witnesses=truth[:_SPOT_CHECKS],
        runs=settings.runs,
        seconds=time.perf_counter() - started,
    )


def _widen(normal: Matrix, eigenvalues: Vector) -> tuple[Matrix, Vector]:
    """Stretch two thirds of the points, most along the leading modes, and weight them back.

    A polynomial fitted to standard normal points alone swings wildly just beyond them, and
    those rare places then make up nearly all of its error.
    """
    shares = np.sqrt(eigenvalues) / np.sqrt(eigenvalues).sum()
    scales = 1 + np.minimum(np.sqrt(shares), 0.7)
    plain = len(normal) // 3
    points = np.vstack([normal[:plain], normal[plain:] * scales])
    odds = np.exp(points**2 @ (1 - scales**-2) / 2) / scales.prod()
    return points, 1 / (plain + (len(normal) - plain) * odds)


def _ratio(misses: Matrix, scale: Matrix) -> float:
    return float(np.linalg.norm(misses) / np.linalg.norm(scale)) if scale.any() else 0.0
