"""The pages that list every key of the problem file, made from the tables that validate it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import tomlkit
from markdown.extensions.toc import slugify
from pydantic.fields import FieldInfo

from oed.config.file_keys import GridFile, NamedFile, TableFile, TableKeys
from oed.config.kinds import MODELS, PRIORS
from oed.config.prior_table import PriorTable
from oed.config.schema import TomlTable
from oed.config.setup import Document

DOCS = Path(__file__).resolve().parents[2] / "docs"

# The pages that explain a kind of model or of prior, and each table. Keys link to these first.
GUIDES = {
    "darcy": ("aquifers",),
    "ensemble": ("ensembles", "pest"),
    "gravity": ("gravity", "surveys"),
    "linear": ("gravity", "surveys"),
    "modflow": ("modflow",),
    "periodic-transport": ("tracking",),
    "pest": ("pest",),
    "python": ("own-models",),
    "transient-darcy": ("transient-flow", "aquifers"),
    "transport": ("transport", "aquifers"),
    "gaussian-process": ("transport",),
    "kernel": ("gravity",),
    "sum": ("transport",),
    "files": ("site-files",),
}
TABLE_GUIDES = {
    "dates": ("site-files",),
    "design": ("problem-file", "site-design", "campaigns"),
    "excursion": ("gravity",),
    "model": ("problem-file", "site-design", "noise", "fenics"),
    "prior": ("problem-file", "rough-priors", "aquifers", "uncertain-priors", "site-files"),
    "sampling": ("uncertain-priors", "laplace-check", "inversion-checks"),
    "sensors": ("problem-file", "site-design", "noise", "site-files"),
    "unknowns": ("unknowns",),
}
_PLAIN = {bool: "true or false", int: "whole number", float: "number", str: "text", Path: "file"}
_PLURAL = re.compile(r"^(list|number|whole number|file)\b")
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
_UNBOUNDED = 10**12
_OPENING = "A key with no default here is optional. Its page says what holds without it."
_FILES = {GridFile: "[grid](files.md#a-grid)", TableFile: "[table file](files.md#a-table-file)"}


@dataclass(frozen=True)
class Section:
    """A part of a written page, the words that it sets as code, and those that start its rows."""

    page: str
    title: str
    heading: str
    words: frozenset[str]
    defined: frozenset[str]

    @property
    def link(self) -> str:
        text = ": ".join(dict.fromkeys([self.title, self.heading]))
        return f"[{text}](../../{self.page}.md#{slugify(self.heading, '-')})"


def key_pages() -> dict[str, str]:
    """Return a page for each kind of model, one for the priors, and one for files' options."""
    pages = {}
    for kind in MODELS.built_in:
        page = KeyPage(kind, f'`model.kind = "{kind}"`')
        page.add("The top of the file", "", MODELS.load(kind).document)
        pages[kind] = page.text()
    priors, files = KeyPage("priors", "Priors"), KeyPage("files", "Options of files")
    for kind in PRIORS.built_in:
        priors.own = GUIDES.get(kind, ())
        priors.add(f'kind = "{kind}"', "prior", PRIORS.load(kind))
    priors.own = ()
    priors.add("With `fit`", "prior", PRIORS.load("matern").schema_for({"fit": []}))
    files.add("A grid", "", GridFile)
    files.add("A table file", "", TableFile)
    return pages | {"priors": priors.text(), "files": files.text()}


class KeyPage:
    """A section for each table, and after it one for each table within it."""

    def __init__(self, kind: str, title: str) -> None:
        self.own = GUIDES.get(kind, ())
        self.parts = [f"# {title}", _OPENING]
        self.anchors: dict[type, str] = {}
        self.waiting: list[tuple[str, type[TomlTable]]] = []

    def text(self) -> str:
        return "\n\n".join(self.parts)

    def add(self, heading: str, key: str, table: type[TomlTable]) -> None:
        self.anchors.setdefault(table, slugify(heading, "-"))
        fields = {field.alias or name: field for name, field in table.model_fields.items()}
        reads_file = issubclass(table, TableKeys) and table is not TableFile
        if reads_file:
            for name in TableKeys.model_fields.keys() - {"file"}:
                if fields[name].annotation == TableKeys.model_fields[name].annotation:
                    del fields[name]
        outer, self.waiting = self.waiting, []
        rows = ["| Key | Takes | Default | Explained in |", "|---|---|---|---|"]
        for name, field in fields.items():
            path = f"{key}.{name}".lstrip(".")
            takes = self._describe(field.annotation, field.metadata, path)
            is_table = not key and takes.endswith(f"(#{name})")
            guide = "See below" if is_table else self._guide(path, set(fields))
            rows.append(f"| `{name}` | {takes} | {_default(field)} | {guide} |")
        self.parts += [f"## {heading}", "\n".join(rows)]
        if reads_file:
            self.parts.append("Beside `file` it takes [a table's options](files.md#a-table-file).")
        if issubclass(table, NamedFile):
            self.parts.append("The name of a file may stand for the whole table.")
        inner, self.waiting = self.waiting, outer
        for path, nested in inner:
            self.add(f"`{path}`", path.split(" ")[0], nested)

    def _describe(self, kind: Any, limits: list[Any], path: str) -> str:
        """Return in words what a key of a type takes."""
        origin, members = get_origin(kind), get_args(kind)
        if origin is Annotated:
            return self._describe(members[0], [*limits, *members[1:]], path)
        if origin in (Union, UnionType):
            choices = (self._describe(each, limits, path) for each in members if each != NoneType)
            return " or ".join(dict.fromkeys(choices))
        if origin is Literal:
            return ", ".join(f"`{tomlkit.item(choice).as_string()}`" for choice in members)
        if origin in (list, dict):
            entry = self._describe(members[-1], [], path)
            entry = f"({entry})" if " or " in entry else _PLURAL.sub(r"\g<0>s", entry, count=1)
            return f"{'list of' if origin is list else 'named'} {entry}"
        if isinstance(kind, type) and issubclass(kind, TomlTable):
            return self._link(kind, path)
        return _PLAIN.get(kind, "any value") + ",".join(_bounds(limits))

    def _link(self, table: type[TomlTable], path: str) -> str:
        if table is PriorTable:
            return "[prior](priors.md)"
        if table in _FILES:
            return _FILES[table]
        if table not in self.anchors:
            if slugify(path, "-") in self.anchors.values():
                path += " (second form)"
            self.anchors[table] = slugify(path, "-")
            self.waiting.append((path, table))
        return f"[table](#{self.anchors[table]})"

    def _guide(self, path: str, neighbours: set[str]) -> str:
        """Return a link to the section that names a key, and best matches the rest of its table."""
        *tables, name = path.split(".")
        if name == "kind" and tables == ["model"] and self.own:
            return next(section for section in _sections() if section.page == self.own[0]).link
        pages = self.own
        if tables:
            pages += TABLE_GUIDES.get(tables[0], ())
        elif name in Document.model_fields or name == "prior":
            pages = self.own if self.own == GUIDES["files"] else ("problem-file",)

        def merit(section: Section) -> float:
            in_full = ".".join([*tables[-1:], name]) in section.words and bool(tables)
            shared = len(neighbours & section.words) / len(neighbours)
            is_near = bool(section.words & set(tables[-1:]))
            page = 10 * (section.page in pages) + (section.page in self.own)
            return 3 * shared + in_full + is_near + 2 * (name in section.defined) + page

        naming = [section for section in _sections() if name in section.words]
        return max(naming, key=merit).link if naming else ""


def _bounds(limits: list[Any]) -> Iterator[str]:
    for limit in limits:
        if isinstance(limit, FieldInfo):
            yield from _bounds(limit.metadata)
        name = type(limit).__name__.lower()
        if name in _BOUNDS and (bound := getattr(limit, name)) < _UNBOUNDED:
            yield f" {_BOUNDS[name]}\u00a0{bound:,g}"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "**required**"
    value = field.get_default(call_default_factory=True)
    if value is None or isinstance(value, TomlTable) or value in ([], {}, ""):
        return ""
    return f"`{tomlkit.item(value).as_string()}`"


@cache
def _sections() -> list[Section]:
    sections = []
    for page in sorted(DOCS.glob("*.md")):
        if "tutorial" in page.stem or page.stem in ("index", "gallery", "commands"):
            continue
        text = page.read_text("utf-8")
        # Of a fenced block, only the keys of a problem file count.
        text = re.sub(r"^```.*?^```", _keys_as_code, text, flags=re.M | re.S)
        parts = re.findall(r"^#+ ([^\n]*)\n(.*?)(?=^#|\Z)", text, re.M | re.S)
        for heading, body in (part for part in parts if part[0] != "Other keys and kinds"):
            words = _code_words(f"{heading} {body}") | {heading.lower()}
            defined = _code_words(" ".join(re.findall(r"^\|[^|]*", body, re.M)))
            sections.append(Section(page.stem, parts[0][0], heading, words, defined))
    return sections


def _keys_as_code(block: re.Match) -> str:
    keys = re.findall(r"(\w+) = ", block[0]) if block[0].startswith("```toml") else []
    return " ".join(f"`{key}`" for key in keys)


def _code_words(text: str) -> frozenset[str]:
    code = " ".join(re.findall(r"`([^`\n]+)`", text))
    return frozenset(re.findall(r"\w+", code) + re.findall(r"\w+\.\w+", code))
