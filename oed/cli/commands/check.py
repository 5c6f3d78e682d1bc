"""Validate a problem file, and print what was understood."""

import argparse
import json
import textwrap
from pathlib import Path
from typing import Any

from oed.cli.console import say, show_warning
from oed.cli.flags import add_problem, input_file
from oed.config.problem_file import open_setup
from oed.config.setup import Setup
from oed.core.errors import InputError, respell, respelling
from oed.files.store.result_json import FORMAT, plain
from oed.parallel.relay import intercept_warnings

PICTURE = "check.html"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_problem(parser)
    parser.add_argument("--json", action="store_true", help="print it all, as JSON")
    parser.add_argument(
        "--out", type=input_file, metavar="DIR", help=f"also draw it, in DIR/{PICTURE}"
    )


def run(args: argparse.Namespace) -> None:
    caught: list[str] = []
    with intercept_warnings(caught.append):
        setup = open_setup(args.problem, args.set)
        with respelling(setup.full_key):
            facts = plain(setup.describe())
        texts = list(dict.fromkeys(respell(t, setup.full_key) for t in (*caught, *setup.warnings)))
        lines = {
            key if "." in key else key.replace("_", " "): _in_words(value) or "none"
            for key, value in facts.items()
        }
        if args.out is not None:
            _draw(setup, lines, texts, args.out / PICTURE)
    for text in texts:
        show_warning(text)
    if args.json:
        whole = {"format": FORMAT, **facts, "warnings": texts, "problem": setup.resolved()}
        say(json.dumps(whole, indent=1))
        return
    say(f"{args.problem} is valid" + (f", with {len(texts)} warning(s)." if texts else "."))
    width = max(map(len, lines))
    for topic, line in lines.items():
        label = f"  {topic:{width}}  "
        indents: dict[str, Any] = {"initial_indent": label, "subsequent_indent": " " * len(label)}
        say(textwrap.fill(line, 100, break_long_words=False, break_on_hyphens=False, **indents))
    say(f"It is drawn in {args.out / PICTURE}." if args.out else "To see it drawn, add --out DIR.")


def _draw(setup: Setup, lines: dict[str, str], warnings: list[str], path: Path) -> None:
    """Write the page alone, so that a job's files in the same folder stay as they are."""
    from oed.config.field_setup import FieldSetup
    from oed.report.check_report import CheckedInput
    from oed.report.publisher import Result, Scene

    scene = Scene.of(setup) if isinstance(setup, FieldSetup) else None
    result = Result(
        "The problem as understood", CheckedInput(lines), setup, scene, warnings=warnings
    )
    try:
        result.page().write(path)
    except OSError as error:
        raise InputError(f"--out: {path} cannot be written ({error}). Name a folder.") from None


def _in_words(value: Any) -> str:
    if isinstance(value, dict) and value.keys() == {"min", "max"}:
        return " to ".join(dict.fromkeys(_in_words(end) for end in value.values()))
    if isinstance(value, dict):
        return ", ".join(f"{key} = {_in_words(entry)}" for key, entry in value.items())
    if isinstance(value, list) and value and isinstance(value[0], dict) and _is_site(value[0]):
        ends = [_place(record) for record in (value[0], value[-1])]
        return f"1: {ends[0]}" if len(value) == 1 else f"{len(value):,}, from {' to '.join(ends)}"
    if isinstance(value, list) and value and isinstance(value[0], dict) and "lag" in value[0]:
        columns = {key: " ".join(f"{row[key]:.3g}" for row in value) for key in value[0]}
        return "(" + "; ".join(f"{key} {numbers}" for key, numbers in columns.items()) + ")"
    if isinstance(value, list):
        separator = "; " if any(isinstance(entry, dict | list) for entry in value) else ", "
        more = f", and {len(value) - 12} more" if len(value) > 12 else ""
        return separator.join(map(_in_words, value[:12])) + more
    if isinstance(value, bool) or value is None:
        return {True: "true", False: "false", None: "none"}[value]
    if isinstance(value, float):
        return f"{value:.10g}" if abs(value) >= 1e3 else f"{value:.5g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _is_site(record: dict[str, Any]) -> bool:
    return "x" in record or record.keys() == {"name"}


def _place(record: dict[str, Any]) -> str:
    position = ", ".join(_in_words(record[axis]) for axis in "xyz" if axis in record)
    return record.get("name", "") + f" at ({position})" * bool(position)
