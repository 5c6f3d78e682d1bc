"""Read the blocks of a page of the manual, and run them.

A page runs in a folder of its own, block by block. A comment on the line before a block changes
what happens to it:

    <!-- file: NAME -->          save it under that name
    <!-- not run: REASON -->     only check the flags of its `oed` commands
    <!-- needs: MODULE -->       run it only where that module is installed
    <!-- output -->              it is what the block before it prints
    <!-- output: PATTERN -->     it is those of the printed lines that hold this regular expression
    <!-- from: FILE -->          it is that file, once the page has run
    <!-- for pictures -->        run it only when the pictures are drawn

`<!-- picture: REPORT, WORDS -->` before an image says that it is the figure of that report whose
caption holds the words or, without any, the top of the report.
"""

import importlib.util
import math
import os
import re
import subprocess
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SHELLS = ("sh", "bash")
BLOCK = re.compile(
    r"^(?:<!-- (?P<note>file|not run|needs|output|from|for pictures)"
    r"(?:: (?P<detail>[^\n]*?))? -->\n+)?"
    r"```(?P<language>\w*)\n(?P<code>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
PICTURE = re.compile(
    r"<!-- picture: (?P<report>[^,\s]+)(?:, (?P<words>[^\n]*?))? -->\s+"
    r"!\[[^\]]*\]\((?P<image>[^)]+)\)"
)
_NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3}(?![\d.]))*(?:\.\d+)?(?:e[-+]?\d+)?")
_BREAK = "<next block>"


@dataclass(frozen=True)
class Block:
    """A fenced block, the comment before it, and the `span` of its code in the page."""

    note: str | None
    detail: str | None
    language: str
    code: str
    span: tuple[int, int]

    def is_run(self, for_pictures: bool) -> bool:
        if self.note == "needs":
            return importlib.util.find_spec(self.detail) is not None
        return for_pictures if self.note == "for pictures" else self.note in (None, "file")


def blocks(page: Path) -> list[Block]:
    found = BLOCK.finditer(page.read_text("utf-8"))
    return [Block(**block.groupdict(), span=block.span("code")) for block in found]


def as_script(page: Path, for_pictures: bool = False) -> str | None:
    """Return one Python program that does all that the page shows, or None if that is nothing."""
    steps, checks, is_idle = ["import pathlib as _pathlib, subprocess as _subprocess"], [], True
    for number, block in enumerate(blocks(page)):
        steps.append(f"print({_BREAK!r}, end='', flush=True)")
        if not block.is_run(for_pictures):
            continue
        name, code = block.detail if block.note == "file" else None, block.code
        if block.language == "toml" and "format" in tomllib.loads(code):
            name = name or f"block-{number}.toml"
            checks.append(f"_subprocess.run(['oed', 'check', {name!r}], check=True)")
        if name:
            steps.append(f"_pathlib.Path({name!r}).parent.mkdir(parents=True, exist_ok=True)")
            steps.append(f"_pathlib.Path({name!r}).write_text({code!r}, 'utf-8')")
        elif block.language in SHELLS:
            shell = ["bash", "-eo", "pipefail", "-c", code]
            steps.append(f"_subprocess.run({shell!r}, check=True)")
        elif block.language == "python":
            steps.append(code)
        else:
            continue
        is_idle = False
    return None if is_idle else "\n".join(steps + checks)


def run(page: Path, folder: Path, for_pictures: bool = False) -> dict[Block, str]:
    """Run a page in an empty folder, and return what each block of output should hold."""
    (folder / "applications").symlink_to(ROOT / "applications")
    (folder / "page.py").write_text(as_script(page, for_pictures) or "", "utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=folder,
        env=os.environ | {"PATH": path, "COLUMNS": "100"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        timeout=900,
    )
    if done.returncode:
        raise RuntimeError(f"{page.name} does not run:\n{done.stderr[-3000:]}")
    printed = done.stdout.replace(f"{folder.resolve()}{os.sep}", "").split(_BREAK)
    shown = {}
    for block, before in zip(blocks(page), printed, strict=False):
        if block.note == "output":
            lines = [line for line in before.splitlines() if re.search(block.detail or "", line)]
            shown[block] = "".join(f"{line.rstrip()}\n" for line in lines)
        elif block.note == "from":
            shown[block] = (folder / block.detail).read_text("utf-8")
    return shown


def agrees(shown: str, printed: str) -> bool:
    """Whether two outputs have the same words, and numbers that differ by no more than rounding."""
    words = [_NUMBER.sub("#", text).split() for text in (shown, printed)]
    numbers = [
        [float(number.replace(",", "")) for number in _NUMBER.findall(text)]
        for text in (shown, printed)
    ]
    return words[0] == words[1] and all(
        math.isclose(one, other, rel_tol=0.02, abs_tol=1e-6)
        for one, other in zip(*numbers, strict=True)
    )
