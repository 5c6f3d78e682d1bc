"""The tables of `model.kind = "gravity"`."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from oed.config.context import BuildContext
from oed.config.domains import CellDomain
from oed.config.file_keys import TableKeys
from oed.config.grid_tables import GridDocument
from oed.config.schema import NonNegative
from oed.config.sensors_table import InstalledFile, SensorsTable
from oed.config.setup import ModelTable
from oed.core.errors import InputError
from oed.core.sensors import Sensors
from oed.files import ubc
from oed.files.tables.cells import Table


class GravityTable(ModelTable):
    """The attraction of the grid's prisms, in mGal."""

    density_unit: Literal["g/cm3", "kg/m3"] = "g/cm3"


class _UbcOrTable(TableKeys):
    """A file of stations, which may be in UBC's format."""

    def rows(
        self, context: BuildContext, key: str, required: Sequence[str], optional: Sequence[str] = ()
    ) -> Table:
        if self.file is None or not ubc.is_ubc_table(self.file):
            return super().rows(context, key, required, optional)
        table = ubc.ubc_table(self.file, values="value" in required, options=self.options())
        context.understood[key] = f"{self.file.name}: {len(table)} stations in UBC's format"
        return context.adopt(table)


class _InstalledStations(InstalledFile, _UbcOrTable):
    def readings(
        self, context: BuildContext, key: str, optional: Sequence[str], known: Sequence[str]
    ) -> Table:
        if ubc.is_ubc_table(self.file):
            return self.rows(context, key, ("value",))
        return super().readings(context, key, optional, known)


class StationsTable(SensorsTable, _UbcOrTable):
    """Candidates. A lattice is laid out in plan, `height` above the highest active cells."""

    height: NonNegative = 1.0
    existing: _InstalledStations | list[_InstalledStations] | None = None  # type: ignore[assignment]
    collected: _InstalledStations | None = None

    def _lattice(self, context: BuildContext) -> Sensors:
        assert self.lattice is not None and self.noise is not None
        assert isinstance(context.domain, CellDomain)
        if len(self.lattice) != 2:
            raise InputError(
                f"sensors.lattice is {self.lattice}, but stations stand on the ground. "
                "Give the counts along x and y alone."
            )
        low, high = (corner[:2] for corner in context.box)
        plan = Sensors.lattice(self.lattice, high - low, self.noise, low)
        points = np.column_stack(
            [plan.points, context.domain.grid.ground(plan.points) + self.height]
        )
        return plan.replace(points=points, cost=1.0 if self.cost is None else self.cost)


class GravityDocument(GridDocument):
    model: GravityTable
    sensors: StationsTable
