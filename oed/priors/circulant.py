"""A stationary covariance on a tensor grid, embedded in one that is periodic along even axes.

An FFT along those axes leaves, for each frequency, one small dense matrix that couples the
*layers*: the cells along the uneven axes. The kernel is even in each lag, so these matrices are
real, and the same for a frequency and its negative.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from itertools import product

import numpy as np
import scipy.fft
from scipy.spatial.distance import cdist

from oed.core.arrays import Block, Matrix, Vector, column_chunks
from oed.fem.tensor_grid import TensorGrid

_KEPT_VALUES = 2**25
_CHUNK_VALUES = 2**22
_MOST_COLUMNS = 32


class Circulant:
    """The correlation matrix of a grid's active cells.

    Args:
        ranges: The unit of distance along each axis.
        correlation: A function of distance.
        padding: How many times longer the period is than products need.
        even: The axes to transform, by default all the evenly spaced ones.
    """

    def __init__(
        self,
        grid: TensorGrid,
        ranges: Vector,
        correlation: Callable[[Matrix], Matrix],
        padding: float = 1.0,
        even: tuple[int, ...] | None = None,
    ) -> None:
        centres = [axis / scale for axis, scale in zip(grid.centres, ranges, strict=True)]
        even = even or grid.even_axes
        uneven = tuple(axis for axis in range(len(centres)) if axis not in even)
        self._correlation = correlation
        self._counts = tuple(grid.shape[axis] for axis in even)
        halves = [scipy.fft.next_fast_len(math.ceil(padding * (n - 1))) for n in self._counts]
        self._periods = tuple(2 * half for half in halves)
        lags = [
            np.arange(half + 1) * np.diff(centres[axis]).mean()
            for half, axis in zip(halves, even, strict=True)
        ]
        self._squared_lags = reduce(np.add.outer, [lag**2 for lag in lags])
        self._layers = np.array(list(product(*(centres[axis] for axis in uneven))))
        position = np.arange(grid.active.size).reshape([grid.shape[a] for a in even + uneven])
        self._position = position.transpose(np.argsort(even + uneven))[grid.active]

    @property
    def is_kept(self) -> bool:
        """Whether the spectrum is small enough to store. If not, each product makes it again."""
        return self._squared_lags.size * len(self._layers) ** 2 <= _KEPT_VALUES

    def apply(self, block: Block) -> Block:
        """Return the correlation matrix times the block."""
        result = np.empty(block.shape)
        for columns in self._column_chunks(block.shape[1]):
            whole = np.zeros((*self._counts, len(self._layers), columns.stop - columns.start))
            whole.reshape(-1, whole.shape[-1])[self._position] = block[:, columns]
            waves = self._forward(whole)
            mixed = np.empty_like(waves)
            for layers, spectrum in self._spectrum_chunks():
                self._mix(spectrum, waves, mixed[..., layers, :])
            result[:, columns] = self._backward(mixed)
        return result

    def root(self) -> tuple[Matrix, float]:
        """Return the spectrum's square root, and the share of variance that clipping adds."""
        values, vectors = np.linalg.eigh(self._spectrum(slice(None)))
        clipped = float(np.maximum(-values, 0).sum() / values.sum())
        # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
        vectors *= np.maximum(values, 0)[..., None, :] ** 0.25
        return vectors @ vectors.swapaxes(-1, -2), clipped

    def sample(self, root: Matrix, rng: np.random.Generator, count: int) -> Block:
        """Return draws with this correlation."""
        result = np.empty((len(self._position), count))
        for columns in self._column_chunks(count):
            shape = (columns.stop - columns.start, *self._periods, len(self._layers))
            waves = self._forward(np.moveaxis(rng.standard_normal(shape), 0, -1))
            mixed = np.empty_like(waves)
            self._mix(root, waves, mixed)
            result[:, columns] = self._backward(mixed)
        return result

    def _column_chunks(self, count: int) -> list[slice]:
        # Wide chunks pay for a spectrum that must be made again; narrow ones suit the cache.
        values = _CHUNK_VALUES if self.is_kept else _KEPT_VALUES
        width = max(1, values // (math.prod(self._periods) * len(self._layers)))
        width = min(width, _MOST_COLUMNS) if self.is_kept else width
        return column_chunks(count, width) if count else []

    def _forward(self, whole: Matrix) -> Matrix:
        """Transform one axis at a time, which skips the lines that hold only padding."""
        last = len(self._periods) - 1
        waves = scipy.fft.rfft(whole, self._periods[last], axis=last)
        for axis in range(last):
            waves = scipy.fft.fft(waves, self._periods[axis], axis=axis, overwrite_x=True)
        return np.ascontiguousarray(waves)

    def _backward(self, waves: Matrix) -> Block:
        last = len(self._periods) - 1
        for axis, count in enumerate(self._counts):
            inverse = scipy.fft.irfft if axis == last else scipy.fft.ifft
            waves = inverse(waves, self._periods[axis], axis=axis, overwrite_x=True)
            waves = waves[(slice(None),) * axis + (slice(count),)]
        return waves.reshape(-1, waves.shape[-1])[self._position]

    def _mix(self, spectrum: Matrix, waves: Matrix, out: Matrix) -> None:
        """Multiply each frequency by its matrix, reading negative ones from their mirror."""
        sides = [
            ((slice(half + 1), slice(None)), (slice(half + 1, None), slice(half - 1, 0, -1)))
            for half in (period // 2 for period in self._periods[:-1])
        ]
        for side in product(*sides):
            here, mirror = tuple(pair[0] for pair in side), tuple(pair[1] for pair in side)
            np.matmul(spectrum[mirror], waves.view(float)[here], out=out.view(float)[here])

    def _spectrum_chunks(self) -> Iterator[tuple[slice, Matrix]]:
        if self.is_kept:
            yield slice(None), self._kept_spectrum
            return
        height = max(1, _CHUNK_VALUES // (self._squared_lags.size * len(self._layers)))
        for layers in column_chunks(len(self._layers), height):
            yield layers, self._spectrum(layers)

    @cached_property
    def _kept_spectrum(self) -> Matrix:
        return self._spectrum(slice(None))

    def _spectrum(self, layers: slice) -> Matrix:
        """Return these rows of each frequency's matrix. Equal gaps share one transform."""
        gaps = cdist(self._layers[layers], self._layers, "sqeuclidean")
        distinct, index = np.unique(gaps, return_inverse=True)
        kernel = self._correlation(np.sqrt(np.add.outer(self._squared_lags, distinct)))
        waves = scipy.fft.dctn(kernel, type=1, axes=range(len(self._periods)), overwrite_x=True)
        return np.take(waves, index.reshape(gaps.shape), axis=-1)
