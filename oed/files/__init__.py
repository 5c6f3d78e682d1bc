"""Problem files, tables, grids, meshes, results and checkpoints."""

from oed.files.results import read_result, write_result

__all__ = ["read_result", "write_result"]
