"""`model.kind = "gravity"`."""

import numpy as np

from oed.config.grid_setup import GridSetup
from oed.config.models.gravity_tables import GravityDocument
from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError
from oed.core.sensors import Sensors
from oed.models.gravity import Gravity


class GravitySetup(GridSetup):
    document = GravityDocument
    tables: GravityDocument
    field_name = "density contrast"

    def build_model(self) -> Gravity:
        if self.crs is not None and self.crs.metres_per_unit not in (None, 1.0):
            raise InputError(
                f"Gravity needs lengths in metres, and {self.crs} has another unit. "
                "Set domain.crs to a system in metres."
            )
        return Gravity(self.grid, self.tables.model.density_unit)

    def check_sensors(self, sensors: Sensors) -> None:
        """Refuse a station under the grid, and warn of buried ones."""
        super().check_sensors(sensors)
        (low, high), points = self.domain.box, sensors.points
        beyond = np.maximum(low - points, points - high)[:, :2].max(axis=1)
        ground = self.grid.ground(points)
        for row in np.flatnonzero(points[:, 2] < low[2])[:1]:
            raise InputError(
                f"station '{sensors.names[row]}' has z = {points[row, 2]:g}, which is under the "
                f"grid, whose ground is at {ground[row]:g}. Give its elevation, with z upwards."
            )
        # A cell counts as ground if its centre does, so a station may stand a little inside one.
        layer = np.searchsorted(self.grid.edges[2], ground).clip(1) - 1
        depths = np.where(beyond <= 0, ground - points[:, 2], 0)
        buried = np.flatnonzero(depths >= np.diff(self.grid.edges[2])[layer] + self._relief(points))
        if len(buried):
            self.warnings.append(
                f"{len(buried)} station(s) lie in the ground, such as '{sensors.names[buried[0]]}' "
                f"by {depths[buried[0]]:.4g} m. Unless they are in boreholes, check their "
                "elevations, or give domain.topography."
            )

    def _relief(self, points: Matrix) -> Vector:
        """Return how far the ground falls within a cell's width of each point."""
        steps = np.diag([np.diff(edges).min() for edges in self.grid.edges])[:2]
        lowest = np.min([self.grid.ground(points + step) for step in (*steps, *-steps)], axis=0)
        return np.maximum(self.grid.ground(points) - lowest, 0)

    def build_sensors(self) -> Sensors:
        self.model  # noqa: B018 - it refuses a grid that is not 3-D
        return super().build_sensors()
