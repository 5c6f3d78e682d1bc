"""The `[sensors]` table."""

import math
from typing import TYPE_CHECKING

from pydantic import model_validator

from oed.errors import InputError
from oed.files.schema import Count, InputFile, Positive, Table, check_point
from oed.files.sensor_tables import sensor_table, sensors_from
from oed.sensors import Sensors

if TYPE_CHECKING:
    from oed.files.field_setup import FieldSetup

MOST_CANDIDATES = 1_000_000


class SensorsTable(Table):
    """The candidates: an even lattice over the box, or the rows of a table."""

    lattice: list[Count] | None = None
    file: InputFile | None = None
    noise: Positive | None = None

    @model_validator(mode="after")
    def _check_source(self) -> "SensorsTable":
        if (self.lattice is None) == (self.file is None):
            raise InputError("sensors needs either a lattice or a file. Give exactly one.")
        if self.lattice is not None and self.noise is None:
            raise InputError("sensors.noise is missing. Give a reading's standard deviation.")
        if math.prod(self.lattice or ()) > MOST_CANDIDATES:
            raise InputError(
                f"sensors.lattice gives more than the limit of {MOST_CANDIDATES:,} candidates. "
                "Use a coarser one."
            )
        return self

    def build(self, setup: "FieldSetup") -> Sensors:
        """Return the candidates, each of which the model can read."""
        if self.file is not None:
            table = sensor_table(self.file, setup.dimension)
            sensors = sensors_from(table, setup.dimension, noise=self.noise)
            setup.check_rows(table, sensors)
            return sensors
        assert self.lattice is not None and self.noise is not None
        check_point(self.lattice, setup.dimension, "sensors.lattice")
        low, high = setup.box
        sensors = Sensors.lattice(self.lattice, high - low, self.noise, low)
        setup.check_sensors(sensors)
        return sensors
