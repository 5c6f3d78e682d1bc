"""The ways in which oed complains.

A message names an argument in backticks, as Python calls it: "`budget` is 0". The problem file
and the command line respell it as the user must type it: design.budget, or --budget.
"""

import copy
import difflib
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import Any, Self

_ARGUMENT = re.compile(r"`([a-z_]\w*(?:\.[\w-]+|\[\d+\])*)`")


class InputError(ValueError):
    """The input is wrong. The message names the place, the cause and the way out.

    Attributes:
        cause: The message without its places, which `str` puts in front.
        key: The argument, key or flag at fault. By default, the argument that opens the message.
        file: The data file at fault.
        row: The line of that file, from 1.
        problem_file: The problem file that led here.
    """

    def __init__(
        self,
        cause: object = "",
        *,
        key: str | None = None,
        file: str | PathLike[str] | None = None,
        row: int | None = None,
        problem_file: str | PathLike[str] | None = None,
    ) -> None:
        super().__init__(cause)
        self.cause = str(cause)
        opening = _ARGUMENT.match(self.cause)
        self.key = key or (opening[1] if opening else None)
        self.file, self.row, self.problem_file = file, row, problem_file

    def __str__(self) -> str:
        line = f"{self.file}, line {self.row}" if self.file and self.row else self.file
        is_named = self.key is not None and self.cause.lstrip("`").startswith(self.key)
        places = (self.problem_file, None if is_named else self.key, line)
        return "".join(f"{place}: " for place in places if place) + self.cause

    def replace(self, **changes: Any) -> Self:
        """Return the same error, with some attributes changed."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    def respelled(self, spelling: Callable[[str], str | None]) -> Self:
        """Return the same error with its arguments under other names. See `respell`."""
        key = self.key and (spelling(self.key) or self.key)
        return self.replace(cause=respell(self.cause, spelling), key=key)


class ComputationError(RuntimeError):
    """The input was accepted, but a computation failed."""


class OedWarning(UserWarning):
    """A result was produced, and there is a reason to doubt it."""


def warn(message: str) -> None:
    """Issue an `OedWarning`, at the line that called the function which found the cause."""
    warnings.warn(message, OedWarning, stacklevel=3)


def respell(message: str, spelling: Callable[[str], str | None]) -> str:
    """Replace each `argument` in a message by its `spelling`, unless that is None."""
    return _ARGUMENT.sub(lambda found: spelling(found[1]) or found[0], message)


@contextmanager
def respelling(spelling: Callable[[str], str | None]) -> Iterator[None]:
    """Respell the arguments that an error within names."""
    try:
        yield
    except InputError as error:
        raise error.respelled(spelling) from error
    except ComputationError as error:
        error.args = tuple(respell(a, spelling) if isinstance(a, str) else a for a in error.args)
        raise


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that a word is most likely a slip for, if any is close."""
    by_case = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(word.casefold(), by_case, n=1, cutoff=0.6)
    return by_case[close[0]] if close else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or else lists them all."""
    options = list(choices)
    if (meant := nearest(word, options)) is not None:
        return f"Did you mean '{meant}'?"
    return f"The choices are {', '.join(options)}."


def some_names(names: Sequence[str]) -> str:
    """Return the first few names, and how many more there are."""
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(f"'{name[:200]}'" for name in names[:3]) + more
