"""What MODFLOW 6 computed for the parts of a model that oed does not solve.

It is taken from the saved output if that holds every time step, and else from a run on a copy.
"""

import re
import shutil
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from oed.core.arrays import Vector
from oed.core.errors import InputError
from oed.files.modflow.loaded import through_flopy
from oed.files.modflow.name_files import block, located, output_file
from oed.files.modflow.saved_output import find_saved

StepKey: TypeAlias = tuple[int, int]
"""A stress period and a time step within it, both from 1."""

_ADVANCED = ("sfr", "lak", "maw", "uzf-", "mover-")
_LEVEL_WORDS = {"sfr6": "stage", "lak6": "stage", "maw6": "head"}
_CONTROL = """BEGIN OPTIONS
  BUDGET FILEOUT oed.cbc
  HEAD FILEOUT oed.hds
END OPTIONS
BEGIN PERIOD 1
  SAVE BUDGET ALL
  SAVE HEAD ALL
END PERIOD
"""


class BudgetRecord(NamedTuple):
    """The flows of a `kind` to a `package`. Those of a mover come from its `provider`."""

    kind: str
    provider: str
    package: str
    rows: Any


@dataclass(frozen=True, eq=False)
class ComputedOutput:
    """MODFLOW's results at each time step that it saved.

    Attributes:
        origin: Where they come from, in words.
        files: The saved files that were read.
        ends: When each step whose heads were saved ends.
        levels: For the input file of each stream, lake or well package, its water levels.
    """

    origin: str
    files: Sequence[Path]
    ends: Mapping[StepKey, float]
    heads: Mapping[StepKey, Vector]
    levels: Mapping[Path, Mapping[StepKey, Vector]]
    records: Mapping[StepKey, Sequence[BudgetRecord]]


class OutputSource:
    """Finds the output of the simulation whose `files` these are, with its model's name file."""

    def __init__(self, files: Sequence[Path], names: Path) -> None:
        self._files, self._names, self._folder = files, names, files[0].parent
        self._listed = [
            (words[0].lower(), located(self._folder, words[1]))
            for words in block(names, "packages")
        ]

    def find(
        self,
        what: str,
        suffices: Callable[[ComputedOutput], bool],
        will_do: Callable[[ComputedOutput], bool] | None = None,
    ) -> ComputedOutput:
        """Return output that `suffices` for `what` or, if MODFLOW cannot be run, that `will_do`."""
        if suffices(self._saved):
            return self._saved
        if (obstacle := self._obstacle()) is None:
            return self._run
        if will_do is not None and will_do(self._saved):
            return self._saved
        raise InputError(
            f"{what} needs what MODFLOW computed, which is not saved for every time step, and "
            f"{obstacle}. Run the model with SAVE_FLOWS, SAVE HEAD ALL and SAVE BUDGET ALL, a "
            "STAGE or HEAD FILEOUT in SFR, LAK and MAW, and a BUDGET FILEOUT in any MVR.",
            file=self._names,
        )

    @cached_property
    def _saved(self) -> ComputedOutput:
        def saved(path: Path, word: str) -> Path | None:
            return find_saved(output_file(path, word, self._folder), self._folder)

        return self._read("its saved output", saved, is_kept=True)

    @cached_property
    def _run(self) -> ComputedOutput:
        """Run the user's mf6 on a copy of the model that saves every step."""
        with tempfile.TemporaryDirectory() as name:
            copy = Path(name)
            shutil.copytree(self._folder, copy, dirs_exist_ok=True, copy_function=shutil.copyfile)
            for part in (copy, *(path for path in copy.rglob("*") if path.is_dir())):
                part.chmod(0o700)
            written = self._ask_for_output(copy)
            program = str(shutil.which("mf6"))
            done = subprocess.run([program], cwd=copy, capture_output=True, text=True, check=False)
            if done.returncode:
                said = " ".join(done.stdout[done.stdout.find("ERROR REPORT") :].split())[:300]
                raise InputError(f"mf6 failed on a copy of the model. {said}", file=self._files[0])
            return self._read("a run of mf6", lambda *key: written[key], is_kept=False)

    @property
    def control(self) -> Path:
        """The file that says what MODFLOW saves."""
        return next((path for kind, path in self._listed if kind == "oc6"), self._names)

    def _obstacle(self) -> str | None:
        """Return why a copy of the model cannot be run, if it cannot."""
        if shutil.which("mf6") is None:
            return "mf6 is not on the PATH"
        for path in dict.fromkeys([*self._files, *self._other_inputs()]):
            text = path.read_text(errors="replace")
            leaves = re.search(r"""(?i)\b(fileout|list)\s+['"]?(\.\.|[/\\]|\w:)""", text)
            if leaves or not path.resolve().is_relative_to(self._folder.resolve()):
                return f"a copy cannot be run, since {path.name} reaches outside the model's folder"
        return None

    def _other_inputs(self) -> list[Path]:
        """Return the packages of every model, which may all name files to write."""
        models = [located(self._folder, words[1]) for words in block(self._files[0], "models")]
        names = [words[1] for path in models for words in block(path, "packages")]
        packages = [located(self._folder, name) for name in names]
        return [path for path in (*models, *packages) if path.is_file()]

    def _ask_for_output(self, copy: Path) -> dict[tuple[Path, str], Path]:
        """Edit the copy. Return the file that it will write for each package and keyword."""
        names, control = copy / self._names.relative_to(self._folder), self.control
        written = {(control, "budget"): copy / "oed.cbc", (control, "head"): copy / "oed.hds"}
        (copy / "oed.oc").write_text(_CONTROL)
        packages = [words for words in block(names, "packages") if words[0].lower() != "oc6"]
        _rewrite(names, "options", [*block(names, "options"), ["SAVE_FLOWS"]])
        _rewrite(names, "packages", [*packages, ["OC6", "oed.oc"]])
        for number, (kind, path) in enumerate(self._listed):
            if word := (_LEVEL_WORDS | {"mvr6": "budget"}).get(kind):
                options = [words for words in block(path, "options") if words[0].lower() != word]
                written[path, word] = copy / f"oed{number}.bin"
                asked = [word, "FILEOUT", written[path, word].name]
                _rewrite(copy / path.relative_to(self._folder), "options", [*options, asked])
        return written

    def _read(
        self, origin: str, locate: Callable[[Path, str], Path | None], *, is_kept: bool
    ) -> ComputedOutput:
        budgets = [self.control, *(path for kind, path in self._listed if kind == "mvr6")]
        budget_files = [found for path in budgets if (found := locate(path, "budget"))]
        heads_file = locate(self.control, "head")
        level_files = {
            path: (found, _LEVEL_WORDS[kind])
            for kind, path in self._listed
            if kind in _LEVEL_WORDS and (found := locate(path, _LEVEL_WORDS[kind]))
        }
        ends, heads = _arrays(heads_file, "head") if heads_file else ({}, {})
        levels = {path: _arrays(*found)[1] for path, found in level_files.items()}
        files = [*budget_files, *filter(None, [heads_file]), *(f for f, _ in level_files.values())]
        return ComputedOutput(origin, files * is_kept, ends, heads, levels, _records(budget_files))


def _arrays(path: Path, word: str) -> tuple[dict[StepKey, float], dict[StepKey, Vector]]:
    """Return when each saved step ends, and its flattened array."""
    with through_flopy(path) as flopy, flopy.utils.HeadFile(path, text=word) as saved:
        ends = {(int(one["kper"]), int(one["kstp"])): one["totim"] for one in saved.recordarray}
        return ends, {
            key: np.ravel(saved.get_data(kstpkper=(key[1] - 1, key[0] - 1))) for key in ends
        }


def _records(paths: Sequence[Path]) -> dict[StepKey, list[BudgetRecord]]:
    records = defaultdict(list)
    for path in paths:
        with through_flopy(path) as flopy, flopy.utils.CellBudgetFile(path, "double") as saved:
            for index, head in enumerate(saved.recordarray):
                kind, provider, package = (
                    head[key].decode().strip().lower() for key in ("text", "paknam", "paknam2")
                )
                if kind.startswith(_ADVANCED):
                    record = BudgetRecord(kind, provider, package, saved.get_record(index))
                    records[int(head["kper"]), int(head["kstp"])].append(record)
    return dict(records)


def _rewrite(path: Path, name: str, lines: list[list[str]]) -> None:
    """Replace a block, or put it first if the file has none."""
    quoted = ([f"'{word}'" if " " in word else word for word in words] for words in lines)
    new = "\n".join([f"BEGIN {name}", *map(" ".join, quoted), f"END {name}", ""])
    old = path.read_text(errors="replace")
    text, count = re.subn(
        rf"(?ims)^\s*begin\s+{name}\b.*?^\s*end\s+{name}\b[^\n]*", lambda _: new, old
    )
    path.write_text(text if count else new + old)
