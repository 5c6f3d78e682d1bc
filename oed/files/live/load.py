"""Read the problem file of a live network."""

from pathlib import Path
from typing import TYPE_CHECKING

from oed.files.load import open_setup
from oed.files.overrides import Overrides

if TYPE_CHECKING:
    from oed.design.online.problem import TrackingProblem


def load_tracking(path: str | Path, overrides: Overrides = ()) -> "TrackingProblem":
    """Read a problem of the kind `periodic-transport`. The arguments are those of `load`."""
    from oed.files.models.periodic_transport import as_live

    return as_live(open_setup(path, overrides)).tracking
