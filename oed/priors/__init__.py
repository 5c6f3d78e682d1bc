"""What is known of a field before any reading."""

from oed.priors.anchored import AnchoredPrior
from oed.priors.matern import MaternPrior
from oed.priors.protocol import FactoredPrior, Prior, PriorFamily

__all__ = ["AnchoredPrior", "FactoredPrior", "MaternPrior", "Prior", "PriorFamily"]
