"""The problem file: its tables, and building a problem from them.

The names here are what another package needs to add a `model.kind`. It subclasses `ModelTable`
with its keys, `MeshDocument` with that table, and `MeshSetup` with `build_model`, and lists the
last under the entry point group `oed.models`.
"""

from typing import TYPE_CHECKING

from oed.core.aliases import lazy_exports

if TYPE_CHECKING:
    from oed.config.mesh_setup import MeshSetup
    from oed.config.mesh_tables import MeshDocument
    from oed.config.schema import Count, InputFile, Positive, TomlTable
    from oed.config.setup import ModelTable

__getattr__, __dir__ = lazy_exports(__name__)

__all__ = ["Count", "InputFile", "MeshDocument", "MeshSetup", "ModelTable", "Positive", "TomlTable"]
