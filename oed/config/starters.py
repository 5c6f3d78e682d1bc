"""First problem files for users' own models, as `oed init` writes them.

A *starter* takes the path of a model's file or folder, and the folder of the problem file. It
returns a `Draft`, or None if the model is not of its kind. Another package adds one with an
entry point in the group `oed.starters`.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit

from oed.core.errors import InputError
from oed.core.registry import Registry

# In this order, since the folder of a PEST run holds its model too.
STARTERS = Registry(
    "oed.starters",
    {
        "pest": "oed.config.models.pest.pest_starter:start_from_control",
        "ensemble": "oed.config.models.pest.pest_starter:start_from_ensemble",
        "modflow": "oed.config.models.modflow.modflow_starter:start_from_modflow",
    },
)


@dataclass(eq=False)
class Draft:
    """A commented problem file, written line by line.

    Attributes:
        folder: Where it will be. Paths are written relative to that.
        guesses: What the user should check before trusting a design.
        files: The text of any further files for that folder, under their names.
    """

    folder: Path
    lines: list[str] = field(default_factory=list)
    guesses: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)

    @property
    def text(self) -> str:
        return "\n".join(self.lines) + "\n"

    def title(self, name: str) -> None:
        """Add a title that is made from the name of a file or a folder."""
        words = name.replace("_", " ")
        self.key(
            "title", words[:1].upper() + words[1:], "The site's name, which heads the reports."
        )

    def table(self, name: str) -> None:
        """Start a table."""
        self.lines += ["", f"[{name}]"]

    def key(self, name: str, value: Any, comment: str = "", *, active: bool = True) -> None:
        """Add a key below its comment. One that is not `active` is shown as a comment too."""
        self.comment(comment)
        self.lines.append(f"{'' if active else '# '}{name} = {self._spelled(value)}")

    def comment(self, text: str) -> None:
        """Add a comment, or nothing for an empty one."""
        plain = ("".join(filter(str.isprintable, line)) for line in text.splitlines())
        self.lines += [f"# {line}" for line in plain]

    def _spelled(self, value: Any) -> str:
        if isinstance(value, list):
            return f"[{', '.join(map(self._spelled, value))}]"
        if isinstance(value, dict):
            pairs = (f"{tomlkit.key(k).as_string()} = {self._spelled(v)}" for k, v in value.items())
            return f"{{ {', '.join(pairs)} }}"
        if isinstance(value, Path):
            whole = value.parent.resolve() / value.name
            here = self.folder.resolve()
            # Two paths that share only the root are not moved together.
            is_near = whole.parts[:2] == here.parts[:2]
            value = (Path(os.path.relpath(whole, here)) if is_near else whole).as_posix()
        return tomlkit.item(value).as_string()


def draft_problem(model: Path, folder: Path) -> Draft:
    """Return a problem file for a model, from the first starter that knows its kind."""
    if not os.path.exists(model):  # noqa: PTH110 - Path.exists raises on an overlong name
        raise InputError(f"There is no file or folder {model}. Check the name.")
    for name in dict.fromkeys([*STARTERS.built_in, *STARTERS.names()]):
        if (draft := STARTERS.load(name)(model, folder)) is not None:
            return draft
    raise InputError(
        f"{model} is not a model of a known kind ({', '.join(STARTERS.names())}). Name its main "
        "file: a MODFLOW name file, a PEST control file (.pst) or an ensemble (.csv, .jcb, .bin)."
    )
