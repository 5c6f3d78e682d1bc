"""From a model, a prior and readings to a posterior."""

from oed.inference.cross_validation import cross_validate, kmeans_folds, rank_trends
from oed.inference.excursion import Excursion
from oed.inference.kernel_fit import fit_kernel
from oed.inference.laplace import LaplacePosterior
from oed.inference.linear_gaussian import LinearGaussian

__all__ = [
    "Excursion",
    "LaplacePosterior",
    "LinearGaussian",
    "cross_validate",
    "fit_kernel",
    "kmeans_folds",
    "rank_trends",
]
