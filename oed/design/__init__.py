"""Choosing sensors, and comparing choices."""

from oed.design.answers import Answers, Worth
from oed.design.laplace_check import LaplaceCheck
from oed.design.results import Score, Stage, TrueEvaluation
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
]
