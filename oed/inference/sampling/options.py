"""How the full posterior is sampled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, TypeVar, get_args

import numpy as np

from oed.core.errors import InputError, suggest
from oed.core.settings import check_choice, check_count
from oed.core.space import Space
from oed.priors.hyper import Jeffreys, Known, Law

# Of a forecast's posterior, for an interval.
LEAST_DRAWS = 20
Sampler: TypeAlias = Literal["corrected", "surrogate", "model"]
Settings = TypeVar("Settings")

# The least and the most of each count.
_LIMITS = {
    "modes": (1, 200),
    "order": (1, 20),
    "runs": (20, 20_000),
    "chains": (2, 1024),
    "draws": (8, 1_000_000),
    "warmup": (0, 1_000_000),
    "thin": (1, 10_000),
    "turns": (0, 1000),
}
_MOST_STORED = 100_000_000


@dataclass(frozen=True)
class SamplingSettings:
    """The settings of the `[sampling]` table, and the keywords of `sample_posterior`.

    Args:
        sampler: What the chains evaluate: the `surrogate`, the true `model`, or the surrogate
            `corrected` by one run of the true model for each draw.
        modes: The number of reference modes, K.
        reference: The range of the member that gives the modes. By default they come from the
            averaged covariance.
        threshold: Modes with an eigenvalue at most this share of the first are dropped.
        order: The highest total degree in the surrogate.
        runs: The model runs that train the surrogate. More are made to check it.
        chains: The number of chains.
        draws: The draws kept from each chain.
        warmup: The draws discarded before those, while the step is tuned.
        thin: The steps taken for each draw.
        noise_factor: The ends of a Jeffreys prior on the factor between the true noise and the
            stated one; or that factor, if it is known.
    """

    sampler: Sampler = "corrected"
    modes: int = 15
    reference: Any = None
    threshold: float = 1e-12
    order: int = 10
    runs: int = 2000
    chains: int = 8
    draws: int = 500
    warmup: int = 100
    thin: int = 5
    noise_factor: float | Sequence[float] = (0.1, 10.0)

    def __post_init__(self) -> None:
        check_choice("`sampler`", self.sampler, get_args(Sampler))
        _check_counts(self)
        if self.chains * self.draws * self.modes > _MOST_STORED:
            raise InputError(
                f"`chains` x draws x modes is over {_MOST_STORED:,}. Keep fewer draws, "
                "and raise `thin` in their place."
            )
        if not 0 <= self.threshold < 1:
            raise InputError(f"`threshold` is {self.threshold}. Give 0 or more, below 1.")
        self.noise_law()

    def noise_law(self) -> Law:
        """Return the law of the true noise variance over the stated one."""
        ends = np.asarray(self.noise_factor, dtype=float)
        if ends.ndim == 0 and 0 < ends < math.inf:
            return Known(float(ends) ** 2)
        if ends.shape == (2,) and 0 < ends[0] < ends[1] < math.inf:
            return Jeffreys(ends[0] ** 2, ends[1] ** 2)
        raise InputError(
            f"`noise_factor` is {self.noise_factor!r}. Give a positive number, or the "
            "lower and the upper end of an interval of them."
        )


@dataclass(frozen=True)
class ChainSettings:
    """The keywords of `sample_field` and `check_laplace`.

    Args:
        chains: The number of chains.
        draws: The draws kept from each chain.
        warmup: The draws discarded before those, while the step is tuned.
        thin: The proposals for each draw.
        turns: The pCN turns in a proposal, each steered by the gradient, which costs an adjoint
            solve. With 0, a proposal is one plain turn.
    """

    chains: int = 4
    draws: int = 200
    warmup: int = 25
    thin: int = 1
    turns: int = 24

    def __post_init__(self) -> None:
        _check_counts(self)


def from_keywords(kind: type[Settings], keywords: dict[str, Any]) -> Settings:
    """Return the settings, or name the keyword that is not one of them."""
    known = list(vars(kind()))
    for key in keywords:
        if key not in known:
            raise InputError(f"There is no setting '{key}'. {suggest(key, known)}")
    return kind(**keywords)


def check_whole(space: Space) -> None:
    """Refuse a field that is split among processes."""
    if space.total(space.size) != space.size:
        raise InputError("Sampling needs the whole field in each process. Do not split the mesh.")


def _check_counts(settings: object) -> None:
    for key, value in vars(settings).items():
        if key in _LIMITS:
            least, most = _LIMITS[key]
            check_count(f"`{key}`", value, least)
            if value > most:
                raise InputError(f"`{key}` is {value}. Give at most {most}.")
