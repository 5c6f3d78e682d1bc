"""The criterion for one sample of high rank, conditioned in the space of the readings.

It asks for the columns of G and H (see `moves`) at the chosen readings only, so its work grows
with the budget and not with the rank.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from oed.core.arrays import Indices, Mask, Matrix, Vector
from oed.core.criterion import Criterion
from oed.design.low_rank import LinearizedSample, LowRankObjective, inverse_roots
from oed.design.moves import Covariances, block_products
from oed.linalg.randomized import gram_factors

Columns: TypeAlias = tuple[Matrix, Matrix | None]


class PriorCovariances(ABC):
    """G and H before any reading. Each block and column is computed once.

    Attributes:
        count: The number of readings.
        cross: X itself, if the target is a few forecasts. It then stands in place of H, since
            it can be conditioned with half the loss of digits.
    """

    def __init__(self, count: int, cross: Matrix | None = None) -> None:
        self.count, self.cross = count, cross
        self._blocks: dict[int, tuple[Indices, Matrix, Matrix | None]] = {}
        self._rows: dict[int, tuple[Vector, Vector | None]] = {}

    @abstractmethod
    def variance(self) -> float | None:
        """Return the target's prior variance, or None for information."""

    @abstractmethod
    def compute_blocks(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        """As `Covariances.blocks`."""

    @abstractmethod
    def compute_rows(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        """Return these rows of G and H."""

    def sample(self, readings: Indices) -> LinearizedSample:
        """Return some readings in low-rank form."""
        shared, crossed = self.rows(readings)
        crossed = None if crossed is None else crossed[:, readings]
        return self._factored(readings, shared[:, readings], crossed)

    def rough_sample(self, readings: Indices) -> LinearizedSample:
        """Return the same from one block of G and H, which is quick and keeps half the digits."""
        spread, worth = self.compute_blocks(readings[None])
        return self._factored(readings, spread[0], None if worth is None else worth[0])

    def _factored(
        self, readings: Indices, spread: Matrix, worth: Matrix | None
    ) -> LinearizedSample:
        mixing, rows = gram_factors(spread)
        gram = None if worth is None else mixing.T @ worth @ mixing
        if self.cross is not None:
            seen = mixing.T @ self.cross[readings]
            gram = seen @ seen.T
        return LinearizedSample(rows, gram, self.variance() or 0.0)

    def blocks(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        """Return the diagonal blocks. A site is known by its first reading."""
        size = readings.shape[1]
        if size not in self._blocks:
            self._blocks[size] = np.full(self.count, -1), np.zeros((0, size, size)), None
        place, spread, worth = self._blocks[size]
        if len(missing := readings[place[readings[:, 0]] < 0]):
            place[missing[:, 0]] = len(spread) + np.arange(len(missing))
            more_spread, more_worth = self.compute_blocks(missing)
            spread, worth = np.concatenate([spread, more_spread]), _joined(worth, more_worth)
            self._blocks[size] = place, spread, worth
        wanted = place[readings[:, 0]]
        return spread[wanted], None if worth is None else worth[wanted]

    def rows(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        """Return these rows of G and H. There must be at least one."""
        if missing := [row for row in readings.tolist() if row not in self._rows]:
            shared, crossed = self.compute_rows(np.array(missing))
            for place, row in enumerate(missing):
                self._rows[row] = shared[place], None if crossed is None else crossed[place]
        shared_rows, crossed_rows = zip(
            *map(self._rows.__getitem__, readings.tolist()), strict=True
        )
        return np.array(shared_rows), None if crossed_rows[0] is None else np.array(crossed_rows)


@dataclass(frozen=True, eq=False)
class ConditionalCovariance:
    """G and H as readings accumulate: G - U'U and H - U'V - V'U, with a row of U and V for each.

    Attributes:
        removed: What those readings have taken from the uncertainty.
    """

    prior: PriorCovariances
    u: Matrix
    v: Matrix | None
    cross: Matrix | None
    removed: float

    @classmethod
    def start(cls, prior: PriorCovariances) -> "ConditionalCovariance":
        """Return the covariances before any reading."""
        return cls(prior, np.zeros((0, prior.count)), None, prior.cross, 0.0)

    def blocks(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        spread, worth = self.prior.blocks(readings)
        u = self.u.T[readings]
        if self.cross is not None:
            worth = block_products(self.cross[readings], self.cross[readings])
        elif worth is not None and self.v is not None:
            lost = block_products(u, self.v.T[readings])
            worth = worth - lost - lost.swapaxes(1, 2)
        return spread - block_products(u, u), worth

    def columns(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        shared, crossed = self.prior.rows(readings)
        u = self.u[:, readings].T
        if self.cross is not None:
            crossed = self.cross[readings] @ self.cross.T
        elif crossed is not None and self.v is not None:
            crossed -= u @ self.v + self.v[:, readings].T @ self.u
        if len(self.u):
            shared -= u @ self.u
        return shared.T, None if crossed is None else crossed.T

    def after(
        self, readings: Indices, weights: Vector | None = None, known: Columns | None = None
    ) -> "ConditionalCovariance":
        """Return the covariances once these are read too. Their `columns` may be `known`."""
        if not len(readings):
            return self
        shared, crossed = known or self.columns(readings)
        roots = np.ones(len(readings)) if weights is None else np.sqrt(weights)
        inverse = inverse_roots(roots[:, None] * shared[readings] * roots)
        whiten = inverse.T * roots
        u, v, cross = whiten @ shared.T, None, None
        if self.cross is not None:
            seen = whiten @ self.cross[readings]
            cross, removed = self.cross - u.T @ seen, np.vdot(seen, seen)
        elif crossed is not None:
            v = whiten @ crossed.T
            core = v[:, readings] @ whiten.T
            v, removed = _joined(self.v, v - core @ u / 2), np.trace(core)
        else:
            removed = -np.log(inverse.diagonal()).sum()
        u = np.concatenate([self.u, u])
        return ConditionalCovariance(self.prior, u, v, cross, self.removed + float(removed))


@dataclass(frozen=True, eq=False)
class _WithChosen:
    """A posterior whose columns at the `chosen` readings are found without cancellation."""

    before: ConditionalCovariance
    chosen: Indices

    @cached_property
    def after(self) -> ConditionalCovariance:
        return self.before.after(self.chosen, known=self._prior if len(self.chosen) else None)

    @cached_property
    def _prior(self) -> Columns:
        return self.before.columns(self.chosen)

    def blocks(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        return self.after.blocks(readings)

    def columns(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        shared, crossed = self._prior
        root = inverse_roots(shared[self.chosen])
        inverse = root @ root.T
        wanted = inverse[:, np.searchsorted(self.chosen, readings)]
        if crossed is not None:
            crossed = crossed @ wanted - shared @ (inverse @ (crossed[self.chosen] @ wanted))
        return shared @ wanted, crossed


@dataclass(frozen=True, eq=False)
class DataSpaceObjective:
    """Psi as a function of the sites' weights, of which few may be positive at a time.

    Attributes:
        site: The site of each reading.
        existing: The sites that every design holds. They are conditioned on once.
    """

    prior: PriorCovariances
    site: Indices
    existing: Mask
    criterion: Criterion

    @cached_property
    def given_existing(self) -> ConditionalCovariance:
        """The covariances with the existing sensors."""
        start = ConditionalCovariance.start(self.prior)
        return start.after(np.flatnonzero(self.existing[self.site]))

    def value(self, weights: Vector) -> float:
        """Return Psi."""
        sites = np.flatnonzero(weights)
        return self.restrict(sites).value(weights[sites])

    def evaluate(self, weights: Vector, *, hessian: bool = False) -> tuple[float, Vector, Any]:
        """Return Psi and its gradient. Only a restriction knows its Hessian."""
        readings = np.flatnonzero((weights * ~self.existing)[self.site])
        posterior = self.given_existing.after(readings, weights[self.site[readings]])
        spread, worth = posterior.blocks(np.arange(len(self.site))[:, None])
        slopes = np.bincount(self.site, -(spread / 2 if worth is None else worth).ravel())
        left = self._uncertainty(posterior)
        return float(self.criterion.value(left)), self.criterion.gradient(left) * slopes, None

    def average(
        self, function: Callable[[Covariances, float], Sequence[Any]], design: Mask
    ) -> list[Any]:
        """Apply a function to the one sample. Existing sites cannot be removed from it."""
        chosen = np.flatnonzero((design & ~self.existing)[self.site])
        posterior = _WithChosen(self.given_existing, chosen)
        return list(function(posterior, self._uncertainty(posterior.after)))

    def running(self, order: Indices) -> Vector:
        """Return Psi with the existing sites and the first 0, 1, 2, ... of `order`.

        Its work does not grow with the existing readings, of which there may be thousands.
        """
        given, turn = self.given_existing, np.full(len(self.existing), len(order))
        turn[order] = np.arange(len(order))
        turn = turn[self.site]
        readings = np.argsort(turn, kind="stable")[: np.count_nonzero(turn < len(order))]
        spread, worth = self.prior.compute_blocks(readings[None])
        u = given.u[:, readings]
        root = inverse_roots(spread[0] - u.T @ u)
        if given.cross is not None:
            gains = np.square(root.T @ given.cross[readings]).sum(axis=1)
        elif worth is not None:
            lost = np.zeros_like(root) if given.v is None else u.T @ given.v[:, readings]
            gains = np.einsum("ij,ij->j", root, (worth[0] - lost - lost.T) @ root)
        else:
            gains = -np.log(root.diagonal())
        taken = np.r_[0, np.cumsum(np.bincount(turn[readings], gains))]
        return self.criterion.value(self._uncertainty(given) - taken)

    def restrict(self, sites: Indices, *, roughly: bool = False) -> LowRankObjective:
        """Return the objective of some sites, in rising order, with the others switched off."""
        readings = np.flatnonzero(np.isin(self.site, sites))
        sample = LinearizedSample(np.zeros((0, 0)), None, self.prior.variance() or 0.0)
        if len(readings):
            sample = (self.prior.rough_sample if roughly else self.prior.sample)(readings)
        site = np.searchsorted(sites, self.site[readings])
        return LowRankObjective.stack([sample], site, self.criterion)

    def _uncertainty(self, posterior: ConditionalCovariance) -> float:
        return (self.prior.variance() or 0.0) - posterior.removed


def _joined(first: Matrix | None, second: Matrix | None) -> Matrix | None:
    return second if first is None or second is None else np.concatenate([first, second])
