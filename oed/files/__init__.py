"""Readers and writers, and the store of results and checkpoints."""

from typing import TYPE_CHECKING

from oed.core.aliases import lazy_exports

if TYPE_CHECKING:
    from oed.files.grids.fields import read_field
    from oed.files.grids.formats import GridFormat
    from oed.files.grids.grid import GridOptions, StoredGrid
    from oed.files.meshes.mesh_reader import read_mesh
    from oed.files.store.linear_state import load_posterior, save_posterior
    from oed.files.store.result_json import read_result, write_result
    from oed.files.store.sampler_files import load_surrogate, save_surrogate
    from oed.files.store.survey_cache import cached_products
    from oed.files.tables.cells import TableOptions
    from oed.files.tables.sites import read_readings, read_sensors, write_readings, write_sensors
    from oed.files.ubc import read_ubc_mesh, read_ubc_model, read_ubc_observations

__getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "GridFormat",
    "GridOptions",
    "StoredGrid",
    "TableOptions",
    "cached_products",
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
