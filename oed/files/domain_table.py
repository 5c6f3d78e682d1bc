"""The `[domain]` table."""

import math
from typing import Annotated

import psutil
from pydantic import Field, model_validator

from oed.errors import InputError
from oed.fem.mesh import Mesh
from oed.files.schema import Count, PerAxis, Positive, Table, check_point, per_axis

_BYTES_PER_NODE = {1: 1_000, 2: 3_000, 3: 8_000}


class DomainTable(Table):
    """A box from `origin`, with `cells` divisions along each axis."""

    size: Annotated[list[Positive], Field(min_length=1, max_length=3)]
    cells: list[Count]
    origin: PerAxis = 0.0

    @model_validator(mode="after")
    def _check_axes(self) -> "DomainTable":
        check_point(self.cells, len(self.size), "domain.cells")
        per_axis(self.origin, len(self.size), "domain.origin")
        return self

    def build(self) -> Mesh:
        """Return the mesh."""
        check_fits(math.prod(count + 1 for count in self.cells), len(self.size))
        return Mesh.box(self.size, self.cells, self.origin)

    def refined(self, factor: int) -> "DomainTable":
        """Return the same domain with `factor` times the cells along each axis."""
        return self.model_copy(update={"cells": [count * factor for count in self.cells]})


def check_fits(nodes: int, dimension: int) -> None:
    """Refuse a mesh that this machine cannot hold, before any of it is made."""
    needed, present = nodes * _BYTES_PER_NODE[dimension], psutil.virtual_memory().total
    if needed > present:
        raise InputError(
            f"domain.cells gives {nodes:,} nodes, which need at least {needed >> 30:,} GiB of "
            f"memory, and this machine has {present / 2**30:.0f} GiB. Use fewer cells."
        )
