"""The reader for a name file of any version of MODFLOW."""

from collections.abc import Sequence
from pathlib import Path

from oed.core.errors import InputError
from oed.files.modflow.georeference import placed
from oed.files.modflow.loaded import LoadedModel
from oed.files.modflow.mf6_simulation import read_simulation
from oed.files.modflow.mf2005_model import read_name_file
from oed.files.modflow.name_files import lines_of


def read_modflow(
    path: str | Path,
    *,
    crs: str | None = None,
    origin: Sequence[float] | None = None,
    rotation: float | None = None,
) -> LoadedModel:
    """Read a model from `mfsim.nam`, or from the name file of MODFLOW-2005 or MODFLOW-NWT.

    Whatever changes the flow and cannot be solved is refused by name. Nothing is written.

    Args:
        crs, origin, rotation: In place of what the files say: the coordinate system, the grid's
            lower left corner in it, and the degrees by which the grid is turned anticlockwise.
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"There is no file {path}. Give the model's name file.")
    is_blocks = next(lines_of(path), [""])[0].lower() == "begin"
    loaded = read_simulation(path) if is_blocks else read_name_file(path)
    return placed(loaded, crs, origin, rotation)
