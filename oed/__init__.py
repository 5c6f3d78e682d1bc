"""Where to put sensors when the unknown is a field inside a PDE."""

from typing import TYPE_CHECKING

from oed.core.aliases import lazy_exports

if TYPE_CHECKING:
    from oed._version import __version__
    from oed.config.models.pest.linearized_setup import load_linearized
    from oed.config.problem_file import load
    from oed.core.criterion import AverageVariance, Criterion
    from oed.core.errors import ComputationError, InputError, OedWarning
    from oed.core.noise_model import NoiseModel
    from oed.core.problem import Problem
    from oed.core.sensors import Readings, Sensors
    from oed.core.settings import DesignSettings
    from oed.core.space import Space
    from oed.design.criteria.forecast_variance import ForecastVariance
    from oed.design.criteria.information import InformationGain
    from oed.design.laplace_check import check_laplace
    from oed.design.linearized import LinearizedProblem
    from oed.design.results import Comparison, Design
    from oed.design.selection import Selection, select
    from oed.fem.mesh import Mesh
    from oed.fem.tensor_grid import TensorGrid
    from oed.files.store.checkpoint import Checkpoint
    from oed.inference.draws import simulate
    from oed.inference.inversion import Inference, infer
    from oed.inference.sampling.joint_posterior import sample_posterior
    from oed.models.derivative_check import check_derivatives
    from oed.models.simulator import run_simulator
    from oed.tracking.periodic_setup import load_tracking
    from oed.workflows.library_calls import compare, optimize

__getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "AverageVariance",
    "Checkpoint",
    "Comparison",
    "ComputationError",
    "Criterion",
    "Design",
    "DesignSettings",
    "ForecastVariance",
    "Inference",
    "InformationGain",
    "InputError",
    "LinearizedProblem",
    "Mesh",
    "NoiseModel",
    "OedWarning",
    "Problem",
    "Readings",
    "Selection",
    "Sensors",
    "Space",
    "TensorGrid",
    "__version__",
    "check_derivatives",
    "check_laplace",
    "compare",
    "infer",
    "load",
    "load_linearized",
    "load_tracking",
    "optimize",
    "run_simulator",
    "sample_posterior",
    "select",
    "simulate",
]
