"""Run the commands and the code of README.md and docs/.

Each page runs in a folder of its own, block by block. A comment on the line before a block
changes what happens to it:

    <!-- file: NAME -->       save it under that name
    <!-- not run: REASON -->  only check the flags of its `oed` commands
    <!-- needs: MODULE -->    run it only where that module is installed
"""

import importlib.util
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from oed.cli.program import build_parser

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"^(?:<!-- (?P<note>file|not run|needs): (?P<detail>[^\n]*?) -->\n+)?"
    r"```(?P<language>\w*)\n(?P<code>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
SHELLS = ("sh", "bash")

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    return [found.groupdict() for found in BLOCK.finditer(page.read_text("utf-8"))]


def is_run(block):
    if block["note"] == "needs":
        return importlib.util.find_spec(block["detail"]) is not None
    return block["note"] != "not run"


def is_whole_problem(block):
    return block["language"] == "toml" and "format" in tomllib.loads(block["code"])


def as_script(page):
    """Return one Python program that does all that the page shows, in order."""
    steps, checks = ["import pathlib as _pathlib, subprocess as _subprocess"], []
    for number, block in enumerate(filter(is_run, blocks(page))):
        code = block["code"]
        name = block["detail"] if block["note"] == "file" else None
        if is_whole_problem(block):
            name = name or f"block-{number}.toml"
            checks.append(f"_subprocess.run(['oed', 'check', {name!r}], check=True)")
        if name:
            steps.append(f"_pathlib.Path({name!r}).parent.mkdir(parents=True, exist_ok=True)")
            steps.append(f"_pathlib.Path({name!r}).write_text({code!r}, 'utf-8')")
        elif block["language"] in SHELLS:
            steps.append(
                f"_subprocess.run(['bash', '-eo', 'pipefail', '-c', {code!r}], check=True)"
            )
        elif block["language"] == "python":
            steps.append(code)
    return "\n".join(steps + checks) if len(steps) > 1 else None


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(as_script, PAGES)), ids=lambda page: page.name)
def test_the_page_runs(page, tmp_path):
    (tmp_path / "applications").symlink_to(ROOT / "applications")
    (tmp_path / "page.py").write_text(as_script(page), "utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr[-3000:]


def oed_commands(code):
    """Return the words after `oed` in each command, with a number for each shell variable."""
    code = re.sub(r"\$\{[^}]*\}|\$\([^)]*\)+|\$\w+", "1", code.replace("\\\n", " "))
    for found in re.finditer(r"^[^#\n]*?(?<![\w./-])oed +([a-z]+\b.*)$", code, re.MULTILINE):
        words = shlex.split(found[1], comments=True)
        ends = [at for at, word in enumerate(words) if re.match(r"[|&;<>]|2>", word)]
        yield words[: min(ends, default=len(words))]


@every_page
def test_commands_and_code_that_are_shown_parse(page):
    for block in blocks(page):
        if block["language"] == "toml":
            tomllib.loads(block["code"])
        elif block["language"] == "python":
            compile(block["code"], page.name, "exec")
        elif block["language"] in SHELLS:
            for words in oed_commands(block["code"]):
                if "--help" not in words:
                    build_parser(words).parse_args(words)


@every_page
def test_relative_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)(?:#([^)\s]*))?\)", prose):
        linked = page.parent / target if target else page
        assert linked.exists(), f"{page.name} links to {target}"
        if anchor:
            headings = re.findall(r"^#+ (.*)$", linked.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{page.name} links to {target}#{anchor}"
