"""Figures and the HTML page."""

from oed.files.layers import Layer
from oed.report.maps import draw_field, draw_sensors
from oed.report.page import Page

__all__ = ["Layer", "Page", "draw_field", "draw_sensors"]
