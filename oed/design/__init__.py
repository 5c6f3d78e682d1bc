"""Choosing sensors, and comparing choices."""

from oed.design.results import Score, Stage, TrueEvaluation
from oed.design.scoring import Truth

__all__ = ["Score", "Stage", "TrueEvaluation", "Truth"]
