"""What is known of a field before any reading."""

from oed.priors.anchored import AnchoredPrior
from oed.priors.envelope import Near
from oed.priors.gaussian_process import GaussianProcess
from oed.priors.kernel import KernelPrior
from oed.priors.matern import MaternPrior
from oed.priors.protocol import FactoredPrior, Prior, PriorFamily
from oed.priors.summed import PriorSum
from oed.priors.trend import Trend, TrendPrior

__all__ = [
    "AnchoredPrior",
    "FactoredPrior",
    "GaussianProcess",
    "KernelPrior",
    "MaternPrior",
    "Near",
    "Prior",
    "PriorFamily",
    "PriorSum",
    "Trend",
    "TrendPrior",
]
