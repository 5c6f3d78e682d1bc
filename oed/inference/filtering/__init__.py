"""Filters for a stream of readings, their tangents, and recursive maximum likelihood."""

from oed.inference.filtering.kalman import Innovation, KalmanBucyFilter, KalmanFilter
from oed.inference.filtering.recursive import StepSizes
from oed.inference.filtering.steady import SteadyState

__all__ = ["Innovation", "KalmanBucyFilter", "KalmanFilter", "SteadyState", "StepSizes"]
