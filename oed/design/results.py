"""What `optimize` and `compare` return."""

from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from oed.core.arrays import Indices, Vector
from oed.core.display import Displayable
from oed.core.sensors import Sensors
from oed.core.settings import DesignSettings

Kind: TypeAlias = Literal["given", "random", "space-filling", "first-order"]
Basis: TypeAlias = Literal["draws", "truth", "frozen"]


@dataclass(frozen=True)
class ForecastScore:
    """How far one design's forecast, made at the MAP point, missed the truth.

    Attributes:
        std: What was stated: the root of the mean Laplace variance, linearized at the MAP points.
        rms_error, mean_error: What came out: the root mean square and the mean size of the errors.
        error90: Nine errors in ten are smaller. It is None if there were too few draws.
    """

    name: str
    unit: str
    std: float
    rms_error: float
    mean_error: float
    error90: float | None


@dataclass(frozen=True, eq=False)
class Score:
    """How one design did on shared draws.

    Each `_gap` is this design's figure less the first design's. Its standard error is that of
    the draw-by-draw difference. Standard errors are None for a single draw.

    Attributes:
        sensors: The design's new sensors.
        average_variance: The Laplace posterior's trace over the domain's volume.
        relative_error: The mean of |m_MAP - m_true| / |m_true - m_prior| in L2.
        squared_error: The mean of |m_MAP - m_true|^2 over the volume. It is near
            `average_variance` where Laplace can be trusted.
        value: The problem's criterion; for information, the gain.
        unconverged: Inversions that stopped short. They are included in the means.
        forecast_error: The mean distance between the forecasts made and the true ones, if there
            are forecasts. Rank by it, and not by `value`, which is linearized.
        forecasts: The same for each forecast, beside its stated standard deviation.
    """

    name: str
    kind: Kind
    sensors: Sensors
    average_variance: float
    average_variance_se: float | None
    variance_gap: float
    variance_gap_se: float | None
    relative_error: float
    relative_error_se: float | None
    error_gap: float
    error_gap_se: float | None
    squared_error: float
    value: float
    value_gap: float
    value_gap_se: float | None
    unconverged: int
    squared_error_se: float | None = None
    forecast_error: float | None = None
    forecast_error_se: float | None = None
    forecast_error_gap: float | None = None
    forecast_error_gap_se: float | None = None
    forecasts: tuple[ForecastScore, ...] = ()


@dataclass(frozen=True, eq=False)
class Comparison(Displayable):
    """Scores of the given designs, then of the baselines and the random designs.

    Attributes:
        basis: Full inversions of prior `draws` or of one `truth`, or `frozen`: no inversion,
            but the model linearized at each draw.
        posterior_variance: The first design's variance field, averaged over the draws.
        truth: The true field, if there was one, and `estimate` the first design's MAP point.
        failed_draws: Further draws, which were left out because the model failed on them.
    """

    designs: tuple[Score, ...]
    basis: Basis
    draws: int
    prior_average_variance: float
    posterior_variance: Vector | None
    truth: Vector | None
    estimate: Vector | None
    warnings: tuple[str, ...]
    pde_solves: int
    seconds: float
    failed_draws: int = 0

    @property
    def converged(self) -> bool:
        """Whether every inversion converged."""
        return not any(score.unconverged for score in self.designs)


@dataclass(frozen=True, eq=False)
class Stage:
    """The weight of each site after one stage. `eps` is None for the relaxed l1 problem."""

    eps: float | None
    weights: Vector
    iterations: int


@dataclass(frozen=True)
class TrueEvaluation:
    """One evaluation of Psi by full inversions.

    Attributes:
        phase: `relaxed` or `continuation`, on the training data; `validation`, on others.
        psi: The criterion, averaged over those data.
        gradient_norm: The Euclidean norm of its adjoint gradient, where that was computed.
        stationarity: The relative projected gradient.
        accepted: Whether the search moved there.
    """

    phase: str
    eps: float | None
    psi: float
    gradient_norm: float | None
    stationarity: float | None
    accepted: bool
    unconverged: int
    pde_solves: int


@dataclass(frozen=True)
class Worth:
    """How much worse the criterion gets without a site.

    Attributes:
        stand_in: For a new site, the admissible candidate that best takes its place, if any.
        stand_in_loss: How much worse the criterion gets with that one in its place.
    """

    site: str
    existing: bool
    loss: float
    stand_in: str | None = None
    stand_in_loss: float | None = None


@dataclass(frozen=True, eq=False)
class DataWorth:
    """Figures in the criterion's units, on the model linearized at the training draws.

    Attributes:
        order: The new sites, each the most useful after those before it, and then the best few
            to add beyond the budget.
        curve: The criterion with the existing sensors and the first 0, 1, 2, ... of `order`.
        random_curve: Its median for 0, 1, 2, ... random sites that keep the spacing.
        random_match: How many random sites do as well as the design, at that median. It is None
            if no count up to the end of `random_curve` does.
        spread_match: The same for evenly spread sites.
        worth: Every new and existing site, the most valuable first.
        retirement_order: With a budget of 0, the existing sites, each the one that is missed
            least once those before it have gone.
        retirement_curve: The criterion after the first 0, 1, 2, ... of those have gone.
    """

    order: tuple[str, ...]
    curve: Vector
    random_curve: Vector
    random_match: int | None
    spread_match: int | None
    worth: tuple[Worth, ...]
    retirement_order: tuple[str, ...] = ()
    retirement_curve: Vector | None = None


@dataclass(frozen=True)
class ForecastUncertainty:
    """How well one forecast is known beforehand, with the existing sensors, and with the design.

    Attributes:
        value: The forecast at the prior mean, if it is known.
        std_prior, std_existing, std_design: Standard deviations: linearised for a model with
            derivatives, and the held-out error of regression for an ensemble.
        error90: Nine times in ten, the forecast made from the design's data misses the truth by
            less. It is None if there were too few held-out truths to measure it.
        error90_existing: The same with the existing sensors alone.
        error90_range: A 95% confidence interval for `error90`, where that was measured. Its upper
            end is infinite if the truths set none.
        truths: The number of held-out truths, those on which the model failed included.
        rms_error: The root mean square of the errors that `error90` bounds.
        shares_prior: With several unknowns, the share of the prior variance that each holds.
        shares: The same for the variance that the design leaves, with "noise" for the readings'.
        shares_existing: The same with the existing sensors alone.
    """

    name: str
    unit: str
    value: float | None
    std_prior: float
    std_existing: float
    std_design: float
    error90_existing: float | None
    error90: float | None
    error90_range: tuple[float, float] | None = None
    truths: int | None = None
    rms_error: float | None = None
    shares_prior: dict[str, float] = field(default_factory=dict)
    shares: dict[str, float] = field(default_factory=dict)
    shares_existing: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class CampaignStep:
    """One kind of measurement at the new sites, or one pumping test.

    Attributes:
        pumped: The well that is pumped, if this is a test, and `drawdown` its own change of head.
        visits: How many visits it takes, where those are chosen and paid for.
        value: The criterion after this step and those before it, on the linearized model.
    """

    measures: str
    pumped: str | None
    readings: Sensors
    visits: int
    cost: float
    drawdown: float | None
    value: float


@dataclass(frozen=True, eq=False)
class Campaign:
    """What is done at a design's sites.

    Attributes:
        pumped: The names of the wells to pump, new or existing.
        readings: Every new reading, with those of the existing wells in the tests.
        before: The criterion before the first step, on the linearized model.
    """

    pumped: tuple[str, ...]
    readings: Sensors
    before: float
    steps: tuple[CampaignStep, ...]


@dataclass(frozen=True, eq=False)
class Design(Displayable):
    """The chosen sensors, and the evidence for them.

    Attributes:
        sensors: Every reading of the new sites. Existing sensors are not repeated here.
        sites: The same sites, as indices into the problem's `sensors.site_names`.
        average_variance: The expected posterior trace over the domain's volume, on data
            held out from training. It is never a plain Hutchinson estimate.
        value: The problem's criterion on the same data; for information, the gain.
        value_se: Its standard error, unless it is exact or rests on one sample.
        bound: No design within the constraints has a better criterion on `bound_model`, where this
            design has `bound_value`.
        stationarity: The relative projected adjoint gradient at the relaxed weights.
        posterior_variance: The variance field, averaged over the held-out data.
        eigenvalues: The prior-preconditioned misfit Hessian's, as the median over the samples.
        quick_comparison: Against baselines, on the model linearized at fresh draws.
        unconverged: Inversions that stopped short, over the whole run.
        forecasts: For a criterion with forecasts, the uncertainty of each.
        existing_value: `value` with the existing sensors alone; with none, it is `prior_value`.
        existing_variance: `posterior_variance` with the existing sensors alone, if there are any.
        squared_error: The MAP point's mean squared error on the same data, over the volume. It is
            near `average_variance` where that can be trusted.
        failed_draws: Draws that were left out because the model failed, over the whole run.
        campaign: With tests, visits or several kinds of measurement, the steps in the field.
            `sensors` leaves out the readings in the tests, and `bound` takes those as given.
        shortlisted: How many candidates `bilevel` refined among, if not all. `stationarity` is
            over those.
    """

    sensors: Sensors
    sites: Indices
    settings: DesignSettings
    average_variance: float
    prior_average_variance: float
    value: float
    value_se: float | None
    prior_value: float
    bound: float
    bound_value: float
    bound_model: str
    stationarity: float | None
    stages: tuple[Stage, ...]
    evaluations: tuple[TrueEvaluation, ...]
    posterior_variance: Vector
    eigenvalues: Vector
    quick_comparison: Comparison
    answers: DataWorth
    converged: bool
    unconverged: int
    warnings: tuple[str, ...]
    pde_solves: int
    seconds: float
    forecasts: tuple[ForecastUncertainty, ...] = ()
    existing_value: float | None = None
    existing_variance: Vector | None = None
    squared_error: float | None = None
    squared_error_se: float | None = None
    failed_draws: int = 0
    campaign: Campaign | None = None
    shortlisted: int | None = None
