"""What `sample_posterior` returns."""

from dataclasses import dataclass

from oed.core.arrays import Matrix, Vector
from oed.core.display import Displayable
from oed.inference.residual_checks import ResidualChecks
from oed.inference.sampling.options import SamplingSettings
from oed.inference.sampling.surrogate import Surrogate
from oed.priors.reference import ReferenceBasis

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False)
class ApproximationErrors:
    """What runs of the true model say of the approximations, at draws from the posterior.

    Errors are root mean squares, in units of the noise that was inferred.

    Attributes:
        truncation_error: The change in the readings when the omitted modes are put back.
        surrogate_error: The surrogate's error. It is None without a surrogate, as are the rest.
        likelihood_error: The standard deviation of the surrogate's error in the log-likelihood.
            It is about the number of standard deviations by which the posterior is shifted.
        beyond: The share of all draws that lie beyond the runs that checked the surrogate.
    """

    truncation_error: float
    surrogate_error: float | None = None
    likelihood_error: float | None = None
    beyond: float | None = None


@dataclass(frozen=True, eq=False)
class PosteriorSamples(Displayable):
    """Draws from the joint posterior of a field and its hyper-parameters.

    Attributes:
        draws: Arrays of shape (chains, draws, ...), as ArviZ reads them: the coordinates `eta`,
            which are standard normal under the prior; the reference coordinates `xi`; and each
            of `range`, `variance` and `noise_variance` that is uncertain. Where rows differ,
            `range` is the first axis's, and `noise_variance` is the mean over the readings.
        rhat: R-hat of each number in `draws`, under names such as `eta[0]`.
        effective_size: Their bulk effective sample sizes.
        information: For each of `eta`, the divergence of its posterior from its prior, in nats.
        variance: The field's. Modes outside the basis are taken to keep their prior variance.
        quantiles: The field's at 5, 25, 50, 75 and 95%, shape (5, unknowns).
        prior_quantiles: The same before the data.
        predicted: The readings that the mean field gives.
        audit: The errors of the truncation and of the surrogate.
        acceptance: The share of moves that were accepted; for `corrected`, by the true model.
        stretching: The median over the draws of the largest singular value of B(q).
        chain_seconds: The processor time of all chains, warm-up included.
        checks: The readings, held against the prior and the noise at their posterior medians.
        fields: Up to 400 of the draws as whole fields, a row for each.
    """

    settings: SamplingSettings
    draws: dict[str, Matrix]
    rhat: dict[str, float]
    effective_size: dict[str, float]
    information: Vector
    mean: Vector
    variance: Vector
    quantiles: Matrix
    prior_quantiles: Matrix
    average_variance: float
    prior_average_variance: float
    predicted: Vector
    basis: ReferenceBasis
    surrogate: Surrogate | None
    audit: ApproximationErrors
    acceptance: float
    stretching: float
    converged: bool
    warnings: tuple[str, ...]
    pde_solves: int
    chain_seconds: float
    seconds: float
    checks: ResidualChecks | None = None
    fields: Matrix | None = None

    @property
    def max_rhat(self) -> float:
        return max(self.rhat.values())

    @property
    def least_effective_size(self) -> float:
        return min(self.effective_size.values())
