"""A model as it was read, and the care that reading through flopy takes."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from oed.core.errors import InputError
from oed.files.modflow.discretization import GridOrigin
from oed.models.groundwater.modflow.description import ModflowInput


@dataclass(frozen=True, eq=False)
class LoadedModel:
    """A model's equations, and what else its files say.

    Attributes:
        files: All those that the flow depends on.
        origin: Where the grid lies on the map.
        heads_file, budget_file: Where MODFLOW is told to save these, whether or not it has.
        crs: The coordinate system, as the files spell it.
        start: The date of time 0, as the files spell it.
    """

    model: ModflowInput
    version: str
    files: Sequence[Path]
    origin: GridOrigin
    heads_file: Path | None = None
    budget_file: Path | None = None
    crs: str | None = None
    start: str | None = None


@contextlib.contextmanager
def through_flopy(path: Path) -> Iterator[Any]:
    """Yield flopy, keep it quiet, and turn whatever it raises over a file into an `InputError`."""
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            import flopy
        except ImportError:
            raise InputError('Reading MODFLOW needs flopy. Run: pip install ".[modflow]"') from None
        with in_file(path):
            yield flopy


@contextlib.contextmanager
def in_file(path: Path) -> Iterator[None]:
    """Name a file in the errors that name none."""
    try:
        yield
    except InputError as error:
        if error.file is not None:
            raise
        raise InputError(str(error), file=path) from None
    except MemoryError:
        raise
    except Exception as error:  # flopy raises every kind, down to a bare Exception.
        cause = " ".join(str(error).split())[:600] or type(error).__name__
        raise InputError(
            f"it cannot be read ({cause}). Check that MODFLOW itself runs the model.", file=path
        ) from error
