"""What is known of a field before any reading."""

from oed.priors.anchored import AnchoredPrior
from oed.priors.kernel import KernelPrior
from oed.priors.matern import MaternPrior
from oed.priors.protocol import FactoredPrior, Prior, PriorFamily
from oed.priors.trend import Trend, TrendPrior

__all__ = [
    "AnchoredPrior",
    "FactoredPrior",
    "KernelPrior",
    "MaternPrior",
    "Prior",
    "PriorFamily",
    "Trend",
    "TrendPrior",
]
