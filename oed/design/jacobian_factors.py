"""The factors of a model's Jacobian at one field."""

from dataclasses import dataclass

import numpy as np

from oed.core.arrays import Block, Matrix, Vector, column_chunks
from oed.core.model_protocol import Linearization
from oed.core.prior_protocol import FactoredPrior, Prior
from oed.core.weighting import Weighting
from oed.design.low_rank import LinearizedSample
from oed.inference.batch import adjoint_rows
from oed.inference.sensitivity import DIRECT_LIMIT, find_sensitivity
from oed.linalg.randomized import gram_factors

# A linear model is linearised once only, so it can afford a solve for many more readings.
_LINEAR_DIRECT_VALUES = 2e8
_LINEAR_DIRECT_LIMIT = 2000
_CHUNK = 64
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class JacobianFactors:
    """Readings over noise are `rows` c, and the field is `fields` c plus what they cannot see.

    The coefficients c are standard normal under the prior.
    """

    rows: Matrix
    fields: Block

    def for_target(self, weighting: Weighting | None) -> LinearizedSample:
        """Return the linearized sample for a criterion's weighting."""
        if weighting is None:
            return LinearizedSample(self.rows, None, 0.0)
        rank = self.rows.shape[1]
        target_gram = np.zeros((rank, rank))
        for part in column_chunks(rank, _CHUNK):
            target_gram[:, part] = self.fields.T @ weighting.apply(self.fields[:, part])
        return LinearizedSample(
            self.rows, weighting.prior.space.total(target_gram), weighting.prior_trace()
        )


def factor_jacobian(
    linearization: Linearization,
    prior: Prior,
    noise: Vector,
    importance: Vector,
    rng: np.random.Generator,
    *,
    exact: bool = False,
    once: bool = False,
) -> JacobianFactors:
    """Factor the Jacobian, `exact`ly or to suit weights like `importance`.

    A model that is linearised only `once` is factored exactly up to a larger size.
    """
    space = prior.space
    if not isinstance(prior, FactoredPrior):
        return factor_exactly(linearization, prior, noise)
    limit: float = np.inf if exact else DIRECT_LIMIT
    if once:
        limit = max(limit, linear_direct_limit(space.total(space.size)))
    found = find_sensitivity(linearization, prior, noise, importance, rng, direct_limit=limit)
    if not found.basis.shape[1]:
        return JacobianFactors(found.rows, np.zeros((space.size, 0)))
    return JacobianFactors(found.rows, prior.apply_factor(found.basis))


def linear_direct_limit(unknowns: float) -> float:
    """Return the most readings of a linear model that get an adjoint solve each."""
    return max(DIRECT_LIMIT, min(_LINEAR_DIRECT_LIMIT, _LINEAR_DIRECT_VALUES / unknowns))


def factor_exactly(linearization: Linearization, prior: Prior, noise: Vector) -> JacobianFactors:
    """Factor the Jacobian by an adjoint action and a covariance product for each reading."""
    columns = adjoint_rows(linearization, prior.space.size)
    columns /= noise
    crosses = np.empty_like(columns)
    for part in column_chunks(len(noise), max(_CHUNK, _VALUES_AT_ONCE // len(columns))):
        crosses[:, part] = prior.apply_covariance(columns[:, part])
    mixing, rows = gram_factors(prior.space.dot(columns, crosses))
    del columns
    return JacobianFactors(rows, crosses @ mixing)
