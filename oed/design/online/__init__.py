"""Placement of the sensors of a live network, at steady state and as readings arrive."""

from oed.design.online.placement import Placement, place
from oed.design.online.problem import TrackingProblem
from oed.design.online.regions import Region
from oed.design.online.tracker import Estimate, Tracker
from oed.design.online.twin import Twin

__all__ = ["Estimate", "Placement", "Region", "Tracker", "TrackingProblem", "Twin", "place"]
