"""A Matérn field of any smoothness, on any points."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oed.core.arrays import Block, Matrix, Vector
from oed.core.errors import InputError
from oed.core.prior_protocol import FactoredPrior
from oed.core.settings import check_count
from oed.core.space import Space
from oed.priors.arguments import finite, positive
from oed.priors.covariance_model import CovarianceModel
from oed.priors.sparse_root import SparseRoot

MOST_NEIGHBOURS = 200
_WANTED_ERROR = 0.015
# The entries of all kriging systems together that take a few seconds.
_CHEAP = 4e7


class VecchiaPrior(FactoredPrior):
    """A stationary field as rough as real ground, for any model. By default it is exponential.

    It needs no mesh, so it serves nodes and cell centres alike, and has no boundary effect. Each
    value depends on a few neighbours (Vecchia's approximation), which makes the factor sparse.

    Args:
        space: Where the field lives, such as `mesh.space`.
        mean: One value, or one for each point.
        std: The standard deviation at every point, the nugget's part included.
        range: The distance sqrt(8 nu) / kappa, at which the correlation is about 0.14. One
            value, or one for each axis.
        angle: Degrees by which the first two axes of `range` turn anticlockwise from x and y.
        smoothness: Matérn's nu, up to 2.5.
        nugget: The share of the variance that is independent from point to point.
        mean_std: The standard deviation of a further offset that all points share.
        neighbours: More are slower, and lower the `covariance_error`. By default 30, and 50 in
            3-D. Where it is cheap they are doubled if need be, as around a hole in the domain.
        is_fitted: Whether these values were estimated from data, so that no advice asks for that.
    """

    def __init__(
        self,
        space: Space,
        mean: ArrayLike,
        std: float,
        range: ArrayLike,
        angle: float = 0.0,
        *,
        smoothness: float = 0.5,
        nugget: float = 0.0,
        mean_std: float = 0.0,
        neighbours: int | None = None,
        is_fitted: bool = False,
    ) -> None:
        if not isinstance(space, Space):
            raise InputError(f"`space` is a {type(space).__name__}. Give one such as mesh.space.")
        dimension = space.points.shape[1]
        self.space, self.mean = space, finite("`mean`", mean, space.size)
        ranges = positive("`range`", range, dimension)
        self._model = CovarianceModel(std, ranges, angle, smoothness, nugget)
        if not 0 <= mean_std < math.inf:
            raise InputError(f"`mean_std` is {mean_std}. Give a number of 0 or more.")
        if neighbours is not None:
            check_count("`neighbours`", neighbours)
            if neighbours > MOST_NEIGHBOURS:
                raise InputError(f"`neighbours` is {neighbours}. Give at most {MOST_NEIGHBOURS}.")
        self._neighbours, self.is_fitted = neighbours, is_fitted
        self._mean_std = mean_std
        self._smooth_std, self._nugget_std = std * math.sqrt(1 - nugget), std * math.sqrt(nugget)

    def white_noise(self, rng: np.random.Generator, count: int) -> Block:
        """Return a row for each point, a second if there is a nugget, and one for any offset."""
        rows = self.space.size * (2 if self._nugget_std else 1) + bool(self._mean_std)
        return np.ascontiguousarray(rng.standard_normal((count, rows)).T)

    def apply_factor(self, white: Block) -> Block:
        size = self.space.size
        fields = self._root.apply(white[:size])
        fields *= self._smooth_std
        if self._nugget_std:
            fields += self._nugget_std * white[size : 2 * size]
        if self._mean_std:
            fields += self._mean_std * white[-1]
        return fields

    def apply_factor_transposed(self, block: Block) -> Block:
        parts = [self._root.apply_transposed(block)]
        parts[0] *= self._smooth_std
        if self._nugget_std:
            parts.append(self._nugget_std * block)
        if self._mean_std:
            parts.append(self._mean_std * block.sum(axis=0, keepdims=True))
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def variance(self) -> Vector:
        return np.full(self.space.size, self._model.std**2 + self._mean_std**2)

    @property
    def covariance_error(self) -> float:
        """How far the covariance is from its closed form, at worst, as a share of std^2.

        It is measured between 64 points, taken at random, and all the others.
        """
        return (1 - self._model.nugget) * self._root.error

    def interpolation_variance(self, points: Matrix, probes: Any) -> Vector:
        """Return the variance of the true field at some points, about `probes @ field`.

        A rough field varies between the nodes, and a measurement there sees that too.
        """
        variances = np.empty(len(points))
        for number, (point, row) in enumerate(zip(points, probes.tocsr(), strict=True)):
            lags, weights = self.space.points[row.indices] - point, row.data
            among = weights @ self._model.variogram(lags[:, None] - lags) @ weights
            variances[number] = 2 * weights @ self._model.variogram(lags) - among
        return np.maximum(variances, 0.0)

    @cached_property
    def _root(self) -> SparseRoot:
        points = self._model.scaled(self.space.points - self.space.points[0])
        count = self._neighbours or (50 if points.shape[1] == 3 else 30)
        root = SparseRoot(points, self._model.correlation, count)
        may_double = self._neighbours is None and len(points) * (2 * count) ** 2 <= _CHEAP
        if may_double and root.error > _WANTED_ERROR:
            return SparseRoot(points, self._model.correlation, 2 * count)
        return root
