"""A prior's range and standard deviation, where either may be `{ min = ..., max = ... }`."""

from collections.abc import Callable
from typing import Any, TypeAlias

from oed.config.schema import Positive, PositivePerAxis, TomlTable, per_axis
from oed.core.errors import InputError
from oed.core.prior_protocol import FactoredPrior
from oed.priors.hyper import Uniform


class Interval(TomlTable):
    """The least and the most that an uncertain number may be."""

    min: Positive
    max: Positive


class RangeInterval(TomlTable):
    """Each end is one number, or one for each axis."""

    min: PositivePerAxis
    max: PositivePerAxis


Spread: TypeAlias = Positive | Interval
Ranges: TypeAlias = PositivePerAxis | RangeInterval


def build_prior(
    build: Callable[..., FactoredPrior], range: Ranges, std: Spread, dimension: int
) -> FactoredPrior:
    """Return `build(range=, std=)` or, if either is an interval, the family of such priors.

    `build` gets a range for each axis.
    """
    from oed.priors.uncertain import UncertainPrior

    if isinstance(range, list) and len(range) == 2 != dimension:
        raise InputError(
            f"prior.range is {range}, but the domain is {dimension}-D. Give one number, one for "
            f"each axis or, for an interval, {{ min = {min(range)}, max = {max(range)} }}."
        )

    def axes(value: Any) -> Any:
        return per_axis(value, dimension, "prior.range").tolist()

    def member(range: Any, std: float) -> FactoredPrior:
        return build(range=per_axis(range, dimension, "prior.range"), std=std)

    if not (isinstance(range, RangeInterval) or isinstance(std, Interval)):
        return member(range, std)
    return UncertainPrior(member, _law(range, "prior.range", axes), _law(std, "prior.std", float))


def _law(value: Any, key: str, convert: Callable[[Any], Any]) -> Any:
    if not isinstance(value, TomlTable):
        return convert(value)
    ends = [convert(end) for end in dict(value).values()]
    try:
        return Uniform(*ends)
    except InputError:
        low, high = dict(value).values()
        raise InputError(
            f"{key} has min = {low} and max = {high}. Give a max above the min or, if the value "
            "is known, just that value."
        ) from None
