"""`prior.kind = "matern"`."""

from oed.files.field_setup import FieldSetup
from oed.files.prior_table import PriorTable
from oed.files.schema import Positive, PositivePerAxis, per_axis
from oed.priors.matern import MaternPrior


class MaternTable(PriorTable):
    """A stationary field, given by its standard deviation and its ranges."""

    mean: float = 0.0
    std: Positive
    range: PositivePerAxis
    angle: float = 0.0

    def build(self, setup: FieldSetup) -> MaternPrior:
        ranges = per_axis(self.range, setup.mesh.dimension, "prior.range")
        return MaternPrior(setup.mesh, self.mean, self.std, ranges, self.angle)


TABLE = MaternTable
