"""Problem files, tables, grids, meshes, results and checkpoints."""

from oed.files.posterior_state import load_posterior, save_posterior
from oed.files.results import read_result, write_result
from oed.files.samples import load_surrogate, save_surrogate
from oed.files.ubc import read_ubc_mesh, read_ubc_model, read_ubc_observations

__all__ = [
    "load_posterior",
    "load_surrogate",
    "read_result",
    "read_ubc_mesh",
    "read_ubc_model",
    "read_ubc_observations",
    "save_posterior",
    "save_surrogate",
    "write_result",
]
