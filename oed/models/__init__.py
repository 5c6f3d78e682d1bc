"""Maps from a field to readings."""

from oed.models.aquifer.forecasts import FlowForecast, HeadForecast
from oed.models.aquifer.leaks import Leak
from oed.models.darcy import Darcy
from oed.models.flow_conditions import FixedHead, Flux, Scenario, Well
from oed.models.gravity import Gravity
from oed.models.linear import LinearModel
from oed.models.protocol import CurvedLinearization, ForwardMap, Linearization, Model
from oed.models.transient import TransientDarcy
from oed.models.transport.model import Transport
from oed.models.transport.velocity import Seepage, Wind
from oed.parallel.tally import count_solves
from oed.sensors import Schedule

__all__ = [
    "CurvedLinearization",
    "Darcy",
    "FixedHead",
    "FlowForecast",
    "Flux",
    "ForwardMap",
    "Gravity",
    "HeadForecast",
    "Leak",
    "LinearModel",
    "Linearization",
    "Model",
    "Scenario",
    "Schedule",
    "Seepage",
    "TransientDarcy",
    "Transport",
    "Well",
    "Wind",
    "count_solves",
]
