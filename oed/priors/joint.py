"""The prior of several independent blocks of unknowns."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from oed.core.arrays import Block, Vector
from oed.core.capabilities import is_family
from oed.core.errors import InputError
from oed.core.prior_protocol import FactoredPrior, Prior, PriorFamily
from oed.core.space import Space
from oed.core.unknowns import UnknownBlock, Unknowns
from oed.priors.arguments import positive
from oed.priors.summed import white_size


class IndependentPrior(FactoredPrior):
    """Unknowns with mean zero that say nothing of each other.

    Args:
        std: One value, or one for each unknown.
    """

    def __init__(self, space: Space, std: ArrayLike) -> None:
        self.space, self.mean = space, np.zeros(space.size)
        self.std = positive("std", std, space.size)

    def apply_factor(self, white: Block) -> Block:
        return self.std[:, None] * white

    def apply_factor_transposed(self, block: Block) -> Block:
        return self.std[:, None] * block

    def variance(self) -> Vector:
        return self.std**2


def scalar_unknown(name: str, std: float, packages: Sequence[str] = ()) -> UnknownBlock:
    """Return an input that is uncertain by one number, or by one for each of some boundaries.

    Args:
        std: Of the multiplier's natural logarithm or, for "heads", of the offset.
    """
    parts = tuple(packages) or ("all",)
    space = Space(np.zeros((len(parts), 1)), np.ones(len(parts)))
    return UnknownBlock(name, IndependentPrior(space, std), parts, by_package=bool(packages))


class JointPrior(FactoredPrior):
    """A block-diagonal covariance. The blocks' white coordinates stand one after the other."""

    space: Unknowns

    def __init__(self, space: Unknowns, parts: Sequence[FactoredPrior]) -> None:
        self.space, self.parts = space, tuple(parts)
        self.mean = np.concatenate([part.mean for part in parts])
        self._white_ends = np.cumsum([white_size(part) for part in parts])[:-1]

    def apply_factor(self, white: Block) -> Block:
        pieces = zip(self.parts, np.split(white, self._white_ends), strict=True)
        return np.vstack([part.apply_factor(piece) for part, piece in pieces])

    def apply_factor_transposed(self, block: Block) -> Block:
        pieces = zip(self.parts, self.space.slices.values(), strict=True)
        return np.vstack([part.apply_factor_transposed(block[rows]) for part, rows in pieces])

    def white_noise(self, rng: np.random.Generator, count: int) -> Block:
        return np.vstack([part.white_noise(rng, count) for part in self.parts])

    def variance(self) -> Vector:
        return np.concatenate([part.variance() for part in self.parts])

    def trace(self) -> float:
        return self.parts[0].trace()


class _JointFamily(JointPrior, PriorFamily):
    def member(self, rng: np.random.Generator) -> JointPrior:
        drawn = [part.member(rng) if is_family(part) else part for part in self.parts]
        return JointPrior(self.space, drawn)


def joint_prior(*blocks: UnknownBlock) -> JointPrior:
    """Return the prior of these blocks, with the target first. Give its `space` to the model.

    If any block's hyper-parameters are uncertain, it is a `PriorFamily`.
    """
    parts = [block.prior for block in blocks]
    for block in blocks:
        if not isinstance(block.prior, FactoredPrior):
            raise InputError(f"The prior of '{block.name}' must be an oed.priors.FactoredPrior.")
    uncertain = any(is_family(part) for part in parts)
    return (_JointFamily if uncertain else JointPrior)(Unknowns.of(*blocks), parts)


def field_prior(prior: Prior) -> Prior:
    """Return the prior of the target field, without any other unknowns."""
    return prior.parts[0] if isinstance(prior, JointPrior) else prior
