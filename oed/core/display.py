"""The methods by which problems and results show themselves, in a notebook or a script.

Drawing belongs to `oed.report`, which no lower layer imports. As with pandas and its plotting back
end, these methods look it up by name when they are first called.
"""

from importlib import import_module
from typing import Any, ClassVar, TypeVar

_BACK_END = "oed.report.notebook"
_SOURCE = "_source"


class Plottable:
    """Gives a class `plot`, and a note of what an instance was made from."""

    # The module that tells the back end how to show this class.
    _registered_in: ClassVar[str] = _BACK_END

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """Draw a figure, and return its matplotlib axes.

        Args:
            kind: Which figure, where there are several. An unknown one is answered with the list.
            ax: The axes to draw on. By default, those of a new pyplot figure.
        """
        return self._back_end().plot(self, kind, ax)

    def _back_end(self) -> Any:
        import_module(self._registered_in)
        return import_module(_BACK_END)

    def __getstate__(self) -> dict[str, Any]:
        """A source may be large or hold what cannot be pickled, so it stays behind."""
        return {name: value for name, value in vars(self).items() if name != _SOURCE}


class Displayable(Plottable):
    """Gives a result `plot`, `to_frame` and a short HTML form."""

    def to_frame(self) -> Any:
        """Return the result's main table as a pandas DataFrame."""
        return self._back_end().to_frame(self)

    def _repr_html_(self) -> str | None:
        return self._back_end().to_html(self)


_Shown = TypeVar("_Shown")


def with_source(shown: _Shown, source: object) -> _Shown:
    """Note the problem behind a result, or the setup behind a problem. No copy inherits it."""
    object.__setattr__(shown, _SOURCE, source)
    return shown


def source_of(shown: object) -> Any:
    """Return what `with_source` noted, or None."""
    return vars(shown).get(_SOURCE)
