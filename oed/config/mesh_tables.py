"""The tables of a problem file whose field lives on the nodes of a mesh."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from oed.config.field_tables import BoxKeys, FieldDocument
from oed.config.file_keys import GridFile, TableFile
from oed.config.schema import (
    Count,
    InputFile,
    PerAxis,
    Positive,
    check_point,
    key_error,
    per_axis,
)
from oed.config.setup import ModelTable
from oed.config.site_system import SystemName
from oed.core.errors import InputError
from oed.files.gis.vector import is_vector

# This puts a node at the centre of each raster cell, where a finite-difference model has its wells.
RASTER_REFINE = 2


class DomainTable(BoxKeys):
    """A box, a `mesh` file, a `raster`'s active cells, or the inside of an `outline`."""

    origin: PerAxis = 0.0
    mesh: InputFile | None = None
    raster: GridFile | None = None
    refine: Count | None = None
    negative: Literal["absent", "fixed", "active"] | None = None
    outline: TableFile | None = None
    cell_size: Positive | None = None
    crs: SystemName | None = None

    @model_validator(mode="after")
    def _check_source(self) -> "DomainTable":
        boxed = bool(self.size or self.cells or self.origin)
        if boxed + sum(file is not None for file in (self.mesh, self.raster, self.outline)) != 1:
            raise InputError(
                "domain needs size and cells, or a mesh, a raster or an outline. Give only one."
            )
        file = self.mesh or (self.raster and self.raster.file)
        if file and is_vector(file) and (self.mesh or file.suffix.lower() != ".gpkg"):
            raise InputError(f"{file} holds shapes. Give it as domain.outline.")
        if self.refine is not None and self.raster is None:
            raise key_error("refine", "splits the cells of a raster. Remove it.")
        if self.negative is not None and self.raster is None:
            raise key_error("negative", "is for the flags of a raster. Remove it.")
        if self.cell_size is not None and self.outline is None:
            raise key_error("cell_size", "is for meshing an outline. Remove it.")
        if boxed:
            if self.size is None or self.cells is None:
                raise key_error("size" if self.size is None else "cells", "is missing. Add it.")
            check_point(self.cells, len(self.size), "domain.cells")
            per_axis(self.origin, len(self.size), "domain.origin")
        return self

    def refined(self, factor: int) -> "DomainTable | None":
        """Return the same domain with `factor` times the cells along each axis, if it can."""
        if self.raster is not None:
            return self.model_copy(update={"refine": (self.refine or RASTER_REFINE) * factor})
        if self.cells is None:
            return None
        return self.model_copy(update={"cells": [count * factor for count in self.cells]})


class MeshModelTable(ModelTable):
    """A model whose mesh leaves an error, which may be estimated on a finer one."""

    error: Literal["none", "estimate"] | None = None
    error_draws: Annotated[int, Field(ge=10, le=2000)] | None = None
    error_refine: Annotated[int, Field(ge=2, le=64)] | None = None


class MeshDocument(FieldDocument):
    """A file with a `[domain]`, `[prior]`, `[sensors]` and `[design]`. A kind adds its `model`."""

    domain: DomainTable
