"""The Jacobian as the prior and the noise see it: J^ = diag(1 / noise) J L, in low-rank form.

In white coordinates the Gauss-Newton Hessian is I + J^' W J^, for sensor weights W.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from oed.core.arrays import Block, Indices, Matrix, Vector, column_chunks
from oed.core.model_protocol import Linearization
from oed.core.prior_protocol import FactoredPrior
from oed.core.space import Space
from oed.linalg.randomized import find_range, gram_factors

# Up to this many readings, an adjoint solve for each is as cheap as a sketch, and exact.
DIRECT_LIMIT = 200
# A sketch drops eigenvalues of the misfit Hessian below about this; the prior's are all 1.
EIGENVALUE_TOLERANCE = 0.01
_CHUNK = 32


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """J^ = rows basis', where `basis` has orthonormal columns; approximately, unless `exact`.

    The basis is `columns` times `mixing`. That product costs more than the solves for the columns
    did, so the mixing is best applied to small matrices.
    """

    rows: Matrix
    columns: Block
    mixing: Matrix
    exact: bool

    @cached_property
    def basis(self) -> Block:
        return self.columns @ self.mixing if self.exact else self.columns

    def spectrum(self, weights: Vector) -> tuple[Vector, Matrix]:
        """Return the eigenvalues of J^' W J^, falling, and its eigenvectors within `basis`."""
        return weighted_spectrum(self.rows, weights)


@dataclass(frozen=True, eq=False)
class LowRankInverse:
    """The operator I - basis core basis'."""

    basis: Block
    core: Matrix
    space: Space

    def __call__(self, block: Block) -> Block:
        return block - self.basis @ (self.core @ self.space.dot(self.basis, block))


def weighted_spectrum(rows: Matrix, weights: Vector) -> tuple[Vector, Matrix]:
    """Return the nonzero eigenpairs of rows' W rows, without squaring its condition."""
    active = weights > 0
    weighted = np.sqrt(weights[active])[:, None] * rows[active]
    if not weighted.size:
        return np.zeros(0), np.zeros((rows.shape[1], 0))
    _, singular, vectors = np.linalg.svd(weighted, full_matrices=False)
    return singular**2, np.ascontiguousarray(vectors.T)


def white_rows(
    linearization: Linearization, prior: FactoredPrior, scale: Vector, rows: Indices
) -> Block:
    """Return L' J' diag(scale) for the given readings: an adjoint solve for each."""
    pieces = []
    for part in column_chunks(len(rows), _CHUNK):
        chosen = rows[part]
        multipliers = np.zeros((len(scale), len(chosen)))
        multipliers[chosen, np.arange(len(chosen))] = scale[chosen]
        pieces.append(prior.apply_factor_transposed(linearization.apply_adjoint(multipliers)))
    return pieces[0] if len(pieces) == 1 else np.hstack(pieces)


def direct_sensitivity(
    linearization: Linearization, prior: FactoredPrior, noise: Vector, wanted: Indices
) -> Sensitivity:
    """Factor the `wanted` rows of J^ exactly, and leave the others zero."""
    columns = white_rows(linearization, prior, 1 / noise, wanted)
    mixing, factor = gram_factors(prior.space.dot(columns, columns))
    rows = np.zeros((len(noise), factor.shape[1]))
    rows[wanted] = factor
    return Sensitivity(rows, columns, mixing, exact=True)


def find_sensitivity(
    linearization: Linearization,
    prior: FactoredPrior,
    noise: Vector,
    importance: Vector,
    rng: np.random.Generator,
    *,
    tolerance: float = EIGENVALUE_TOLERANCE,
    direct_limit: float = DIRECT_LIMIT,
) -> Sensitivity:
    """Factor J^ well enough for sensor weights like `importance`.

    Readings of zero importance are left out. Beyond `direct_limit` readings the factors come
    from a randomized sketch, so that the count of solves levels off.
    """
    wanted = np.flatnonzero(importance > 0)
    if 0 < len(wanted) <= direct_limit:
        return direct_sensitivity(linearization, prior, noise, wanted)

    scale = (np.sqrt(importance) / noise)[:, None]

    def sample(count: int) -> Block:
        multipliers = scale * rng.standard_normal((len(noise), count))
        return prior.apply_factor_transposed(linearization.apply_adjoint(multipliers))

    basis = find_range(sample, prior.space.dot, np.sqrt(tolerance), len(wanted))
    rows = np.zeros((len(noise), basis.shape[1]))
    for part in column_chunks(basis.shape[1], _CHUNK) if rows.size else ():
        rows[:, part] = linearization.apply_jacobian(prior.apply_factor(basis[:, part]))
    return Sensitivity(rows / noise[:, None], basis, np.eye(basis.shape[1]), exact=False)


def gauss_newton_inverse(
    linearization: Linearization,
    prior: FactoredPrior,
    precision: Vector,
    rng: np.random.Generator,
) -> tuple[LowRankInverse, bool]:
    """Return (I + L' J' diag(precision) J L)^-1, and whether it is exact."""
    active = np.flatnonzero(precision > 0)
    if 0 < len(active) <= DIRECT_LIMIT:
        columns = white_rows(linearization, prior, np.sqrt(precision), active)
        values, vectors = np.linalg.eigh(prior.space.dot(columns, columns))
        core = (vectors / (1 + np.maximum(values, 0.0))) @ vectors.T
        return LowRankInverse(columns, core, prior.space), True
    unit = np.ones(len(precision))
    sketch = find_sensitivity(linearization, prior, unit, precision, rng, tolerance=0.3)
    values, vectors = sketch.spectrum(precision)
    core = (vectors * (values / (1 + values))) @ vectors.T
    return LowRankInverse(sketch.basis, core, prior.space), False
