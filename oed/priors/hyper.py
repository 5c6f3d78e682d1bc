"""What is believed of a hyper-parameter. Each law is known by its quantile function."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy

from oed.core.arrays import Vector
from oed.core.errors import InputError


class Law(Protocol):
    """The distribution of a positive quantity."""

    def quantile(self, level: Any) -> Any:
        """Return the value below which lies the probability `level`, for a number or an array."""


@dataclass(frozen=True)
class Uniform:
    """Any value from `low` to `high` is as likely as another.

    For a range, each end may hold a value for each axis. The axes then move together.
    """

    low: Any
    high: Any

    def __post_init__(self) -> None:
        try:
            low, high = self.ends
        except (ValueError, TypeError):
            raise InputError(
                f"The ends of the interval from {self.low} to {self.high} must both be numbers, "
                "or lists of equal length."
            ) from None
        if not ((low > 0) & (low <= high) & np.isfinite(high)).all() or (low == high).all():
            raise InputError(
                f"The interval from {self.low} to {self.high} must run from a positive value to "
                "a larger one. For a value that is known, give just that value."
            )

    @property
    def ends(self) -> tuple[Vector, Vector]:
        """`low` and `high`, as arrays of one shape."""
        low, high = np.broadcast_arrays(np.asarray(self.low, float), np.asarray(self.high, float))
        return low, high

    def quantile(self, level: Any) -> Any:
        low, high = self.ends
        return low + np.multiply.outer(level, high - low)


@dataclass(frozen=True)
class InverseGamma:
    """The inverse gamma distribution with this mean and variance."""

    mean: float
    variance: float

    def __post_init__(self) -> None:
        if not (0 < self.mean < np.inf and 0 < self.variance < np.inf):
            raise InputError("An inverse gamma distribution needs a positive mean and variance.")

    def quantile(self, level: Any) -> Any:
        shape = 2 + self.mean**2 / self.variance
        return self.mean * (shape - 1) / scipy.special.gammainccinv(shape, level)


@dataclass(frozen=True)
class Jeffreys:
    """The density 1/s from `low` to `high`. Without ends it would not be a distribution."""

    low: float
    high: float

    def quantile(self, level: Any) -> Any:
        return self.low * (self.high / self.low) ** level


@dataclass(frozen=True, eq=False)
class Known:
    """A value that is not in doubt."""

    value: Any

    def quantile(self, level: Any) -> Any:
        return np.multiply.outer(np.ones_like(level, dtype=float), self.value)
