"""The simulated values of a user's model, and how a problem file picks some by name."""

import fnmatch
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from oed.core.errors import InputError
from oed.files.pest.control import ControlFile, ObservationEntry
from oed.files.pest.words import nearest_name

GROUP_PREFIX = "obgnme:"


@dataclass(frozen=True, eq=False)
class OutputNames:
    """The names that a Jacobian or an ensemble has values for, in lower case.

    Attributes:
        source: The files that hold them, for messages.
        spellings: How a name is to be shown, if not in lower case.
    """

    names: Sequence[str]
    source: str
    control: ControlFile | None = None
    spellings: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def observations(self) -> dict[str, ObservationEntry]:
        """The control file's entry for each name that has one."""
        return {entry.name: entry for entry in self.control.observations} if self.control else {}

    def __contains__(self, name: str) -> bool:
        return name in self._known

    def shown(self, name: str) -> str:
        """Return a name as results give it."""
        return self.spellings.get(name, name)

    def matching(self, pattern: str) -> list[str]:
        """Return the names that one pattern stands for, whatever its letter case."""
        pattern = pattern.strip().lower()
        if pattern in self:
            return [pattern]
        fits = re.compile(fnmatch.translate(pattern.removeprefix(GROUP_PREFIX))).match
        if not pattern.startswith(GROUP_PREFIX):
            return [name for name in self.names if fits(name)]
        return [n for n, entry in self.observations.items() if fits(entry.group) and n in self]

    def select(self, patterns: Sequence[str], key: str) -> list[str]:
        """Return the names of some patterns in their order. Each must stand for at least one."""
        found: list[str] = []
        for pattern in patterns:
            if not (names := self.matching(pattern)):
                raise InputError(self._unmatched(pattern), key=key)
            found += names
        return list(dict.fromkeys(found))

    def spread(self, given: Any, key: str) -> dict[str, Any]:
        """Return a value for each name, from one number or from the first pattern that fits."""
        if not isinstance(given, dict):
            return {} if given is None else dict.fromkeys(self.names, given)
        pairs = reversed(given.items())
        return {name: value for pattern, value in pairs for name in self.select([pattern], key)}

    @cached_property
    def _known(self) -> frozenset[str]:
        return frozenset(self.names)

    def _unmatched(self, pattern: str) -> str:
        plain = pattern.strip().lower()
        if self.control and plain in self.observations:
            return (
                f"'{pattern}' is in {self.control.path.name}, but {self.source} has no values for "
                "it. Check that the two belong together, or add the file that has them."
            )
        groups = dict.fromkeys(GROUP_PREFIX + entry.group for entry in self.observations.values())
        advice = nearest_name(plain, groups if plain.startswith(GROUP_PREFIX) else self.names)
        if GROUP_PREFIX + plain in groups:
            advice = f'For the group of that name, write "{GROUP_PREFIX}{plain}".'
        return f"No name in {self.source} matches '{pattern}'. {advice}"
