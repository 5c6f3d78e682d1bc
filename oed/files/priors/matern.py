"""`prior.kind = "matern"`."""

from oed.arrays import Vector
from oed.files.field_setup import FieldSetup
from oed.files.intervals import Ranges, Spread, build_prior
from oed.files.measured import MeasuredFile
from oed.files.prior_table import PriorTable
from oed.files.sources import Distributed, distributed
from oed.priors.matern import MaternPrior
from oed.priors.protocol import FactoredPrior


class MaternTable(PriorTable):
    """A stationary field, given by its standard deviation and its ranges, or intervals of them."""

    mean: Distributed = 0.0
    std: Spread
    range: Ranges
    angle: float = 0.0
    measured: MeasuredFile | None = None

    def build(self, setup: FieldSetup) -> FactoredPrior:
        mean = distributed(self.mean, setup, "prior.mean", setup.is_logarithm)
        measured = None if self.measured is None else self.measured.read(setup)

        def member(range: Vector, std: float) -> FactoredPrior:
            prior = MaternPrior(setup.mesh, mean, std, range, self.angle)
            return prior if measured is None else measured.applied(prior)

        return build_prior(member, self.range, self.std, setup.mesh.dimension)


TABLE = MaternTable
