"""The summed variance of some linear functions of the unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oed.core.arrays import Matrix, Vector
from oed.core.criterion import Criterion
from oed.core.errors import InputError
from oed.core.prior_protocol import Prior
from oed.core.weighting import ColumnWeighting

# Beyond this ratio of two variances, the smaller has no say in their sum.
_LOPSIDED = 1e3


@dataclass(frozen=True, eq=False)
class LinearTargets(Criterion):
    """The summed variance of `rows` times the unknowns, which reports call `name`."""

    rows: Matrix
    name: str

    @property
    def label(self) -> str:
        return self.name

    def weighting(self, prior: Prior, field: Vector) -> ColumnWeighting:
        return ColumnWeighting(prior, self.rows.T)


def weighted_forecasts(
    rows: Matrix, names: Sequence[str], variances: Vector, weights: Any
) -> tuple[LinearTargets, list[str]]:
    """Return the criterion of some forecasts, and any warning.

    Args:
        variances: Those of the forecasts with the existing sensors.
        weights: A factor on each variance, or "relative" for the mean of each variance over what
            it is with the existing sensors.
    """
    if isinstance(weights, str) and weights == "relative":
        if len(rows) == 1:
            return LinearTargets(rows, "forecast variance"), []
        factors = 1 / np.where(variances > 0, variances * np.count_nonzero(variances), np.inf)
        return LinearTargets(np.sqrt(factors)[:, None] * rows, "relative forecast variance"), []
    factors = np.asarray(weights)
    is_sound = factors.dtype.kind in "iuf" and factors.shape == (len(rows),)
    if not (is_sound and factors.min() >= 0 and 0 < factors.max() < np.inf):
        raise InputError(
            f'`weights` is {weights!r}. Give "relative", or a number of 0 or more for each of the '
            f"{len(rows)} forecast(s)."
        )
    shares = {name: share for name, share in zip(names, factors * variances, strict=True) if share}
    warnings = []
    if shares and max(shares.values()) > _LOPSIDED * min(shares.values()):
        large, small = (find(shares, key=shares.__getitem__) for find in (max, min))
        warnings.append(
            f"The weighted variance of '{large}' dwarfs that of '{small}', which so has no say in "
            'the design. Change `weights`, or set it to "relative".'
        )
    return LinearTargets(np.sqrt(factors)[:, None] * rows, "weighted forecast variance"), warnings
