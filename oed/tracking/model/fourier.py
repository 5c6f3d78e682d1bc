"""The real Fourier basis of functions with zero mean on a periodic rectangle.

A state holds a pair (c, s) for each wave vector k, side by side. With z = c + i s, the field is
the sum of sqrt(2) Re(z exp(i k.x)), and its mean square over the box is the state's squared norm.
Whatever commutes with shifts multiplies each z by a complex number: see `multiply`.
"""

import math
from numbers import Integral

import numpy as np
import scipy
from numpy.typing import ArrayLike

from oed.core.arrays import Matrix, Vector
from oed.core.errors import InputError

MAX_MODES = 2000


def multiply(factors: Matrix, states: Matrix) -> Matrix:
    """Multiply the pairs along the last axis of `states` by complex factors, one a wave."""
    return (factors * np.ascontiguousarray(states).view(complex)).view(float)


def block_matrix(factors: Vector) -> Matrix:
    """Return the dense matrix that `multiply` applies."""
    return multiply(factors, np.eye(2 * len(factors))).T


def disc_average(waves: Matrix, radius: float | Vector) -> Matrix:
    """Return the mean of exp(i k.x) over a disc about the origin: 2 J1(|k| r) / (|k| r)."""
    phase = np.maximum(np.multiply.outer(radius, np.linalg.norm(waves, axis=-1)), 1e-30)
    return 2 * scipy.special.j1(phase) / phase


class FourierBasis:
    """The longest waves of a box: `modes` real functions, and any others of the same wavelength."""

    def __init__(self, size: ArrayLike, modes: int, origin: ArrayLike = 0.0) -> None:
        self.size: Vector = np.array(size, dtype=float)
        if self.size.shape != (2,) or not (np.isfinite(self.size) & (self.size > 0)).all():
            raise InputError(f"`size` is {self.size.tolist()}. Give two positive lengths.")
        if np.shape(origin) not in ((), (2,)) or not np.isfinite(origin).all():
            raise InputError(f"`origin` is {origin!r}. Give two coordinates.")
        if not isinstance(modes, Integral) or not 2 <= modes <= MAX_MODES:
            raise InputError(f"`modes` is {modes}. Give a whole number from 2 to {MAX_MODES}.")
        self.origin: Vector = np.zeros(2) + np.asarray(origin, dtype=float)
        self.waves: Matrix = _longest_waves(self.size, math.ceil(modes / 2))
        self.modes: int = 2 * len(self.waves)
        self.area: float = float(self.size.prod())

    def at(self, points: Matrix) -> Matrix:
        """Return the value of each basis function at each point, shape (points, modes)."""
        phases = (points - self.origin) @ self.waves.T
        return (math.sqrt(2) * np.exp(-1j * phases)).view(float)

    def wrap(self, points: Matrix) -> Matrix:
        """Return the same places, with coordinates inside the box."""
        return points - self.size * np.floor((points - self.origin) / self.size)

    def offset(self, start: Matrix, end: Matrix) -> Matrix:
        """Return the shortest way from `start` to `end`, which may cross an edge."""
        return end - start - self.size * np.round((end - start) / self.size)

    def check_inside(self, label: str, point: Vector | tuple[float, float]) -> None:
        """Refuse a point that is outside the box."""
        if (np.abs((point - self.origin) / self.size - 0.5) > 0.5 + 1e-9).any():
            (left, bottom), (right, top) = self.origin, self.origin + self.size
            raise InputError(
                f"{label} at ({point[0]:.10g}, {point[1]:.10g}) lies outside the domain, whose x "
                f"runs from {left:.10g} to {right:.10g} and y from {bottom:.10g} to {top:.10g}. "
                "Check its coordinates."
            )


def _longest_waves(size: Vector, count: int) -> Matrix:
    across, up = np.mgrid[0 : count + 1, -count : count + 1]
    one_of_each_pair = (across > 0) | (up > 0)
    waves = 2 * np.pi * np.column_stack([across[one_of_each_pair], up[one_of_each_pair]]) / size
    lengths = np.linalg.norm(waves, axis=1)
    # Cutting between waves of one length would favour a direction.
    kept = lengths <= np.partition(lengths, count - 1)[count - 1] * (1 + 1e-12)
    return waves[kept]
