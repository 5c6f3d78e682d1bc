"""The criteria, each as the matrix N of tr(C_posterior N), or else as information.

Psi is what the optimiser minimises: a trace, a forecast's variance, or minus the information.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from oed.arrays import Block, Vector
from oed.errors import InputError
from oed.fem.space import Space
from oed.inference.laplace import LaplacePosterior
from oed.models.protocol import Linearization
from oed.priors.protocol import Prior
from oed.settings import AverageVariance, Criterion, ForecastVariance, InformationGain

_ROOT_TERMS = 200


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


def weighting_at(
    criterion: Criterion, prior: Prior, field: Vector
) -> MassWeighting | ColumnWeighting | None:
    """Return N with the model linearised at `field`, or None for information."""
    if isinstance(criterion, InformationGain):
        return None
    if isinstance(criterion, ForecastVariance):
        forecast = criterion.forecast(field)
        gradients = forecast.apply_adjoint(np.eye(len(forecast.readings)))
        return ColumnWeighting(prior, gradients, forecast)
    return MassWeighting(prior, _region(criterion, prior.space))


def posterior_psi(criterion: Criterion, posterior: LaplacePosterior) -> float:
    """Return Psi for one posterior, with no probes."""
    weighting = weighting_at(criterion, posterior, posterior.mean)
    if weighting is None:
        return -float(np.log1p(posterior.eigenvalues).sum()) / 2
    return weighting.prior_trace()


def value_scale(criterion: Criterion, space: Space) -> float:
    """Return the factor from Psi to the figure that users see: an average, or a gain."""
    if isinstance(criterion, AverageVariance):
        region = _region(criterion, space)
        return 1 / (space.volume if region is None else float(space.dot(space.volumes, region)))
    return -1.0 if isinstance(criterion, InformationGain) else 1.0


def _region(criterion: AverageVariance, space: Space) -> Vector | None:
    if criterion.region is None:
        return None
    region = np.asarray(criterion.region, dtype=float)
    if region.shape != (space.total(space.size),) or not 0 <= region.min() <= region.max() < np.inf:
        raise InputError("The region needs a weight of zero or more for each unknown of the field.")
    if not region.any():
        raise InputError("The region of interest holds no node. Enlarge it, or refine the mesh.")
    return space.scatter(region)


def _root_mass(space: Space, block: Block) -> Block:
    """Return R block, where R R' = M: the binomial series of the root, around a lumped M."""
    lumped = space.volumes
    if sp.issparse(space.mass) and space.mass.shape == (space.size, space.size):
        lumped = np.maximum(lumped, abs(space.mass) @ np.ones(space.size))
    root = np.sqrt(lumped)[:, None]
    term, result = block, block.copy()
    for order in range(1, _ROOT_TERMS):
        term = (term - space.apply_mass(term / root) / root) * (1 - 1.5 / order)
        if space.total(np.vdot(term, term)) < 1e-20 * space.total(np.vdot(result, result)):
            break
        result += term
    return root * result
