"""`model.kind = "gravity"`."""

import numpy as np

from oed.errors import InputError
from oed.files import ubc
from oed.files.grid_setup import GridDocument, GridSetup
from oed.files.schema import NonNegative
from oed.files.sensor_tables import sensors_from
from oed.files.sensors_table import SensorsTable
from oed.files.setup import ModelTable
from oed.models.gravity import DensityUnit, Gravity
from oed.sensors import Sensors


class GravityTable(ModelTable):
    """The attraction of the grid's prisms, in mGal."""

    density_unit: DensityUnit = "g/cm3"


class StationsTable(SensorsTable):
    """Candidates. A lattice is laid out in plan, `height` above the highest active cells."""

    height: NonNegative = 1.0


class GravityDocument(GridDocument):
    model: GravityTable
    sensors: StationsTable


class GravitySetup(GridSetup):
    document = GravityDocument
    tables: GravityDocument
    field_name = "density contrast"

    def build_model(self) -> Gravity:
        return Gravity(self.grid, self.tables.model.density_unit)

    def build_sensors(self) -> Sensors:
        stations = self.tables.sensors
        if stations.lattice is not None:
            return self._on_the_ground(stations.lattice)
        if stations.file is None or not self.is_ubc(stations.file):
            return super().build_sensors()
        table = ubc.ubc_table(stations.file)
        sensors = sensors_from(table, 3, noise=stations.noise)
        self.check_rows(table, sensors)
        return sensors

    def _on_the_ground(self, counts: list[int]) -> Sensors:
        stations = self.tables.sensors
        if len(counts) != 2 or stations.noise is None:
            raise InputError(
                f"sensors.lattice is {counts}, but stations stand on the ground. Give the counts "
                "along x and y, and sensors.noise."
            )
        low, high = (corner[:2] for corner in self.box)
        plan = Sensors.lattice(counts, high - low, stations.noise, low)
        heights = self.grid.ground(plan.points) + stations.height
        return plan.replace(points=np.column_stack([plan.points, heights]))


SETUP = GravitySetup
