"""Turn the library's names of arguments into the keys of a problem file."""

import re
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from oed.config.schema import TomlTable
from oed.core.errors import InputError, respell
from oed.parallel.relay import intercept_warnings, reissue

_STEP = re.compile(r"\.?([\w-]+)|\[(\d+)\]")
_FLAG_VALUE = re.compile(
    r"(--table \w+|--field-[\w-]+) = "
    r'(?:\{ "?([\w-]+)"? = ("[^"]*") \}|("[^"]*"|\[.*?\]|[-+.\w]*\w))'
)
_OPENING_KEY = re.compile(r"([a-z]+)\.([\w.\[\]-]*[\w\]])")


@dataclass(frozen=True)
class KeyNames:
    """The keys of one problem file, as seen from the table at the key `within`."""

    tables: TomlTable
    within: str = ""

    def full(self, argument: str) -> str | None:
        """Return the key that sets an argument: the nearest one, or else any table's."""
        if argument == "site_crs":  # The site's own system, and not that of the nearest file.
            return KeyNames(self.tables).full("crs")
        argument = argument.replace("calendar.", "dates.")
        name = _steps(argument)[0]
        others = [(f"{key}.", table) for key, table in self.tables]
        for prefix, table in [("", self.tables), *reversed(list(self._enclosing())), *others]:
            if isinstance(table, TomlTable) and name in table.known_keys():
                return prefix + argument
        return None

    def place(self, error: InputError, path: Path) -> InputError:
        """Return the error as one of this file, with the key that it is about."""
        if error.problem_file is not None:
            return error
        error = self._with_opening_key(error).respelled(self.full)
        outer = _steps(self.within)
        is_inside = _steps(error.key or "")[: len(outer)] == outer
        return error.replace(key=error.key if is_inside else self.within, problem_file=path)

    def _with_opening_key(self, error: InputError) -> InputError:
        """Take plain text that opens with a key, such as "prior.std is 0", to be about it."""
        found = _OPENING_KEY.match(error.cause)
        if error.key is not None or found is None:
            return error
        # A nested table, such as model.flow, has the keys that the outer one has elsewhere.
        is_ours = _steps(self.within)[:1] == [found[1]]
        key = KeyNames(self.tables, self.within if is_ours else found[1]).full(found[2])
        if key is None or _steps(key)[0] != found[1]:
            return error
        return error.replace(key=key, cause=key + error.cause[found.end() :])

    def _enclosing(self) -> Iterator[tuple[str, Any]]:
        """Yield each value on the way to `within`, after the prefix of its own keys."""
        value: Any = self.tables
        for step in _STEP.finditer(self.within):
            if isinstance(value, TomlTable | dict):
                value = dict(value).get(step[1])
            elif isinstance(value, list) and step[2] and int(step[2]) < len(value):
                value = value[int(step[2])]
            else:
                return
            yield f"{self.within[: step.end()]}.", value


@contextmanager
def options_named(options: type, spell: Callable[[str], str]) -> Iterator[None]:
    """Respell the fields of a class of options, in the errors and the warnings within."""
    names = {entry.name for entry in fields(options)}
    caught: list[str] = []

    def spelling(name: str) -> str | None:
        return spell(name) if name in names else None

    try:
        with intercept_warnings(caught.append):
            yield
    except InputError as error:
        error = error.respelled(spelling)
        raise error.replace(cause=_as_typed(error.cause)) from None
    finally:
        reissue(_as_typed(respell(text, spelling)) for text in caught)


def _as_typed(message: str) -> str:
    """Write a flag's value as a shell takes it, and not as TOML."""

    def typed(found: re.Match[str]) -> str:
        flag, inner, value = found[1], found[2], (found[3] or found[4]).strip('"')
        if flag.startswith("--field"):
            return f"{flag}={value.strip('[]').replace(' ', '')}"
        value = f'"{value}"' if value == "*" else value
        return f"--table {shlex.quote(flag[8:] + (f'.{inner}' if inner else '') + '=' + value)}"

    return _FLAG_VALUE.sub(typed, message)


def _steps(key: str) -> list[str]:
    return [name or index for name, index in _STEP.findall(key)]
