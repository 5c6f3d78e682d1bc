"""The vertical attraction of a density field that is constant in each prism of a grid."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator

from oed.core.arrays import Block, Indices, Matrix, column_chunks
from oed.core.errors import InputError, suggest
from oed.core.sensors import Sensors
from oed.fem.tensor_grid import TensorGrid
from oed.models.linear import LinearMap

DensityUnit: TypeAlias = Literal["g/cm3", "kg/m3"]

_NEWTON = 6.6743e-11  # m^3 / (kg s^2), CODATA 2018
_MILLIGAL = 1e-5  # m / s^2
_KILOGRAMS_PER_CUBIC_METRE = {"g/cm3": 1000.0, "kg/m3": 1.0}
_KEPT_VALUES = 2**24
_CACHED_VALUES = 2**15
_TINY = 1e-100
_FARTHEST = 10  # grid diagonals; a station beyond is surely in other coordinates


class Gravity:
    """The gravity anomaly in mGal, positive downwards, of a density contrast.

    Lengths are in metres, and z points up. The attraction of each prism is exact, also for a
    station inside it or on its faces, edges or corners.

    Args:
        grid: The prisms. Inactive cells are air.
        density_unit: The unit of the field.
    """

    is_linear = True

    def __init__(self, grid: TensorGrid, density_unit: DensityUnit = "g/cm3") -> None:
        if len(grid.shape) != 3:
            raise InputError(f"Gravity needs a grid with 3 axes, and this has {len(grid.shape)}.")
        if density_unit not in _KILOGRAMS_PER_CUBIC_METRE:
            hint = suggest(density_unit, _KILOGRAMS_PER_CUBIC_METRE)
            raise InputError(f"The density unit cannot be {density_unit!r}. {hint}")
        self.grid = grid
        self.density_unit = density_unit
        self._scale = _NEWTON * _KILOGRAMS_PER_CUBIC_METRE[density_unit] / _MILLIGAL
        self._kept: tuple[Matrix, Matrix] | None = None

    def observe(self, sensors: Sensors) -> LinearMap:
        """Return the map from densities to the anomalies at these stations."""
        if sensors.points.shape[1] != 3:
            raise InputError("A gravity station needs x, y and its elevation z. Add a z column.")
        if sensors.window is not None or sensors.scenario is not None:
            raise InputError("Gravity has no times or scenarios. Remove those columns.")
        low, high = np.array([(axis[0], axis[-1]) for axis in self.grid.edges]).T
        gaps = np.linalg.norm(sensors.points - np.clip(sensors.points, low, high), axis=1)
        if (gaps > _FARTHEST * np.linalg.norm(high - low)).any():
            row = int(np.argmax(gaps))
            raise InputError(
                f"Station '{sensors.names[row]}' lies {gaps[row]:.3g} m from the grid, whose x "
                f"runs from {low[0]:.7g} to {high[0]:.7g} and y from {low[1]:.7g} to "
                f"{high[1]:.7g}. Check the order and the units of its coordinates."
            )
        return LinearMap(_Attraction(self, sensors.points))

    def rows(self, stations: Matrix) -> Matrix:
        """Return the attraction of each active cell at unit density, shape (stations, cells)."""
        rows = np.empty((len(stations), self.grid.space.size))
        corners = math.prod(len(axis) for axis in self.grid.edges)
        for run in column_chunks(len(stations), max(1, _CACHED_VALUES // corners)):
            x, y, z = (axis - stations[run, [n]] for n, axis in enumerate(self.grid.edges))
            at = _antiderivative(x[:, :, None, None], y[:, None, :, None], z[:, None, None])
            cells = np.diff(np.diff(np.diff(at, axis=1), axis=2), axis=3)
            np.compress(self.grid.active.ravel(), cells.reshape(len(x), -1), axis=1, out=rows[run])
        rows *= self._scale
        return rows

    def _kept_rows(self, stations: Matrix) -> Matrix:
        """Return `rows`. A design reads its table at several stages, so the largest is kept."""
        if self._kept is not None and np.array_equal(self._kept[0], stations):
            return self._kept[1]
        rows = self.rows(stations)
        if self._kept is None or len(stations) >= len(self._kept[0]):
            self._kept = stations.copy(), rows
        return rows


def _antiderivative(x: Matrix, y: Matrix, z: Matrix) -> Matrix:
    """Return a function whose mixed derivative in x, y and z is -z / r^3.

    Nagy's x log(y + r) becomes x asinh(y / hypot(x, z)): the two differ by a term without y,
    and this one loses no digits where y < 0. On an axis the factor x is 0, as is the limit.
    """
    distance, height = np.sqrt(x**2 + y**2 + z**2), np.abs(z)
    total = np.arctan2(x * y, height * distance)
    total *= -height
    for factor, along in ((x, y), (y, x)):
        # With the distance at hand, a logarithm is several times as fast as asinh.
        term = distance + np.maximum(np.abs(along), _TINY)
        term /= np.maximum(np.hypot(factor, z), _TINY)
        np.log(term, out=term)
        term *= factor * np.sign(along)
        total += term
    return total


class _Attraction(LinearOperator):
    """The matrix of `Gravity.rows`: kept if it is small, else made anew in bounded chunks."""

    def __init__(self, model: Gravity, stations: Matrix) -> None:
        super().__init__(float, (len(stations), model.grid.space.size))
        self._model, self._stations = model, stations

    def _matmat(self, fields: Block) -> Block:
        readings = np.empty((self.shape[0], fields.shape[1]))
        for stations, rows in self._chunks(np.arange(self.shape[0])):
            readings[stations] = rows @ fields
        return readings

    def _rmatmat(self, multipliers: Block) -> Block:
        fields = np.zeros((multipliers.shape[1], self.shape[1]))
        for stations, rows in self._chunks(np.flatnonzero(multipliers.any(axis=1))):
            fields += multipliers[stations].T @ rows
        return fields.T

    def _chunks(self, wanted: Indices) -> Iterator[tuple[Indices, Matrix]]:
        if self.shape[0] * self.shape[1] <= _KEPT_VALUES:
            yield wanted, self._whole if len(wanted) == self.shape[0] else self._whole[wanted]
            return
        for chunk in column_chunks(len(wanted), max(1, _KEPT_VALUES // self.shape[1])):
            yield wanted[chunk], self._model.rows(self._stations[wanted[chunk]])

    @cached_property
    def _whole(self) -> Matrix:
        return self._model._kept_rows(self._stations)
