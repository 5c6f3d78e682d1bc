"""pCN on the whole field, preconditioned by the Laplace posterior. Nothing is truncated.

The prior's white coordinates are z = z_MAP + (I + V diag(eigenvalues) V')^-1/2 y, so that Laplace
says y is standard normal. If Laplace were exact, every proposal would be accepted.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.core.capabilities import is_family
from oed.core.errors import ComputationError, InputError
from oed.core.prior_protocol import FactoredPrior
from oed.core.problem import Problem
from oed.core.sensors import Readings
from oed.core.streams import stream
from oed.inference.censoring import CensoredMap, check_independent
from oed.inference.fingerprints import sampling_facts
from oed.inference.inverse_problem import InverseProblem
from oed.inference.inversion import infer_at_map
from oed.inference.laplace import laplace
from oed.inference.map_point import find_map
from oed.inference.residual_checks import ResidualChecks
from oed.inference.sampling import convergence
from oed.inference.sampling.chain_statistics import KEPT_FIELDS, evenly, scalars
from oed.inference.sampling.chains import CrankNicolson, Hamiltonian, feasible_start
from oed.inference.sampling.options import ChainSettings, check_whole, from_keywords
from oed.parallel.journal import Journal
from oed.parallel.tally import tally
from oed.parallel.team import Progress, open_team

_PROJECTIONS = 8
_NO_MAP_POINT = (
    "The search for the MAP point did not converge, so the Laplace figures are doubtful. The "
    "sampled ones do not rest on it."
)
_CENTRAL_MEMBER = (
    "The prior's range or std is an interval, and pCN takes the middle of it. The method mcmc "
    "infers them too."
)


@dataclass(frozen=True, eq=False)
class FieldSamples:
    """The true posterior's moments beside the Laplace posterior's.

    Attributes:
        average_variance_se: The Monte Carlo standard error of `average_variance`.
        draws: What the diagnostics watch, shape (chains, draws, ...): the mean squared
            `distance` from the MAP point, and the field's `projection` on some prior draws.
        checks: The readings, held against the stated noise and the prior.
        fields: About 400 of the draws as whole fields, a row for each.
    """

    mean: Vector
    variance: Vector
    average_variance: float
    average_variance_se: float
    prior_average_variance: float
    laplace_mean: Vector
    laplace_variance: Vector
    laplace_average_variance: float
    draws: dict[str, Matrix]
    max_rhat: float
    least_effective_size: float
    acceptance: float
    converged: bool
    warnings: tuple[str, ...]
    pde_solves: int
    seconds: float
    checks: ResidualChecks | None = None
    fields: Matrix | None = None


class FieldTarget:
    """The posterior of an inverse problem, in the coordinates y."""

    def __init__(self, inverse: InverseProblem, seed: int) -> None:
        check_whole(inverse.prior.space)
        self.inverse = inverse
        found = find_map(inverse)
        self.has_map_point = found.converged
        self.laplace = laplace(found.point, stream(seed, "eigensolver"))
        self._loss = 1 - 1 / np.sqrt(1 + self.laplace.eigenvalues)
        prior = inverse.prior
        smooth = prior.sample(stream(seed, "projections"), _PROJECTIONS) - prior.mean[:, None]
        self._watched = prior.space.apply_mass(smooth)

    def potential(self, y: Matrix) -> Vector:
        return self._evaluate(y, slope=False)[0]

    def slope(self, y: Matrix) -> tuple[Vector, Matrix]:
        return self._evaluate(y, slope=True)

    def run_chain(
        self, settings: ChainSettings, rng: np.random.Generator, keep: int = 0
    ) -> dict[str, Any]:
        """Run one chain from a Laplace draw. Return its moments about the MAP point.

        Args:
            keep: How many of its draws to return whole.
        """
        start = feasible_start(self.potential, lambda: self.laplace.white_noise(rng, 1).T.copy())
        chain = (
            Hamiltonian(self.slope, start, rng, settings.turns)
            if settings.turns
            else CrankNicolson(self.potential, start, rng)
        )
        chain.advance(settings.warmup * settings.thin, tune=True)
        space = self.laplace.space
        first, second = np.zeros(space.size), np.zeros(space.size)
        watched = np.empty((settings.draws, 1 + _PROJECTIONS))
        picked, fields = set(evenly(settings.draws, keep)), []
        for number, row in enumerate(watched):
            chain.advance(settings.thin)
            offset = self.laplace.apply_factor(chain.position.T.copy())[:, 0]
            first += offset / settings.draws
            second += offset**2 / settings.draws
            row[0], row[1:] = space.volumes @ offset**2 / space.volume, offset @ self._watched
            if number in picked:
                fields.append(self.laplace.mean + offset)
        moments = {"first": first, "second": second, "watched": watched}
        return moments | {"accepted": chain.acceptance, "fields": np.array(fields)}

    def _evaluate(self, y: Matrix, *, slope: bool) -> tuple[Vector, Matrix]:
        values, gradients = np.full(len(y), np.inf), np.zeros(y.shape)
        for row, one in enumerate(y):
            try:
                point = self.inverse.at(self.laplace.white_mean + self._shrink(one))
            except ComputationError:
                continue
            values[row] = point.cost - one @ one / 2
            if slope:
                gradients[row] = self._shrink(point.gradient) - one
        return values, gradients

    def _shrink(self, vector: Vector) -> Vector:
        return vector - self.laplace.basis @ (self._loss * (vector @ self.laplace.basis))


def sample_field(
    problem: Problem,
    readings: Readings,
    *,
    seed: int = 0,
    jobs: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
    journal: Journal | None = None,
    **settings: Any,
) -> FieldSamples:
    """Sample the posterior of the whole field, for the stated prior and noise.

    A prior with intervals counts as its central member, as it does for `infer`. The `settings`
    are the fields of `ChainSettings`.
    """
    started, chosen = time.perf_counter(), from_keywords(ChainSettings, settings)
    with open_team(jobs, comm, progress, journal) as team, tally() as counted:
        data = readings.sensors, np.r_[readings.values, np.flatnonzero(readings.censored)]
        team.claim("pcn", lambda: sampling_facts(problem, *data, seed, chosen))
        target = FieldTarget(inverse_problem(problem, problem.prior, readings), seed)
        keep = -(-KEPT_FIELDS // chosen.chains)
        chains = team.map(
            lambda chain: target.run_chain(chosen, stream(seed, "field chains", chain), keep),
            range(chosen.chains),
            "Chains",
            task="field chains",
        )
        checks = infer_at_map(problem, readings).checks if len(readings.values) else None
    # Chains that an earlier version finished kept no fields.
    fields = [chain["fields"] for chain in chains if "fields" in chain]
    found = pool_chains(target, chains, counted.solves, time.perf_counter() - started)
    whole = problem.noise.with_unresolved
    return replace(
        found,
        warnings=(*filter(None, [checks.warning if checks else None]), *found.warnings),
        checks=checks,
        fields=np.vstack(fields) if fields else None,
        average_variance=whole(found.average_variance),
        prior_average_variance=whole(found.prior_average_variance),
        laplace_average_variance=whole(found.laplace_average_variance),
    )


def inverse_problem(problem: Problem, prior: Any, readings: Readings) -> InverseProblem:
    """Return the inverse problem for these readings under this prior."""
    if not isinstance(prior, FactoredPrior):
        raise InputError("pCN needs a prior that is an oed.priors.FactoredPrior.")
    forward = problem.model.observe(readings.sensors)
    if readings.censored.any():
        check_independent(readings, problem.noise)
        forward = CensoredMap(forward, readings)
    return InverseProblem.of(forward, prior, readings.values, problem.noise.at(readings.sensors))


def pool_chains(
    target: FieldTarget, chains: list[dict[str, Any]], solves: int = 0, seconds: float = 0.0
) -> FieldSamples:
    """Join the results of `run_chain`."""
    first, second, watched, accepted = (
        np.array([chain[key] for chain in chains])
        for key in ("first", "second", "watched", "accepted")
    )
    shift, space = first.mean(axis=0), target.laplace.space
    # Spread about the chains' own mean falls short by that mean's variance, which is added back.
    variance = second.mean(axis=0) - shift**2 + first.var(axis=0, ddof=1) / len(chains)
    draws = {"distance": watched[:, :, 0], "projection": watched[:, :, 1:]}
    rhat = {name: convergence.rhat(values) for name, values in scalars(draws)}
    sizes = {name: convergence.effective_size(values) for name, values in scalars(draws)}
    unconverged = convergence.convergence_warning(rhat, sizes)
    warnings = {
        unconverged: unconverged is not None,
        _NO_MAP_POINT: not target.has_map_point,
        _CENTRAL_MEMBER: is_family(target.inverse.prior),
    }
    return FieldSamples(
        mean=target.laplace.mean + shift,
        variance=variance,
        average_variance=float(space.volumes @ variance) / space.volume,
        average_variance_se=convergence.standard_error(draws["distance"]),
        prior_average_variance=target.inverse.prior.trace() / space.volume,
        laplace_mean=target.laplace.mean,
        laplace_variance=target.laplace.variance(),
        laplace_average_variance=target.laplace.trace() / space.volume,
        draws=draws,
        max_rhat=max(rhat.values()),
        least_effective_size=min(sizes.values()),
        acceptance=float(accepted.mean()),
        converged=unconverged is None,
        warnings=tuple(text for text, holds in warnings.items() if text and holds),
        pde_solves=solves,
        seconds=seconds,
    )
