"""Results as files, figures and one HTML page. Importing a module registers what it publishes."""

from oed.config.map_layer import Layer
from oed.core.aliases import aliases
from oed.report import (  # noqa: F401
    campaign_sections,
    check_report,
    gis_output,
    inference_checks,
    prior_sections,
    provenance,
    selection_sections,
    source_sections,
    summaries,
)
from oed.report.comparison_sections import add_comparison
from oed.report.design_sections import add_design
from oed.report.inference_sections import add_inference
from oed.report.laplace_sections import add_laplace_check
from oed.report.linear_sections import add_cross_validation, add_kernel_fit, draw_values
from oed.report.maps import draw_field, draw_sensors
from oed.report.outputs import write_design
from oed.report.page import Page
from oed.report.publisher import Result, output, section, summary
from oed.report.route_report import draw_routes
from oed.report.sampling_sections import add_samples
from oed.report.scene import Scene

__getattr__ = aliases(__name__, add_tracking="oed.tracking:add_tracking")

__all__ = [
    "Layer",
    "Page",
    "Result",
    "Scene",
    "add_comparison",
    "add_cross_validation",
    "add_design",
    "add_inference",
    "add_kernel_fit",
    "add_laplace_check",
    "add_samples",
    "add_tracking",
    "draw_field",
    "draw_routes",
    "draw_sensors",
    "draw_values",
    "output",
    "section",
    "summary",
    "write_design",
]
