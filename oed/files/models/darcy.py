"""`model.kind = "darcy"`."""

from typing import Any

import numpy as np

from oed.files.field_setup import FieldDocument, FieldSetup
from oed.files.layers import Layer
from oed.files.schema import Point, Positive, Table
from oed.files.setup import Backend, ModelTable
from oed.models.darcy import Darcy
from oed.models.flow_conditions import FixedHead, Flux, Well


class FixedHeadTable(Table):
    head: float
    side: str | None = None
    at: Point | None = None
    radius: Positive | None = None


class WellTable(Table):
    at: Point
    rate: float
    radius: Positive | None = None


class FluxTable(Table):
    side: str
    rate: float


class DarcyTable(ModelTable):
    """Steady flow, -div(exp(m) grad u) = f."""

    backend: Backend = "embedded"
    fixed_heads: list[FixedHeadTable] = []  # noqa: RUF012 - pydantic copies defaults
    wells: list[WellTable] = []  # noqa: RUF012
    fluxes: list[FluxTable] = []  # noqa: RUF012


class DarcyDocument(FieldDocument):
    model: DarcyTable


class DarcySetup(FieldSetup):
    """Groundwater flow, whose unknown is the log-permeability."""

    document = DarcyDocument
    tables: DarcyDocument
    field_name = "log-permeability"
    is_logarithm = True

    def build_model(self) -> Darcy:
        table = self.tables.model
        return Darcy(
            self.mesh,
            [FixedHead(**dict(entry)) for entry in table.fixed_heads],
            [Well(**dict(entry)) for entry in table.wells],
            [Flux(**dict(entry)) for entry in table.fluxes],
        )

    def describe(self) -> dict[str, Any]:
        table = self.tables.model
        counts = {key: len(getattr(table, key)) for key in ("fixed_heads", "wells", "fluxes")}
        return super().describe() | counts | {"backend": table.backend}

    def layers(self) -> list[Layer]:
        table = self.tables.model
        spots = {
            ("Fixed head", "#2b8cff", "s"): [entry.at for entry in table.fixed_heads if entry.at],
            ("Injection", "#00b4d8", "v"): [well.at for well in table.wells if well.rate > 0],
            ("Pumping", "#00b4d8", "^"): [well.at for well in table.wells if well.rate < 0],
        }
        sides = {
            ("Fixed head", "#2b8cff"): [entry.side for entry in table.fixed_heads if entry.side],
            ("Given flux", "#9b5de5"): [entry.side for entry in table.fluxes],
        }
        layers = super().layers()
        for (label, colour), names in sides.items():
            facets = [facet for name in names for facet in self.mesh.boundary(name)]
            if facets and self.dimension == 2:
                layers.append(Layer(label, "lines", list(self.mesh.points[facets]), colour))
        for (label, colour, marker), points in spots.items():
            if points:
                layers.append(Layer(label, "points", [np.array(points)], colour, marker))
        return layers


SETUP = DarcySetup
