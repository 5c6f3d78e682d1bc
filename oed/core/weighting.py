"""The target of a design, as the matrix N whose variance is tr(C N)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy

from oed.core.arrays import Block, Vector
from oed.core.errors import warn
from oed.core.model_protocol import Linearization
from oed.core.prior_protocol import Prior
from oed.core.space import Space

_ROOT_TERMS = 2000


class Weighting(Protocol):
    """A symmetric matrix N over the unknowns."""

    @property
    def prior(self) -> Prior:
        """The prior whose trace it weights."""

    def apply(self, fields: Block) -> Block:
        """Return N fields."""

    def prior_trace(self) -> float:
        """Return tr(C N) for the prior's covariance."""


@dataclass(frozen=True, eq=False)
class MassWeighting:
    """The mass matrix, of the whole domain or of a region."""

    prior: Prior
    region: Vector | None = None

    def apply(self, fields: Block) -> Block:
        return self._restrict(self.prior.space.apply_mass(self._restrict(fields)))

    def prior_trace(self) -> float:
        if self.region is None:
            return self.prior.trace()
        variance = self.prior.variance()
        return float(self.prior.space.dot(self.prior.space.volumes * self.region, variance))

    def probes(self, noise: Block) -> "ColumnWeighting":
        """Return the columns N^1/2 noise, whose outer product is N if that of `noise` is I."""
        return ColumnWeighting(self.prior, self._restrict(_root_mass(self.prior.space, noise)))

    def _restrict(self, fields: Block) -> Block:
        return fields if self.region is None else np.sqrt(self.region)[:, None] * fields


@dataclass(frozen=True, eq=False)
class ColumnWeighting:
    """N = columns columns': trace probes, or the gradients of a `forecast`."""

    prior: Prior
    columns: Block
    forecast: Linearization | None = None

    def apply(self, fields: Block) -> Block:
        return self.columns @ self.prior.space.dot(self.columns, fields)

    def prior_trace(self) -> float:
        spread = self.prior.apply_covariance(self.columns)
        return float(self.prior.space.total(np.vdot(self.columns, spread)))


def _root_mass(space: Space, block: Block) -> Block:
    """Return R block, where R R' = M: the binomial series of the root, around a lumped M."""
    lumped = space.volumes
    if scipy.sparse.issparse(space.mass) and space.mass.shape == (space.size, space.size):
        lumped = np.maximum(lumped, abs(space.mass) @ np.ones(space.size))
    root = np.sqrt(lumped)[:, None]
    if not root.all() and np.ndim(space.mass) == 1:
        return root * block
    term, result = block, block.copy()
    for order in range(1, _ROOT_TERMS):
        term = (term - space.apply_mass(term / root) / root) * (1 - 1.5 / order)
        if space.total(np.vdot(term, term)) < 1e-20 * space.total(np.vdot(result, result)):
            return root * result
        result += term
    warn(
        f"The square root of the mass matrix did not converge in {_ROOT_TERMS} terms, so traces "
        "from probes may be biased. The matrix is far from diagonal: use lower-order elements."
    )
    return root * result
