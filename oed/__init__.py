"""Where to put sensors when the unknown is a field inside a PDE."""

from oed._version import __version__
from oed.design.compare import compare
from oed.design.laplace_check import check_laplace
from oed.design.optimize import optimize
from oed.design.results import Comparison, Design
from oed.errors import ComputationError, InputError, OedWarning
from oed.fem.mesh import Mesh
from oed.fem.space import Space
from oed.fem.tensor_grid import TensorGrid
from oed.files.checkpoint import Checkpoint
from oed.files.live.load import load_tracking
from oed.files.load import load
from oed.inference.draws import simulate
from oed.inference.infer import Inference, infer
from oed.inference.sampling.posterior import sample_posterior
from oed.models.check import check_derivatives
from oed.problem import Problem
from oed.sensors import Readings, Sensors
from oed.settings import AverageVariance, DesignSettings, ForecastVariance, InformationGain

__all__ = [
    "AverageVariance",
    "Checkpoint",
    "Comparison",
    "ComputationError",
    "Design",
    "DesignSettings",
    "ForecastVariance",
    "Inference",
    "InformationGain",
    "InputError",
    "Mesh",
    "OedWarning",
    "Problem",
    "Readings",
    "Sensors",
    "Space",
    "TensorGrid",
    "__version__",
    "check_derivatives",
    "check_laplace",
    "compare",
    "infer",
    "load",
    "load_tracking",
    "optimize",
    "sample_posterior",
    "simulate",
]
