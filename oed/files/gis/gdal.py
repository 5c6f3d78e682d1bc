"""The one way in which files reach GDAL: as plain copies in a folder of their own.

GDAL takes some names for addresses, and opens whatever lies beside a file. A copy under a fixed
name, with only the side files that its format needs, leaves it nothing but local data to open.
"""

import importlib
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from oed.core.errors import InputError, OedWarning, warn
from oed.files.atomic import write_bytes
from oed.files.gis.crs import INSTALL_GIS
from oed.files.text import check_size, first_bytes, sidecar

GIS_BYTES = 2**30
_SIDECARS = {
    ".shp": (".shx", ".dbf", ".cpg", ".prj"),
    ".gpkg": (".gpkg-wal",),
    ".tif": (".tfw", ".tifw", ".wld", ".prj", ".tif.aux.xml", ".tif.msk"),
    ".tiff": (".tfw", ".tiffw", ".wld", ".prj", ".tiff.aux.xml", ".tiff.msk"),
}
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SIGNATURES = {
    ".shp": (b"\0\0\x27\x0a",),
    ".gpkg": (b"SQLite format 3\0",),
    **dict.fromkeys((".tif", ".tiff", ".msk"), _TIFF),
}


def has_gdal() -> bool:
    """Whether the extra `gis` is installed."""
    return all(map(find_spec, ("pyogrio", "pyproj", "rasterio")))


def gis_library(name: str, path: Path) -> Any:
    """Import rasterio or pyogrio, or say that the file needs it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"{path} needs the extra gis. {INSTALL_GIS}") from None


def gis_sidecars(path: Path, suffix: str | None = None) -> dict[str, Path]:
    """Return the files that belong with a GIS file, by their endings."""
    found = {end: sidecar(path, end) for end in _SIDECARS.get(suffix or path.suffix.lower(), ())}
    return {end: file for end, file in found.items() if file is not None}


@contextmanager
def local_copy(path: Path, suffix: str, kind: str) -> Iterator[Path]:
    """Yield a copy for GDAL to read, and give its complaints under the file's own name."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        copy = Path(folder, "data" + suffix)
        try:
            for end, file in {suffix: path, **gis_sidecars(path, suffix)}.items():
                check_size(file, GIS_BYTES)
                _check_signature(file, Path("data" + end).suffix, kind)
                shutil.copyfile(file, Path(folder, "data" + end))
            yield copy
        except InputError:
            raise
        except Exception as error:  # A damaged file fails in many ways.
            cause = str(error.__cause__ or error).replace(str(copy.with_suffix("")), path.stem)
            raise InputError(
                f"{path} cannot be read as a {kind} ({cause[:200]}). Export it again."
            ) from None
    for entry in caught:
        if issubclass(entry.category, RuntimeWarning | OedWarning):
            message = str(entry.message).replace(str(copy), path.name).removeprefix(f"{path}: ")
            warn(f"{path}: {message}")


@contextmanager
def local_output(path: Path) -> Iterator[Path]:
    """Yield a path for GDAL to write. All that it writes there then goes beside `path`."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder, "data" + path.suffix)
        for file in Path(folder).iterdir():
            write_bytes(path.with_suffix(file.suffix), file.read_bytes())


def _check_signature(file: Path, suffix: str, kind: str) -> None:
    """GDAL goes by the content, which could be a virtual data set that points elsewhere."""
    start = first_bytes(file, 100)
    is_plain_sqlite = suffix == ".gpkg" and start[68:70] != b"GP"
    if is_plain_sqlite or not start.startswith(_SIGNATURES.get(suffix, b"")):
        raise InputError(f"{file} is not part of a {kind}: it starts otherwise. Export it again.")
    if suffix == ".shp" and 2 * int.from_bytes(start[24:28], "big") > file.stat().st_size:
        raise InputError(f"{file} is shorter than its header says. Check that it is whole.")
