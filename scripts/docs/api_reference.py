"""The pages on the Python API and on the command line, made from the code."""

from pathlib import Path

import griffe

import oed
from oed.cli.program import build_parser


def api_pages() -> dict[str, str]:
    """Return a page for each package that lists names in `__all__`.

    The source is read and not imported, so FEniCS need not be installed. A name that several
    packages offer is described in the first.
    """
    root = griffe.load("oed", search_paths=[Path(oed.__file__).parents[1]])
    pages, described = {}, {}
    for package in _packages(root):
        names, entries = [], []
        # Any other name is an earlier path of something that has moved.
        for name in (name for name in map(str, package.exports or ()) if name in package.members):
            source, path = package[name].canonical_path, f"{package.path}.{name}"
            if source not in described:
                described[source] = path
                entries.append(f"::: {path}")
            names.append(f"[`{name}`][{described[source]}]")
        if entries:
            opening = [f"# {package.path}", package.docstring.value, ", ".join(names)]
            pages[package.path] = "\n\n".join(opening + entries)
    return pages


def _packages(package: griffe.Module) -> list[griffe.Module]:
    inner = [each for each in package.modules.values() if not each.is_alias and each.is_init_module]
    inner.sort(key=lambda each: each.name)
    return [package, *(found for each in inner for found in _packages(each))]


def flags_page() -> str:
    """Return what `--help` prints for each command."""
    parts = ["# Flags", "What `--help` prints. [Commands](../commands.md) says what each does."]
    for name, parser in build_parser().commands.items():
        parts += [f"## oed {name}", f"```text\n{parser.format_help()}```"]
    return "\n\n".join(parts)
