"""Choosing sensors, and comparing choices."""

from oed.design.gradient_check import check_gradient
from oed.design.laplace_check import LaplaceCheck
from oed.design.results import Answers, Score, Stage, TrueEvaluation, Worth
from oed.design.scoring import Truth
from oed.design.survey.routes import Route
from oed.design.survey.survey import Survey
from oed.design.survey.travel import CostMap, Travel

__all__ = [
    "Answers",
    "CostMap",
    "LaplaceCheck",
    "Route",
    "Score",
    "Stage",
    "Survey",
    "Travel",
    "TrueEvaluation",
    "Truth",
    "Worth",
    "check_gradient",
]
