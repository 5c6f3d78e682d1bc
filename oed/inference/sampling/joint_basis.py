"""Reference coordinates for a field together with the model's other unknowns."""

import numpy as np
from scipy.linalg import block_diag

from oed.core.arrays import Matrix, Vector
from oed.core.capabilities import is_family
from oed.core.errors import InputError
from oed.core.prior_protocol import FactoredPrior, Prior
from oed.priors.joint import JointPrior
from oed.priors.karhunen_loeve import Modes
from oed.priors.reference import ReferenceBasis


class JointBasis(ReferenceBasis):
    """The field's basis, and after it the modes of each other unknown, whose prior is known.

    An unknown of a few numbers keeps them all. One that is a field gets as many modes as the
    target. The hyper-parameters, and the figures of the truncation, are the target's.
    """

    def __init__(self, prior: JointPrior, field: ReferenceBasis) -> None:
        self.family, self.levels, self.weights = field.family, field.levels, field.weights
        self._field, self._prior = field, prior
        self._others = [
            ReferenceBasis(part, block.size if block.parts else min(block.size, field.size))
            for part, block in zip(prior.parts[1:], prior.space.blocks[1:], strict=True)
        ]
        # Their units differ, so each block's leading mode counts as much as the field's.
        scales = [field.modes.values[0] / one.modes.values[0] for one in self._others]
        values = np.concatenate(
            [field.modes.values]
            + [scale * one.modes.values for scale, one in zip(scales, self._others, strict=True)]
        )
        self._factor = block_diag(*(one.modes.factor for one in (field, *self._others)))
        self.modes = Modes(values, self._factor / np.sqrt(values))

    def fields(self, xi: Matrix, nodes: slice = slice(None)) -> Matrix:
        return self._prior.mean[nodes] + xi @ self._factor[nodes].T

    def change(self, levels: Vector, variances: Vector) -> Matrix:
        own, changes = self._field.size, np.tile(np.eye(self.size), (len(variances), 1, 1))
        changes[:, :own, :own] = self._field.change(levels, variances)
        return changes

    def member_errors(self) -> Matrix:
        return self._field.member_errors()

    def omitted_variance(self, levels: Vector, variances: Vector) -> Vector:
        others = (one.omitted_variance(np.full(1, 0.5), np.ones(1)) for one in self._others)
        return np.concatenate([self._field.omitted_variance(levels, variances), *others])

    def omitted_draw(self, rng: np.random.Generator, level: float, variance: float) -> Vector:
        own = self._field.omitted_draw(rng, level, variance)
        return np.concatenate([own, *(one.omitted_draw(rng, 0.5, 1.0) for one in self._others)])


def check_blocks(prior: Prior) -> None:
    """Refuse several unknowns that a basis for each cannot describe."""
    if isinstance(prior, JointPrior):
        if any(map(is_family, prior.parts[1:])):
            raise InputError(
                "Intervals can be inferred for the target field alone. Give the priors of the "
                "other unknowns single values."
            )
    elif prior.space.target is not prior.space:
        raise InputError(
            "The method mcmc needs the unknowns to be independent beforehand, and after "
            "`sensors.collected` they are not. Give those readings with the others, or use the "
            "method laplace or pcn."
        )


def with_field_prior(prior: Prior, field: Prior) -> Prior:
    """Return the prior with another one for its target field."""
    if isinstance(prior, JointPrior) and isinstance(field, FactoredPrior):
        return JointPrior(prior.space, [field, *prior.parts[1:]])
    return field


def field_modes(modes: Modes, prior: Prior) -> Modes:
    """Return the target field's part of the modes of a whole basis."""
    on_field = modes.functions[: prior.space.target.size]
    own = on_field.any(axis=0)
    return Modes(modes.values[own], on_field[:, own])


def whole_basis(prior: Prior, field: ReferenceBasis) -> ReferenceBasis:
    """Return the field's basis, with any other unknowns of the prior."""
    return JointBasis(prior, field) if isinstance(prior, JointPrior) else field
