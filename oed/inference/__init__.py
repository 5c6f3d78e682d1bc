"""From a model, a prior and readings to a posterior."""

from oed.inference.laplace import LaplacePosterior

__all__ = ["LaplacePosterior"]
