"""Whatever api.txt lists must stay. Run this file to record what is new."""

import importlib
import inspect
import pkgutil
from pathlib import Path

import oed
from oed.cli.program import build_parser

RECORD = Path(__file__).with_name("api.txt")


def arguments(name, function):
    """Yield a line for each argument, with its place if it can be given by position."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return
    for place, parameter in enumerate(parameters):
        if parameter.name != "self" and not parameter.kind.name.startswith("VAR"):
            where = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{place}:"
            optional = "" if parameter.default is parameter.empty else "=..."
            yield f"{name}({where}{parameter.name}{optional})"


def offered():
    # The FEniCS adapter cannot be imported everywhere; its own tests call all of it.
    packages = [info.name for info in pkgutil.walk_packages(oed.__path__, "oed.") if info.ispkg]
    lines = set()
    for package in ["oed", *(name for name in packages if not name.startswith("oed.fenics"))]:
        module = importlib.import_module(package)
        for name in getattr(module, "__all__", ()):
            value, title = getattr(module, name), f"{package}.{name}"
            lines.add(title)
            if callable(value) and not getattr(value, "_is_protocol", False):
                lines.update(arguments(title, value))
            if inspect.isclass(value):
                lines.update(f"{title}.{member}" for member in vars(value) if member[0] != "_")
    for command, parser in build_parser().commands.items():
        lines.update(f"oed {command} {flag}" for flag in parser._option_string_actions)
    return lines


def test_all_that_was_offered_still_is():
    assert set(RECORD.read_text().splitlines()) - offered() == set()


def test_nothing_became_public_by_accident():
    assert offered() - set(RECORD.read_text().splitlines()) == set()


if __name__ == "__main__":
    known = set(RECORD.read_text().splitlines()) if RECORD.exists() else set()
    RECORD.write_text("".join(f"{line}\n" for line in sorted(known | offered())))
