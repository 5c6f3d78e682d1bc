"""Problem files, tables, grids, meshes, results and checkpoints."""

from oed.files.grids.field import read_field
from oed.files.grids.grid import GridOptions
from oed.files.meshes import read_mesh
from oed.files.posterior_state import load_posterior, save_posterior
from oed.files.results import read_result, write_result
from oed.files.samples import load_surrogate, save_surrogate
from oed.files.sensor_tables import read_readings, read_sensors, write_readings, write_sensors
from oed.files.table import TableOptions
from oed.files.ubc import read_ubc_mesh, read_ubc_model, read_ubc_observations

__all__ = [
    "GridOptions",
    "TableOptions",
    "load_posterior",
    "load_surrogate",
    "read_field",
    "read_mesh",
    "read_readings",
    "read_result",
    "read_sensors",
    "read_ubc_mesh",
    "read_ubc_model",
    "read_ubc_observations",
    "save_posterior",
    "save_surrogate",
    "write_readings",
    "write_result",
    "write_sensors",
]
