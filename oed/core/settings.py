"""How a design is searched for."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias, get_args

from oed.core.errors import InputError, suggest

Method: TypeAlias = Literal["bilevel", "linearised", "greedy"]
Trace: TypeAlias = Literal["deflated", "hutchinson", "exact"]
Hessian: TypeAlias = Literal["gauss-newton", "full"]
Freeze: TypeAlias = Literal["draws", "map", "mean"]
ForecastScale: TypeAlias = Literal["auto", "variance", "std"]


@dataclass(frozen=True)
class PumpingTests:
    """Tests to choose with the wells. Every well is read at rest, and in each test but its own.

    Args:
        count: How many of the wells, new or existing, are pumped, one at a time.
        rate: As for any well: negative takes water out.
        radius: Over which the rate is spread. Without one, it acts at a point.
        cost: The price of one test.
        drawdown: The most that a pumped well's own head may change, at the prior mean.
    """

    count: int
    rate: float
    radius: float | None = None
    cost: float = 0.0
    drawdown: float | None = None

    def __post_init__(self) -> None:
        check_count("`tests.count`", self.count)
        if not (isinstance(self.rate, Real) and 0 < abs(self.rate) < math.inf):
            raise InputError(f"`tests.rate` is {self.rate!r}. Give a number: negative pumps out.")
        _check_size("`tests.radius`", self.radius)
        _check_size("`tests.cost`", self.cost or None)
        _check_size("`tests.drawdown`", self.drawdown)


@dataclass(frozen=True)
class Visits:
    """Choose when each new well is read, among the model's times.

    Args:
        cost: The price of reading one well at one time, beside that of drilling it.
        count: The most visits to one well.
    """

    cost: float = 0.0
    count: int | None = None

    def __post_init__(self) -> None:
        _check_size("`visits.cost`", self.cost or None)
        if self.count is not None:
            check_count("`visits.count`", self.count)


@dataclass(frozen=True)
class DesignSettings:
    """The settings of the `[design]` table, and the keywords of `optimize`.

    Args:
        budget: The number of new sites to choose. With 0, the existing ones are ranked.
        money: The most that the new sites may cost, with a budget or in place of one.
        penalty: The price gamma of a site in units of the criterion, in place of both.
        spacing: The least distance from a new site to any other.
        method: How to search.
        samples: The number of training draws, n_d.
        probes: The number of trace probes, n_tr.
        trace: The trace estimator.
        hessian: The Hessian whose inverse is the posterior covariance.
        plain: For `bilevel`, call IPOPT on the true objective and not on a corrected model.
        exchange: End with a pass that swaps one site for another.
        freeze: Where `linearised` and `greedy` linearise: at the training draws, at their MAP
            points, or at the prior mean alone.
        tolerance: For `bilevel`, the relative projected gradient at which the relaxed weights
            count as stationary.
        truths: The number of held-out truths on which a forecast's error is measured. By default
            it is 400, or fewer where the model is slow.
        tests, visits: Also choose which wells to pump, and when to read. A mapping will do.
        forecast_scale: Whether the search averages a forecast's variance over the draws, or its
            standard deviation. By default it takes the latter under a heavy tail.
    """

    budget: int | None = None
    money: float | None = None
    penalty: float | None = None
    spacing: float = 0.0
    method: Method = "bilevel"
    samples: int = 32
    probes: int = 20
    trace: Trace = "deflated"
    hessian: Hessian = "gauss-newton"
    plain: bool = False
    exchange: bool = True
    freeze: Freeze = "draws"
    tolerance: float = 0.05
    truths: int | None = None
    tests: PumpingTests | None = None
    visits: Visits | None = None
    forecast_scale: ForecastScale = "auto"

    def __post_init__(self) -> None:
        named = {"method": Method, "trace": Trace, "hessian": Hessian, "freeze": Freeze}
        for key, kind in (named | {"forecast_scale": ForecastScale}).items():
            check_choice(f"`{key}`", getattr(self, key), get_args(kind))
        for key in ("budget", "samples", "probes", "truths"):
            if getattr(self, key) is not None:
                check_count(f"`{key}`", getattr(self, key), least=int(key in ("samples", "probes")))
        for key in ("money", "penalty", "tolerance"):
            _check_size(f"`{key}`", getattr(self, key))
        if not 0 <= self.spacing < math.inf:
            raise InputError(f"`spacing` is {self.spacing!r}. Give a distance of 0 or more.")
        object.__setattr__(self, "tests", _record("tests", PumpingTests, self.tests, count=1))
        object.__setattr__(self, "visits", _record("visits", Visits, self.visits))
        if self.visits and (
            self.penalty or not (self.visits.count or (self.money and self.visits.cost))
        ):
            raise InputError(
                "Nothing limits `visits`. Give `visits.cost` with `money`, or `visits.count` with "
                "`budget`."
            )
        if self.penalty is not None and (self.budget is not None or self.money is not None):
            raise InputError("`penalty` stands in place of `budget` and `money`. Give only one.")


def _check_size(key: str, value: object) -> None:
    if value is not None and not (isinstance(value, Real) and 0 < float(value) < math.inf):
        raise InputError(f"{key} is {value!r}. Give a positive number.")


def _record(key: str, kind: Any, given: object, **defaults: Any) -> Any:
    """Return the record for a mapping of its fields."""
    if given is None or isinstance(given, kind):
        return given
    try:
        return kind(**{**defaults, **given})  # type: ignore[dict-item]
    except TypeError:
        names = ", ".join(entry.name for entry in fields(kind))
        raise InputError(f"`{key}` is {given!r}. Its keys are {names}.") from None


def check_choice(key: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise InputError(f"{key} cannot be {value!r}. {suggest(str(value), choices)}")


def check_count(key: str, value: object, least: int = 1) -> None:
    """Refuse a value that is not a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{key} is {value!r}. Give a whole number of {least} or more.")
