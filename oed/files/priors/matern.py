"""`prior.kind = "matern"`."""

from oed.files.field_setup import FieldSetup
from oed.files.measured import MeasuredFile
from oed.files.prior_table import PriorTable
from oed.files.schema import Positive, PositivePerAxis, per_axis
from oed.files.sources import Distributed, distributed
from oed.priors.matern import MaternPrior
from oed.priors.protocol import FactoredPrior


class MaternTable(PriorTable):
    """A stationary field, given by its standard deviation and its ranges."""

    mean: Distributed = 0.0
    std: Positive
    range: PositivePerAxis
    angle: float = 0.0
    measured: MeasuredFile | None = None

    def build(self, setup: FieldSetup) -> FactoredPrior:
        ranges = per_axis(self.range, setup.mesh.dimension, "prior.range")
        mean = distributed(self.mean, setup, "prior.mean", setup.is_logarithm)
        prior = MaternPrior(setup.mesh, mean, self.std, ranges, self.angle)
        return prior if self.measured is None else self.measured.conditioned(prior, setup)


TABLE = MaternTable
