"""Figures and the HTML page."""

from oed.files.layers import Layer
from oed.report.comparison import add_comparison
from oed.report.design import add_design
from oed.report.inference import add_inference
from oed.report.laplace_check import add_laplace_check
from oed.report.maps import draw_field, draw_sensors
from oed.report.page import Page
from oed.report.sampling import add_samples
from oed.report.scene import Scene
from oed.report.tracking import add_tracking

__all__ = [
    "Layer",
    "Page",
    "Scene",
    "add_comparison",
    "add_design",
    "add_inference",
    "add_laplace_check",
    "add_samples",
    "add_tracking",
    "draw_field",
    "draw_sensors",
]
