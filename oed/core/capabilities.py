"""What a model or a prior can do beyond the least that its protocol asks.

A new class inherits from `ModelCapabilities`, and overrides what applies to it. Users' own
classes need inherit from nothing and may lack any of these members, so callers go through the
functions below, which supply the defaults. No other code looks for an optional member.
"""

from typing import Any, Protocol, TypeGuard, runtime_checkable

import numpy as np

from oed.core.errors import InputError
from oed.core.model_protocol import CurvedLinearization
from oed.core.prior_protocol import PriorFamily
from oed.core.sensors import HEAD, Schedule, Sensors


class ModelCapabilities(Protocol):
    """What a `Model` may declare, with the defaults.

    Attributes:
        is_linear: Whether the readings are affine in the field, so that one Jacobian serves all.
        schedule: The scenarios and time windows in which each sensor is read.
    """

    is_linear: bool = False
    schedule: Schedule = Schedule()

    def fingerprint(self) -> str | None:
        """Return text that differs between models whose readings do, for checkpoints.

        With None, the model is known by its readings of one fixed field, which costs a solve.
        A prior may have this method too.
        """
        return None

    def solve_bytes(self) -> float | None:
        """Return the memory that one linearization holds, or None to have it guessed."""
        return None


@runtime_checkable
class Measurable(Protocol):
    """A model whose readings may measure other things than heads."""

    def measurable(self) -> list[str]:
        """Return what they may measure."""


def check_measures(model: object, sensors: Sensors) -> None:
    """Refuse readings of another kind, which a model that has only one would take for that."""
    if sensors.measures is not None and not isinstance(model, Measurable):
        row = int(np.argmax(sensors.measured != HEAD))
        raise InputError(
            f"Sensor '{sensors.names[row]}' measures '{sensors.measures[row]}', and this model has "
            "one kind of reading only. Remove the column 'measures'."
        )


def is_linear(model: object) -> bool:
    """Return whether a model's readings are affine in the field."""
    return bool(getattr(model, "is_linear", False))


def schedule_of(model: object) -> Schedule:
    """Return when, and in which scenarios, a model's sensors are read."""
    return getattr(model, "schedule", None) or Schedule()


def fingerprint_of(model_or_prior: object) -> str | None:
    """Return the text by which a model or a prior identifies itself, if it does."""
    return _call(model_or_prior, "fingerprint")


def solve_bytes_of(model: object) -> float | None:
    """Return the memory that one linearization of a model holds, if the model knows it."""
    return _call(model, "solve_bytes")


def is_family(prior: object) -> TypeGuard[PriorFamily]:
    """Return whether a prior's hyper-parameters are uncertain, so that each draw has its own."""
    return hasattr(prior, "member")


def has_hessian(linearization: object) -> TypeGuard[CurvedLinearization]:
    """Return whether a linearization gives the second derivative that Newton steps need."""
    return hasattr(linearization, "hessian")


def rebased(prior: Any) -> Any:
    """Return the prior with a basis chosen for its present parameters, if it has a basis."""
    return _call(prior, "rebased") or prior


def _call(owner: object, method: str) -> Any:
    found = getattr(owner, method, None)
    return found() if callable(found) else None
