"""A model, a prior and candidate sensors: all that a design needs."""

from dataclasses import dataclass, field

from oed.core.capabilities import check_measures, is_linear, schedule_of
from oed.core.criterion import AverageVariance, Criterion
from oed.core.display import Plottable
from oed.core.errors import InputError
from oed.core.model_protocol import Model
from oed.core.noise_model import NoiseModel
from oed.core.prior_protocol import FactoredPrior, Prior
from oed.core.pumping import Pumpable, PumpedWells
from oed.core.sensors import Schedule, Sensors
from oed.core.settings import DesignSettings, PumpingTests


@dataclass(frozen=True, eq=False)
class Problem(Plottable):
    """A sensor placement problem.

    Args:
        model: Maps a field to readings.
        prior: What is known of the field beforehand.
        sensors: The candidates and any existing sensors. Rows are repeated for the model's
            scenarios and times.
        settings: Defaults for `optimize`.
        criterion: What a design should make small.
        noise: How the readings' errors are correlated, and what the mesh adds to them.
    """

    model: Model
    prior: Prior
    sensors: Sensors
    settings: DesignSettings = field(default_factory=DesignSettings)
    criterion: Criterion = field(default_factory=AverageVariance)
    noise: NoiseModel = field(default_factory=NoiseModel)

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise InputError("The model needs a method observe(sensors); see oed.models.Model.")
        if not isinstance(self.prior, Prior):
            raise InputError("The prior must follow oed.priors.Prior; inheriting from it will do.")
        if not (self.is_linear or isinstance(self.prior, FactoredPrior)):
            raise InputError("A nonlinear model needs a prior that is an oed.priors.FactoredPrior.")
        check_measures(self.model, self.sensors)
        if self.settings.tests is not None:
            object.__setattr__(self, "model", self._with_tests(self.settings.tests))
        object.__setattr__(self, "sensors", self.schedule.expand(self.sensors))

    def _with_tests(self, tests: PumpingTests) -> Model:
        if not isinstance(self.model, Pumpable):
            raise InputError("`tests` pump wells, which needs a built-in groundwater model.")
        if self.noise.model_error is not None:
            raise InputError(
                "`model.error` is estimated without `tests`, and does not hold in them. Remove one."
            )
        return self.model.with_tests(PumpedWells(self.sensors, tests))

    @property
    def is_linear(self) -> bool:
        """Whether the readings are affine in the field."""
        return is_linear(self.model)

    @property
    def schedule(self) -> Schedule:
        """When, and in which scenarios, each sensor is read."""
        return schedule_of(self.model)
