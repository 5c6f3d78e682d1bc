"""The criterion for stacked samples of low rank. It is convex, and needs no PDE solve.

For each sample the whitened Jacobian is Z V', and the target Gram matrix is K = V' L' N L V.
With T = (I + Z' W Z)^-1, the uncertainty that the weights leave is

    U = tr(C N) - tr((I - T) K),      dU/dw_i = -(Z T K T Z')_ii.

For information U = log det(T) / 2. No square root of w is taken, so a weight may be zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from oed.core.arrays import Indices, Mask, Matrix, Vector, column_chunks
from oed.core.criterion import Criterion
from oed.core.errors import ComputationError
from oed.design.moves import Covariances, block_products
from oed.parallel.interface import Team, sum_in_order

# The samples are summed in parts that do not depend on the team, and so neither do the sums.
_WORK_PER_PART = 2e6


class LinearizedSample(NamedTuple):
    """Z, K (None for information) and tr(C N) at one linearisation."""

    rows: Matrix
    target_gram: Matrix | None
    prior_variance: float


class MapSensitivity(NamedTuple):
    """The term offset + effect . x + bend . W r: what moving the MAP points adds to Psi.

    In the linearized model a MAP point shifts by x = T (pull - Z' W residual), which leaves the
    residual r = residual + Z x. Only the full Hessian has a `bend`, since it holds W r. Added to
    the uncertainty, the term could make that negative, where a criterion need not be defined.
    """

    residual: Matrix
    pull: Matrix
    effect: Matrix
    bend: Matrix
    offset: Vector


class Conditioned(NamedTuple):
    """Some samples in coordinates where T is the identity, and their uncertainty.

    With a `MapSensitivity`, `drift` is its term, `residual` is that after the shift, and
    the term's slopes are -`residual` `response`.
    """

    rows: Matrix
    target_gram: Matrix | None
    uncertainty: Vector
    residual: Matrix | None = None
    response: Matrix | None = None
    drift: Vector | float = 0.0

    def weighted(self) -> Matrix:
        """Return the rows whose products with `rows` are minus the slopes at fixed MAP points."""
        return self.rows / 2 if self.target_gram is None else self.rows @ self.target_gram

    def slopes(self, weighted: Matrix) -> Matrix:
        """Return each sample's derivative of the uncertainty by each reading's weight."""
        return -np.einsum("sir,sir->si", weighted, self.rows)

    def psi(self, criterion: Criterion) -> Vector:
        """Return each sample's Psi."""
        return criterion.value(self.uncertainty) + self.drift

    def psi_slopes(self, criterion: Criterion, slopes: Matrix) -> Matrix:
        """Return the derivatives of `psi`, from those of the uncertainty."""
        slopes = criterion.gradient(self.uncertainty)[:, None] * slopes
        return slopes if self.residual is None else slopes - self.residual * self.response


@dataclass(frozen=True, eq=False)
class LowRankObjective:
    """Psi as a function of the sites' weights, averaged over stacked samples.

    Attributes:
        rows: Z, shape (samples, readings, rank).
        target_gram: K, shape (samples, rank, rank).
        floor: tr(C N) - tr(K): what no reading can remove.
        site: The site of each reading.
        team: Shares out the samples, if there is one.
    """

    rows: Matrix
    target_gram: Matrix | None
    floor: Vector
    site: Indices
    criterion: Criterion
    team: Team | None = None
    map_sensitivity: MapSensitivity | None = None

    @classmethod
    def stack(
        cls,
        samples: Sequence[LinearizedSample],
        site: Indices,
        criterion: Criterion,
        team: Team | None = None,
    ) -> "LowRankObjective":
        """Join samples, padding them to one rank."""
        rank = max(1, *(sample.rows.shape[1] for sample in samples))
        rows, target_gram = (
            np.zeros((len(samples), len(site), rank)),
            np.zeros((len(samples), rank, rank)),
        )
        for index, sample in enumerate(samples):
            own = sample.rows.shape[1]
            rows[index, :, :own] = sample.rows
            if sample.target_gram is not None:
                target_gram[index, :own, :own] = sample.target_gram
        floor = np.array([sample.prior_variance for sample in samples]) - _traces(target_gram)
        return cls(
            rows,
            None if samples[0].target_gram is None else target_gram,
            floor,
            site,
            criterion,
            team,
        )

    def samples(self) -> list[LinearizedSample]:
        """Return the samples that `stack` would join into this objective."""
        if self.target_gram is None:
            return [
                LinearizedSample(rows, None, floor)
                for rows, floor in zip(self.rows, self.floor, strict=True)
            ]
        parts = zip(
            self.rows, self.target_gram, self.floor + _traces(self.target_gram), strict=True
        )
        return [LinearizedSample(*part) for part in parts]

    @property
    def sites(self) -> int:
        return int(self.site.max(initial=-1)) + 1

    def restrict(self, sites: Indices) -> "LowRankObjective":
        """Return the objective of some sites, in rising order, with the others switched off."""
        if len(sites) == self.sites:
            return self
        readings = np.flatnonzero(np.isin(self.site, sites))
        return self.regrouped(readings, np.searchsorted(sites, self.site[readings]))

    def regrouped(self, readings: Indices, site: Indices) -> "LowRankObjective":
        """Return the objective of some readings, each of which now belongs to this `site`."""
        moving = self.map_sensitivity
        if moving is not None:
            residual, bend = moving.residual[:, readings], moving.bend[:, readings]
            moving = moving._replace(residual=residual, bend=bend)
        taken = replace(self, rows=self.rows[:, readings], site=site, map_sensitivity=moving)
        return taken._compressed() if 0 < len(readings) < self.rows.shape[2] else taken

    def value(self, weights: Vector) -> float:
        """Return Psi."""
        parts = self.map_parts(lambda part: self.condition(weights, part).psi(self.criterion))
        return float(np.concatenate(parts).mean())

    def average(
        self, function: Callable[[Covariances, float], Sequence[Any]], design: Mask
    ) -> list[Any]:
        """Average what a function gives for each sample's covariances and uncertainty."""

        def sums(part: slice) -> list[Any]:
            at = self.condition(design, part)
            grams = [None] * len(at.rows) if at.target_gram is None else at.target_gram
            samples = zip(at.rows, grams, at.uncertainty, strict=True)
            terms = [function(_Factored.of(rows, gram), left) for rows, gram, left in samples]
            return [np.sum(same, axis=0) for same in zip(*terms, strict=True)]

        return self._mean(sums)

    def evaluate(self, weights: Vector, *, hessian: bool = False) -> tuple[float, Vector, Any]:
        """Return Psi, its gradient and, if asked, its Hessian."""
        criterion = self.criterion

        def sums(part: slice) -> tuple[float, Vector, Any]:
            at = self.condition(weights, part)
            weighted = at.weighted()
            psi, rate = at.psi(criterion).sum(), criterion.gradient(at.uncertainty)
            slopes = at.slopes(weighted)
            gradient = at.psi_slopes(criterion, slopes).sum(axis=0)
            if not hessian:
                return psi, gradient, 0.0
            gram = at.rows @ _transposed(at.rows)
            half = gram / 4 if at.target_gram is None else weighted @ _transposed(at.rows)
            half *= rate[:, None, None]
            if at.residual is not None and at.response is not None:
                half += at.residual[:, :, None] * at.response[:, None, :]
            half = np.einsum("sij,sij->ij", gram, half)
            # A criterion gives no second derivative, and a difference serves IPOPT as well.
            step = 1e-6 * np.abs(at.uncertainty) + 1e-300
            bend = (criterion.gradient(at.uncertainty + step) - rate) / step
            whole = half + half.T + (slopes.T * bend) @ slopes
            return psi, gradient, self.by_site(self.by_site(whole).T)

        psi, slopes, curvature = self._mean(sums)
        return float(psi), self.by_site(slopes), curvature if hessian else None

    def condition(self, weights: Vector, part: slice) -> Conditioned:
        """Return Z R^-T and R^-1 K R^-T, where R R' = I + Z' W Z, for some of the samples."""
        rows, reading_weights = self.rows[part], np.asarray(weights, dtype=float)[self.site]
        active = np.flatnonzero(reading_weights)
        seen = rows[:, active]
        inverses = inverse_roots(_transposed(seen) @ (reading_weights[active, None] * seen))
        rows = rows @ inverses
        if self.target_gram is None:
            target_gram, left = (
                None,
                self.floor[part] + np.log(np.einsum("sii->si", inverses)).sum(1),
            )
        else:
            target_gram = _transposed(inverses) @ self.target_gram[part] @ inverses
            left = self.floor[part] + _traces(target_gram)
        if self.map_sensitivity is None:
            return Conditioned(rows, target_gram, left)
        residual, pull, effect, bend, offset = (values[part] for values in self.map_sensitivity)
        shift = _project(inverses, pull) - _project(rows, reading_weights * residual)
        effect = _project(inverses, effect)
        moved = residual + _project(_transposed(rows), shift)
        drift = offset + (effect * shift).sum(axis=1) + (bend * moved) @ reading_weights
        effect += _project(rows, reading_weights * bend)
        response = _project(_transposed(rows), effect) - bend
        return Conditioned(rows, target_gram, left, moved, response, drift)

    def by_site(self, values: Any) -> Any:
        """Sum the first axis, which runs over readings, into sites."""
        sums = np.zeros((self.sites, *values.shape[1:]))
        if len(sums) == len(values):
            sums[self.site] = values
        else:
            np.add.at(sums, self.site, values)
        return sums

    def map_parts(self, function: Callable[[slice], Any]) -> list[Any]:
        """Apply a function to runs of the samples, side by side."""
        runs = self._runs()
        return self.team.map_arrays(function, runs) if self.team else list(map(function, runs))

    def _mean(self, sums: Callable[[slice], Sequence[Any]]) -> list[Any]:
        """Return means over the samples, from their sums over each run."""
        runs = self._runs()
        totals = self.team.sum_arrays(sums, runs) if self.team else sum_in_order(map(sums, runs))
        return [total / len(self.rows) for total in totals]

    def _runs(self) -> list[slice]:
        samples, readings, rank = self.rows.shape
        parts = 1 + int(samples * readings * rank**2 / _WORK_PER_PART)
        return column_chunks(samples, -(-samples // parts))

    def _compressed(self) -> "LowRankObjective":
        """Return the same function with the rank cut to the number of readings."""

        def compress(part: slice) -> tuple[Matrix, Matrix, Matrix]:
            basis, rows = np.linalg.qr(_transposed(self.rows[part]))
            target_gram = (
                rows
                if self.target_gram is None
                else _transposed(basis) @ self.target_gram[part] @ basis
            )
            return basis, _transposed(rows), target_gram

        basis, rows, target_gram = map(np.concatenate, zip(*self.map_parts(compress), strict=True))
        floor, moving = self.floor, self.map_sensitivity
        if self.target_gram is not None:
            floor = floor + _traces(self.target_gram) - _traces(target_gram)
        if moving is not None:
            pull, effect = _project(basis, moving.pull), _project(basis, moving.effect)
            unseen = (moving.pull * moving.effect).sum(axis=1) - (pull * effect).sum(axis=1)
            moving = moving._replace(pull=pull, effect=effect, offset=moving.offset + unseen)
        kept = None if self.target_gram is None else target_gram
        return LowRankObjective(rows, kept, floor, self.site, self.criterion, self.team, moving)


class _Factored(NamedTuple):
    """The covariances G = rows rows' and H = weighted rows' of one conditioned sample."""

    rows: Matrix
    weighted: Matrix | None

    @classmethod
    def of(cls, rows: Matrix, target_gram: Matrix | None) -> "_Factored":
        return cls(rows, None if target_gram is None else rows @ target_gram)

    def blocks(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        own = self.rows[readings]
        worth = None if self.weighted is None else block_products(self.weighted[readings], own)
        return block_products(own, own), worth

    def columns(self, readings: Indices) -> tuple[Matrix, Matrix | None]:
        own = self.rows[readings].T
        return self.rows @ own, None if self.weighted is None else self.weighted @ own


def inverse_roots(grams: Matrix) -> Matrix:
    """Return R^-T, where R R' = I + gram and R is lower triangular, for one matrix or a stack."""
    try:
        roots = np.linalg.cholesky(grams + np.eye(grams.shape[-1]))
    except np.linalg.LinAlgError:
        raise ComputationError(
            "The readings are too precise for double precision: their noise is below 1e-8 of "
            "their spread under the prior. Check `noise` and its units."
        ) from None
    stack = roots.reshape(-1, *roots.shape[-2:])
    return np.stack([dtrtri(root.T)[0] for root in stack]).reshape(roots.shape)


def _project(stack: Matrix, vectors: Matrix) -> Matrix:
    """Return A' v for each sample."""
    return (vectors[:, None, :] @ stack)[:, 0]


def _transposed(stack: Matrix) -> Matrix:
    return stack.swapaxes(-1, -2)


def _traces(stack: Matrix) -> Vector:
    return np.einsum("sii->s", stack)
