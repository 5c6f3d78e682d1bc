"""A stationary Gaussian prior whose covariance matrix is never formed."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from oed.core.arrays import Block, Matrix, Vector, column_chunks
from oed.core.prior_protocol import Prior
from oed.core.space import Space
from oed.fem.tensor_grid import TensorGrid
from oed.priors.arguments import finite, positive
from oed.priors.circulant import Circulant
from oed.priors.correlations import KernelName, correlation, kernel_smoothness

_TILE = 512
_FEW_LAYERS = 20
_DENSE_UNKNOWNS = 2500
_PADDINGS = (1.0, 1.5, 2.0, 4.0)
_CLIPPED_VARIANCE = 1e-4
_WAVES = 2048


class KernelPrior(Prior):
    """A prior with the covariance std^2 k(|x - x'| / range).

    Products go by FFT along a grid's evenly spaced axes, and in tiles of bounded size elsewhere.

    Args:
        domain: A tensor grid, or any space of points.
        mean: One value, or one for each unknown.
        std: The pointwise standard deviation.
        range: The distance at which the correlation is about 0.14; one value, or one per axis.
        kernel: `matern`, `exponential` or `gaussian`.
        smoothness: The Matérn kernel's nu, by default 3/2.
    """

    def __init__(
        self,
        domain: TensorGrid | Space,
        mean: ArrayLike,
        std: float,
        range: ArrayLike,
        kernel: KernelName = "matern",
        smoothness: float | None = None,
    ) -> None:
        self.domain = domain
        self.space = domain.space if isinstance(domain, TensorGrid) else domain
        self.mean = finite("`mean`", mean, self.space.size)
        self.range = positive("`range`", range, self.space.points.shape[1])
        self.std = float(positive("`std`", std)[0])
        self.kernel, self.smoothness = kernel, smoothness
        self._nu = kernel_smoothness(kernel, smoothness)
        self._correlation = partial(correlation, smoothness=self._nu)

    def replace(self, **changes: Any) -> "KernelPrior":
        """Return a prior that differs in some arguments."""
        names = ("domain", "mean", "std", "range", "kernel", "smoothness")
        return KernelPrior(**({name: getattr(self, name) for name in names} | changes))

    def apply_covariance(self, block: Block) -> Block:
        result = self._circulant.apply(block) if self._circulant else self._apply_tiles(block)
        result *= self.std**2
        return result

    def variance(self) -> Vector:
        return np.full(self.space.size, self.std**2)

    def trace(self) -> float:
        if np.ndim(self.space.mass) < 2:
            return self.std**2 * self.space.volume
        mass = self.space.mass.tocoo()
        distances = np.linalg.norm(self._points[mass.row] - self._points[mass.col], axis=1)
        return self.std**2 * float(mass.data @ self._correlation(distances))

    def sample(self, rng: np.random.Generator, count: int = 1) -> Block:
        """Return draws by circulant embedding or a dense root, or failing both from waves."""
        if self._embedding:
            circulant, root = self._embedding
            draws = circulant.sample(root, rng, count)
        elif self.space.size <= _DENSE_UNKNOWNS:
            draws = self._dense_root @ self.space.white_noise(rng, count)
        else:
            draws = np.empty((self.space.size, count))
            for draw in draws.T:
                draw[:] = self._sum_of_waves(rng)
        return self.mean[:, None] + self.std * draws

    @cached_property
    def _points(self) -> Matrix:
        return (self.space.points - self.space.points[0]) / self.range

    @cached_property
    def _circulant(self) -> Circulant | None:
        grid = self.domain
        if isinstance(grid, TensorGrid) and len(grid.even_axes) == 3:
            # Along one short axis, a dense product is cheaper than the padded transform.
            short, *others = sorted(grid.even_axes, key=lambda axis: grid.shape[axis])
            layered = Circulant(grid, self.range, self._correlation, even=tuple(sorted(others)))
            if grid.shape[short] <= _FEW_LAYERS and layered.is_kept:
                return layered
        return self._embed(1.0)

    def _embed(self, padding: float) -> Circulant | None:
        if isinstance(self.domain, TensorGrid) and self.domain.even_axes:
            return Circulant(self.domain, self.range, self._correlation, padding)
        return None

    def _apply_tiles(self, block: Block) -> Block:
        result = np.zeros(block.shape)
        runs = column_chunks(self.space.size, _TILE)
        for number, rows in enumerate(runs):
            for columns in runs[number:]:
                tile = self._correlation(cdist(self._points[rows], self._points[columns]))
                result[rows] += tile @ block[columns]
                if columns != rows:
                    result[columns] += tile.T @ block[rows]
        return result

    @cached_property
    def _embedding(self) -> tuple[Circulant, Matrix] | None:
        """The shortest period at which the periodic kernel is still a covariance."""
        for padding in _PADDINGS:
            circulant = self._embed(padding)
            if circulant is None or not circulant.is_kept:
                break
            root, clipped = circulant.root()
            if clipped <= _CLIPPED_VARIANCE:
                return circulant, root
        return None

    @cached_property
    def _dense_root(self) -> Matrix:
        values, vectors = np.linalg.eigh(self._correlation(cdist(self._points, self._points)))
        return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

    def _sum_of_waves(self, rng: np.random.Generator) -> Vector:
        """Return a draw with the exact covariance, whose joint law is only nearly Gaussian.

        The wave numbers follow the kernel's spectral density: Student's t with 2 nu degrees of
        freedom. They are new for each draw.
        """
        numbers = 2 * rng.standard_normal((self._points.shape[1], _WAVES))
        if math.isfinite(self._nu):
            numbers /= np.sqrt(np.maximum(rng.gamma(self._nu, 1 / self._nu, _WAVES), 1e-20))
        amplitudes = np.array([1, 1j]) @ rng.standard_normal((2, _WAVES)) / math.sqrt(_WAVES)
        if isinstance(self.domain, TensorGrid) and len(self.domain.shape) > 1:
            return _waves_on_grid(self.domain, numbers / self.range[:, None], amplitudes)
        parts = (self._points[run] @ numbers for run in column_chunks(self.space.size, _TILE))
        shift, size = np.angle(amplitudes), np.abs(amplitudes)
        return np.concatenate([np.cos(phase + shift) @ size for phase in parts])


def _waves_on_grid(grid: TensorGrid, numbers: Matrix, amplitudes: Vector) -> Vector:
    """On a tensor grid each wave is a product of one factor an axis."""
    first, *middle, last = (
        np.exp(1j * np.outer(axis - axis[0], number))
        for axis, number in zip(grid.centres, numbers, strict=True)
    )
    across = middle[0] if middle else np.ones((1, len(amplitudes)))
    slabs = [((across * (amplitudes * factor)) @ last.T).real for factor in first]
    return np.reshape(slabs, grid.shape)[grid.active]
