"""From chains to fields, diagnostics and warnings."""

from collections.abc import Iterator

import numpy as np

from oed.core.arrays import Matrix, Vector, column_chunks
from oed.core.noise import Noise
from oed.core.sensors import Readings
from oed.inference.sampling.hierarchy import JointUnknowns, as_gaussian
from oed.inference.sampling.model_runs import ModelRuns
from oed.inference.sampling.options import SamplingSettings
from oed.inference.sampling.samples import QUANTILES, ApproximationErrors
from oed.inference.sampling.surrogate import Surrogate
from oed.priors.hyper import Jeffreys
from oed.priors.reference import ReferenceBasis

QUANTILE_DRAWS = 4000
KEPT_FIELDS = 400
_CHECKED_DRAWS = 40
_MOST_BEYOND = 0.05
_MOST_ERROR = 0.5
_LEAST_KEPT = 0.4
# A noise factor within this ratio of an end of its interval is held there by that end.
_NEAR_END = 1.1


def evenly(count: int, most: int) -> Vector:
    """Return at most `most` indices, spread over `count` draws."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def scalars(draws: dict[str, Matrix]) -> Iterator[tuple[str, Matrix]]:
    """Yield the name and the chains of each number in `draws`."""
    for name, values in draws.items():
        if values.ndim == 2:
            yield name, values
        else:
            yield from ((f"{name}[{k}]", values[:, :, k]) for k in range(values.shape[2]))


def field_quantiles(
    basis: ReferenceBasis, xi: Matrix, omitted: Vector, rng: np.random.Generator
) -> Matrix:
    """Return the quantiles at each node, where the omitted modes add a Gaussian term."""
    xi = xi[evenly(len(xi), QUANTILE_DRAWS)]
    noise = rng.standard_normal((len(xi), 1))
    strips = [
        np.quantile(basis.fields(xi, nodes) + noise * np.sqrt(omitted[nodes]), QUANTILES, axis=0)
        for nodes in column_chunks(len(omitted), 1000)
    ]
    return np.hstack(strips)


def whole_fields(basis: ReferenceBasis, found: JointUnknowns, rng: np.random.Generator) -> Matrix:
    """Return some draws as fields, each with a draw of the modes that were left out."""
    picked = evenly(len(found.xi), KEPT_FIELDS)
    omitted = [basis.omitted_draw(rng, found.range_level[i], found.variance[i]) for i in picked]
    return basis.fields(found.xi[picked]) + omitted


def prior_quantiles(basis: ReferenceBasis, rng: np.random.Generator) -> Matrix:
    """Return the prior's quantiles at each node: those of a mixture over the variance."""
    family, count = basis.family, 100_000
    relative = family.variance_at((np.arange(count) + 0.5) / count) / family.mean_variance
    scores = np.quantile(np.sqrt(relative) * rng.standard_normal(count), QUANTILES)
    return family.mean + np.outer((scores - scores[::-1]) / 2, np.sqrt(family.variance()))


def measure_errors(
    runs: ModelRuns,
    surrogate: Surrogate | None,
    readings: Readings,
    noise: Noise,
    found: JointUnknowns,
    rng: np.random.Generator,
) -> ApproximationErrors:
    """Measure the truncation's and the surrogate's errors where the posterior lies."""
    if not runs.count:
        return ApproximationErrors(0.0)
    picked = evenly(len(found.xi), _CHECKED_DRAWS)
    xi, factors = found.xi[picked], np.sqrt(found.noise[picked])

    def whiten(rows: Matrix) -> Matrix:
        return (noise.whiten(rows.T) / factors).T

    fields = runs.basis.fields(xi)
    omitted = [
        runs.basis.omitted_draw(rng, found.range_level[i], found.variance[i]) for i in picked
    ]
    both = runs.team.map(runs.read, [*fields, *(fields + omitted)], "Checking")
    exact, complete = np.split(np.array(both), 2)
    truncation = _root_mean_square(whiten(complete - exact))
    if surrogate is None:
        return ApproximationErrors(truncation)
    cheap = surrogate(xi)
    misfits = (whiten(rows + noise.mean - readings.values) for rows in (cheap, exact))
    squares = [np.square(as_gaussian(rows, readings.censored)).sum(axis=1) for rows in misfits]
    return ApproximationErrors(
        truncation_error=truncation,
        surrogate_error=_root_mean_square(whiten(cheap - exact)),
        likelihood_error=float(np.std(squares[0] - squares[1]) / 2),
        beyond=float(surrogate.is_beyond(found.xi).mean()),
    )


def approximation_warnings(
    settings: SamplingSettings, checked: ApproximationErrors, noise: Vector, acceptance: float
) -> Iterator[str]:
    """Yield a warning for each approximation that its measured error does not bear out."""
    if not checked.truncation_error <= _MOST_ERROR:
        yield (
            f"The modes that were left out change the readings by {checked.truncation_error:.2g} "
            "times the noise, so the posterior is too sure of the modes that were kept, and "
            "overstates the noise. Raise `modes`."
        )
    remedy = 'Set `sampler` = "corrected", which is exact whatever the surrogate does.'
    if settings.sampler == "surrogate" and checked.beyond is not None:
        if checked.beyond > _MOST_BEYOND:
            yield (
                f"The surrogate was used beyond where it was checked: {checked.beyond:.0%} of the "
                f"draws lie further out than any held-out run. There it misses the true model by "
                f"{checked.surrogate_error:.2g} times the noise. {remedy}"
            )
        if not (checked.likelihood_error or 0.0) <= _MOST_ERROR:
            yield (
                "The surrogate's error may shift this posterior by "
                f"{checked.likelihood_error:.2g} standard deviations. {remedy}"
            )
    if settings.sampler == "corrected" and checked.beyond is not None and acceptance < _LEAST_KEPT:
        yield (
            f"The true model undid {1 - acceptance:.0%} of the surrogate's moves, which slows the "
            'chains. Raise `runs`, or set `sampler` = "model".'
        )
    law, factor = settings.noise_law(), float(np.sqrt(np.median(noise)))
    if isinstance(law, Jeffreys):
        low, high = np.sqrt([law.low, law.high])
        if not low * _NEAR_END < factor < high / _NEAR_END:
            yield (
                f"The noise comes out at {factor:.3g} times the stated one, at an end of "
                "`noise_factor`. Check the noise and the units, or widen that interval."
            )


def _root_mean_square(values: Matrix) -> float:
    return float(np.sqrt(np.mean(values**2)))
