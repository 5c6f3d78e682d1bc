"""What a method of inference is, and what it may ask of the job that runs it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from oed.core.errors import InputError
from oed.core.sensors import Readings
from oed.parallel.team import Progress
from oed.workflows import METHODS

if TYPE_CHECKING:
    from oed.config.field_setup import FieldSetup
    from oed.report import Result


class Runner(Protocol):
    """The job that runs a workflow."""

    seed: int
    progress: Progress

    @property
    def team(self) -> dict[str, Any]:
        """The keywords by which a long computation spreads and resumes its work."""

    def warn(self, text: str) -> None:
        """Add a warning to the result."""

    def claim(self, *kinds: type, files: Iterable[str] = ()) -> None:
        """Say, once all input is validated, which parts and files the result may hold."""


@dataclass(frozen=True, eq=False)
class InferenceRequest:
    """The readings to infer from, the file that holds them, and any earlier run's files."""

    readings: Readings
    path: Path
    extend: Path | None = None
    surrogate: Path | None = None


@dataclass(frozen=True)
class Method:
    """A method of `oed infer`. The default is the one of highest priority that applies.

    Attributes:
        tables: Tables of the problem file that not every method uses, and this one does.
        options: The same for the optional fields of a `InferenceRequest`.
    """

    run: "Callable[[Runner, Any, InferenceRequest], Result]"
    applies: "Callable[[FieldSetup], bool]"
    priority: int
    tables: tuple[str, ...] = ()
    options: tuple[str, ...] = ()


def choose_method(
    job: Runner, setup: "FieldSetup", request: InferenceRequest, name: str | None
) -> str:
    """Return the method's name, and make sure that it ignores nothing in silence."""
    methods: dict[str, Method] = {known: METHODS.load(known) for known in METHODS.names()}
    suitable = {known: method for known, method in methods.items() if method.applies(setup)}
    name = name or max(suitable, key=lambda known: suitable[known].priority)
    if name not in suitable:
        raise InputError(
            f"`method` {name} does not suit {setup.path}. Use {' or '.join(suitable)}."
        )
    for option, given in (("extend", request.extend), ("surrogate", request.surrogate)):
        if given is not None and option not in methods[name].options:
            owner = next(known for known, method in methods.items() if option in method.options)
            raise InputError(
                f"`{option}` belongs to `method` {owner}, and this run uses {name}. "
                "Drop the flag, or choose that method."
            )
    users = {table: known for known, method in suitable.items() for table in method.tables}
    for table, user in users.items():
        if table in setup.tables.model_fields_set and table not in methods[name].tables:
            job.warn(f"`method` {name} does not use the table [{table}]. `method` {user} does.")
    return name
