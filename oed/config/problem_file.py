"""Read a problem file."""

import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError

from oed._version import __version__
from oed.config.kinds import DOCUMENTS, MODELS
from oed.config.overrides import Overrides, apply_overrides
from oed.config.schema import FileContext, choose
from oed.config.setup import FORMAT, Setup
from oed.config.validation_errors import explain
from oed.core.display import with_source
from oed.core.errors import InputError, nearest
from oed.files.text import read_text

if TYPE_CHECKING:
    from oed.core.problem import Problem

PROBLEM_BYTES = 16 * 2**20

# What a line holds when its author did not know TOML, and the way out.
_SLIPS = (
    ("^```", "Remove this code fence, and the one that closes it."),
    ("[\u201c\u201d\u2018\u2019\u201e]", 'Use straight quotes (").'),
    ("[\u2212\u2013]", "Use a hyphen (-) as the minus sign."),
    (r'"[^"]*\\', "Write paths with / in place of \\, or in single quotes."),
    (r"=\s*-?\d+,\d+\s*(#|$)", "Write decimals with a point."),
    (r"[=\[,\s-]\.\d|\d\.(?!\d)", "Give a digit on each side of the point, as in 0.5 or 1.0."),
    (r"\d[dD][-+]?\d", "Write exponents with e, as in 1e-5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[^\W\d]", "Put text in quotes."),
)


def load(path: str | Path, overrides: Overrides = ()) -> "Problem":
    """Read a problem file. Each doubt about it is issued as an `OedWarning`.

    Args:
        overrides: Keys to change, as `{"design.budget": 20}` or, like `--set`, as
            `["design.budget=20"]`.
    """
    setup = open_setup(path, overrides)
    problem = setup.problem
    setup.issue_warnings()
    return with_source(problem, setup)


def open_setup(path: str | Path, overrides: Overrides = (), comm: Any = None) -> Setup:
    """Read and validate a problem file. Nothing is built until it is asked for."""
    return _validated(Path(path), _parse(Path(path)), overrides, comm)


def changed_setup(setup: Setup, overrides: Overrides) -> Setup:
    """Return a setup with some keys changed, whatever has since become of its file."""
    return _validated(setup.path, setup.resolved(defaults=False), overrides, setup.comm)


def _validated(path: Path, document: dict[str, Any], overrides: Overrides, comm: Any) -> Setup:
    apply_overrides(document, overrides)
    context = FileContext(path.absolute().parent)
    try:
        _check_format(document)
        kind = _model_kind(document)
        schema = DOCUMENTS.load(kind) if kind in DOCUMENTS.built_in else MODELS.load(kind).document
        try:
            tables = schema.model_validate(document, context=context)
        except ValidationError as error:
            raise explain(error, document, schema) from None
    except InputError as error:
        raise error.replace(problem_file=path) from None
    from oed.files.companions import companion_files

    inputs = context.inputs.union(*map(companion_files, context.inputs))
    return MODELS.load(kind)(path, tables, inputs, comm)


def _parse(path: Path) -> dict[str, Any]:
    if path.is_dir() and (path / "problem.toml").is_file():
        raise InputError(f"{path} is a folder. Did you mean {path / 'problem.toml'}?")
    text = read_text(path, limit=PROBLEM_BYTES)
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: lists are nested too deeply. Check the brackets.") from None
    except ValueError as error:
        raise InputError(f"{path}{_syntax_complaint(text, str(error))}") from None


def _syntax_complaint(text: str, message: str) -> str:
    found = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", message, re.DOTALL)
    if not found:
        return f" is not valid TOML: {message}. Close any open bracket or quote."
    cause, number = found[1], int(found[2])
    line = text.split("\n")[number - 1]
    remedies = [remedy for pattern, remedy in _SLIPS if re.search(pattern, line[:1000])]
    if "overwrite" in cause or "twice" in cause:
        remedies = ["It is given twice; remove one."]
    elif line[int(found[3]) - 1 :][:1] in ("\u00a0", "\u200b", "\u202f"):
        remedies = ["It holds a no-break or invisible space; type a plain one."]
    remedy = remedies[0] if remedies else "Check its brackets, commas and quotes."
    return f", line {number}: {line.strip()[:80]!r} is not valid TOML ({cause}). {remedy}"


def _check_format(document: dict[str, Any]) -> None:
    found = document.get("format", FORMAT)
    if type(found) is not int or found < 1:
        raise InputError(f"format is {found!r}. Write format = {FORMAT}.", key="format")
    if found > FORMAT:
        raise InputError(
            f"format is {found}, and oed {__version__} reads up to format {FORMAT}. Upgrade oed.",
            key="format",
        )


def _model_kind(document: dict[str, Any]) -> str:
    """Return the model's kind, and write it into the document in its own letter case."""
    kinds, model = MODELS.names(), document.get("model")
    if not isinstance(model, dict):
        raise InputError(
            f"The table [model] is missing{_misspelling('model', document)}. "
            "`oed example` lists problem files to start from."
        )
    if "kind" not in model:
        raise InputError(
            f"model.kind is missing{_misspelling('kind', model, 'model.')}. "
            f"The choices are {', '.join(kinds)}.",
            key="model.kind",
        )
    try:
        model["kind"] = choose(model["kind"], kinds)
    except ValueError as error:
        raise InputError(f"model.kind {error}", key="model.kind") from None
    return model["kind"]


def _misspelling(wanted: str, table: dict[str, Any], prefix: str = "") -> str:
    near = nearest(wanted, table.keys() - {wanted})
    return f" (is '{prefix}{near}' meant to be '{prefix}{wanted}'?)" if near else ""
