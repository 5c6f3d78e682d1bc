"""How far readings can be trusted: the Gaussian law of their errors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from oed.core.arrays import Block, Indices, Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Noise:
    """The errors of some readings: a mean, plus three independent parts.

    No matrix of readings by readings is formed, except by `covariance`.

    Attributes:
        mean: What a reading exceeds the model's value by, on average.
        white: The standard deviation of the part that is new in each reading. It is positive.
        serial: That of the part which persists in a series of readings, such as a logger's.
        series: The series of each reading. A series lies within one site.
        phase: The time of each reading, in correlation times. In one series, the serial parts
            have the correlation exp(-|difference of phases|).
        shared: A factor F of the covariance F F' that reaches across sites, a row a reading.
    """

    mean: Vector
    white: Vector
    serial: Vector
    series: Indices
    phase: Vector
    shared: Matrix

    @classmethod
    def independent(cls, std: Vector) -> "Noise":
        """Return independent errors of mean zero, with these standard deviations."""
        zeros = np.zeros(len(std))
        return cls(zeros, std, zeros, np.arange(len(std)), zeros, np.zeros((len(std), 0)))

    def __len__(self) -> int:
        return len(self.white)

    @cached_property
    def is_independent(self) -> bool:
        """Whether no two readings share any of their error."""
        return not (self.shared.size or self.serial.any())

    @cached_property
    def std(self) -> Vector:
        """The standard deviation of each reading's whole error."""
        if self.is_independent:
            return self.white
        return np.sqrt(self.white**2 + self.serial**2 + np.square(self.shared).sum(axis=1))

    @cached_property
    def within_sites(self) -> "Noise":
        """The noise without its `shared` part. Whitening by it mixes no two sites."""
        return replace(self, shared=self.shared[:, :0])

    def take(self, rows: Indices | Mask) -> "Noise":
        """Return the noise of some of the readings."""
        parts = self.mean, self.white, self.serial, self.series, self.phase, self.shared
        return Noise(*(part[rows] for part in parts))

    def widened(self, variance: Vector) -> "Noise":
        """Return the noise with further independent errors of these variances."""
        return replace(self, white=np.sqrt(self.white**2 + variance))

    def covariance(self) -> Matrix:
        """Return the errors' covariance matrix."""
        result = np.diag(self.white**2) + self.shared @ self.shared.T
        if self.serial.any():
            decay = np.exp(-np.abs(self.phase[:, None] - self.phase))
            same = self.series[:, None] == self.series
            result += same * decay * np.outer(self.serial, self.serial)
        return result

    def draw(self, rng: np.random.Generator, count: int = 1) -> Block:
        """Return draws of the errors less their mean, shape (readings, count)."""
        normal = rng.standard_normal((len(self), count))
        if self.is_independent:
            return self.white[:, None] * normal
        order, differences, factor = self._banded
        innovations = factor[0, :, None] * normal
        innovations[1:] += factor[1, :-1, None] * normal[:-1]
        steps = np.array([np.ones(len(self)), np.append(differences.diagonal(-1), 0.0)])
        errors = self.shared @ rng.standard_normal((self.shared.shape[1], count))
        errors[order] += _solve_bidiagonal(steps, innovations)
        return errors

    def whiten(self, block: Block) -> Block:
        """Return W block, where W makes the errors independent and of unit variance.

        `block` has a row for each reading, and may be a vector. No mean is taken off.
        """
        columns = block.reshape(len(self), -1) if block.size else block
        if self.serial.any():
            order, differences, factor = self._banded
            result = np.empty(columns.shape)
            result[order] = _solve_bidiagonal(factor, differences @ columns[order])
        else:
            result = (columns.T / self.white).T
        return self._shrink(result).reshape(block.shape)

    def whiten_transposed(self, block: Block) -> Block:
        """Return W' block."""
        columns = self._shrink(block.reshape(len(self), -1) if block.size else block)
        if not self.serial.any():
            return (columns.T / self.white).T.reshape(block.shape)
        order, differences, factor = self._banded
        result = np.empty(columns.shape)
        result[order] = differences.T @ _solve_bidiagonal(factor, columns[order], "T")
        return result.reshape(block.shape)

    @cached_property
    def _banded(self) -> tuple[Indices, Any, Matrix]:
        """An order in time, differences D, and the banded Cholesky factor of cov(D errors).

        D takes from each reading what the one before it predicts of its serial part. That
        leaves a tridiagonal covariance, so the work is linear in the number of readings.
        """
        order = np.lexsort((self.phase, self.series))
        white, serial, size = self.white[order], self.serial[order], len(self)
        follows = (np.diff(self.series[order]) == 0) & (serial[:-1] > 0)
        correlation = follows * np.exp(-np.abs(np.diff(self.phase[order])))
        carried = correlation * serial[1:] / np.where(follows, serial[:-1], 1.0)
        bands = np.array([white**2 + serial**2, np.append(-carried * white[:-1] ** 2, 0.0)])
        bands[0, 1:] = (
            white[1:] ** 2 + (carried * white[:-1]) ** 2 + serial[1:] ** 2 * (1 - correlation**2)
        )
        differences = scipy.sparse.diags(
            [np.ones(size), -carried], [0, -1], (size, size), format="csr"
        )
        return order, differences, scipy.linalg.cholesky_banded(bands, lower=True)

    @cached_property
    def _shared_modes(self) -> tuple[Matrix, Vector]:
        modes, sizes, _ = np.linalg.svd(self.within_sites.whiten(self.shared), full_matrices=False)
        return modes, 1 - 1 / np.sqrt(1 + sizes**2)

    def _shrink(self, columns: Block) -> Block:
        """Apply (I + G G')^-1/2, where G is the shared factor after whitening within sites."""
        if not self.shared.size:
            return columns
        modes, loss = self._shared_modes
        return columns - modes @ (loss[:, None] * (modes.T @ columns))


def _solve_bidiagonal(bands: Matrix, block: Block, trans: str = "N") -> Block:
    return (
        scipy.linalg.lapack.dtbtrs(bands, block, uplo="L", trans=trans)[0] if block.size else block
    )
