"""Stochastic advection and diffusion on a periodic box, in a Fourier basis."""

from oed.models.periodic.model import PeriodicTransport
from oed.models.periodic.network import Network
from oed.models.periodic.parameters import Parameters

__all__ = ["Network", "Parameters", "PeriodicTransport"]
