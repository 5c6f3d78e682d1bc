"""A result says what it holds, and that decides its files, its figures and its report.

A *part* is any object, such as a `Design` or a `Scene`. The decorators `section`, `output` and
`summary` register a function under the classes of the parts that it takes. It is called for every
result that holds them all; a part written as `Kind | None` may be missing.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from types import NoneType
from typing import Any, TypeVar

from oed.config.setup import Setup
from oed.core.errors import respell
from oed.core.problem import Problem
from oed.core.registry import Registry
from oed.files.gis.crs import write_prj
from oed.files.store.result_json import write_result
from oed.report.page import Page
from oed.report.scene import Scene

# A section's `order`. Any number will do: the report runs from the lowest to the highest,
# and is folded from `DIAGNOSTICS` on.
OPENING, FINDINGS, ASSUMPTIONS, DIAGNOSTICS, CLOSING = 0, 50, 100, 150, 200

DIAGNOSTICS_TITLE = "Diagnostics of the computation"

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class _Registration:
    function: Callable[..., Any]
    kinds: tuple[Any, ...]
    order: float = FINDINGS
    files: Sequence[str] = ()


_SECTIONS: list[_Registration] = []
_OUTPUTS: list[_Registration] = []
_SUMMARIES: list[_Registration] = []


def section(*kinds: Any, order: float = FINDINGS) -> Callable[[_Function], _Function]:
    """Register `add(page, *parts)` as a section of the report."""
    return _registering(_SECTIONS, kinds, order=order)


def output(*kinds: Any, files: Sequence[str]) -> Callable[[_Function], _Function]:
    """Register `write(folder, *parts)`, which writes some or all of `files`."""
    return _registering(_OUTPUTS, kinds, files=files)


def summary(*kinds: Any, order: float = FINDINGS) -> Callable[[_Function], _Function]:
    """Register `figures(*parts)`, which returns keys of `result.json`."""
    return _registering(_SUMMARIES, kinds, order=order)


class Result:
    """What a computation found, as the parts that its files and its report are made from.

    For example, `Result("New wells", problem, design).publish("out")`. A `Problem` brings its
    `Scene`, so on a partitioned mesh every rank must build the result.

    Args:
        parts: Any that are None are left out. Of two of one class, the first counts.
        warnings: Those that no part carries.
        spelling: Gives the key or the flag for an argument that a warning names.
    """

    def __init__(
        self,
        title: str,
        *parts: object,
        warnings: Iterable[str] = (),
        spelling: Callable[[str], str | None] = lambda argument: None,
    ) -> None:
        self.title = title
        self.parts = [part for part in parts if part is not None]
        self.warnings = list(warnings)
        self._spelling = spelling
        problem = self.find(Problem)
        if problem is not None and self.find(Scene) is None:
            self.parts.append(Scene.of(problem))

    def find(self, kind: Any) -> Any:
        """Return the part of a class, or None."""
        return next((part for part in self.parts if isinstance(part, kind)), None)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of `result.json`. It has converged if every part has."""
        merged: dict[str, Any] = {}
        warnings, verdicts = list[str](), []
        for entry, parts in self._served(_SUMMARIES):
            figures = entry.function(*parts)
            merged |= figures
            warnings += figures.get("warnings", ())
            verdicts.append(figures.get("converged", True))
        warnings += self.warnings
        return merged | {"converged": all(verdicts), "warnings": self._respelled(warnings)}

    def page(self) -> Page:
        """Return the report."""
        page = Page(self.title)
        page.warnings(self.summary["warnings"])
        sections = list(self._served(_SECTIONS))
        for entry, parts in sections:
            if entry.order < DIAGNOSTICS:
                entry.function(page, *parts)
        with page.folded(DIAGNOSTICS_TITLE):
            for entry, parts in sections:
                if entry.order >= DIAGNOSTICS:
                    entry.function(page, *parts)
        page.warning_texts = self._respelled(page.warning_texts)
        return page

    def publish(self, folder: str | Path) -> Page:
        """Write every file, and return the report. `result.json` is last: scripts wait for it."""
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        for entry, parts in self._served(_OUTPUTS):
            entry.function(folder, *parts)
        if (setup := self.find(Setup)) is not None:
            # GDAL takes the system of a table's coordinates from the .prj file beside it.
            for entry, _ in self._served(_OUTPUTS):
                for name in entry.files:
                    if name.endswith(".csv") and (folder / name).is_file():
                        write_prj(folder / name, setup.crs)
        page = self.page()
        page.write(folder / "report.html")
        write_result(folder / "result.json", self.summary)
        return page

    def _respelled(self, warnings: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(respell(text, self._spelling) for text in warnings))

    def _served(self, entries: list[_Registration]) -> Iterator[tuple[_Registration, list[Any]]]:
        for entry in _serving(entries, [type(self), *map(type, self.parts)]):
            yield entry, [self if kind is Result else self.find(kind) for kind in entry.kinds]


def file_names(*kinds: type) -> list[str]:
    """Return the files that a result with parts of these classes may write."""
    names = [name for entry in _serving(_OUTPUTS, [Result, *kinds]) for name in entry.files]
    names += [name.replace(".csv", ".prj") for name in names if name.endswith(".csv")]
    return [*dict.fromkeys(names), "report.html", "result.json"]


def _serving(entries: list[_Registration], held: Sequence[type]) -> list[_Registration]:
    _import_extensions()
    for kind in held:
        if issubclass(kind, Setup) and kind.report_module:
            import_module(kind.report_module)
    held = [*held, NoneType]
    return [
        entry
        for entry in sorted(entries, key=lambda entry: entry.order)
        if all(any(issubclass(have, kind) for have in held) for kind in entry.kinds)
    ]


def _registering(
    entries: list[_Registration], kinds: tuple[Any, ...], **details: Any
) -> Callable[[_Function], _Function]:
    def register(function: _Function) -> _Function:
        # A user's model file may be run more than once, and must not add its section twice.
        entries[:] = [entry for entry in entries if _name(entry.function) != _name(function)]
        entries.append(_Registration(function, kinds, **details))
        return function

    return register


def _name(function: Callable[..., Any]) -> tuple[str, str]:
    return function.__module__, function.__qualname__


@cache
def _import_extensions() -> None:
    """Import the modules that other packages name in the entry point group `oed.report`."""
    extensions = Registry("oed.report", {})
    for name in extensions.names():
        extensions.load(name)
