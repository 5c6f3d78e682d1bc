"""Parse the command line, run a command, and turn what happens into an exit status."""

import argparse
import ast
import os
import pkgutil
import re
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.resources import files
from types import ModuleType
from typing import Any, NoReturn

from oed._version import __version__
from oed.cli import commands
from oed.cli.console import complain, note, show_warning
from oed.cli.flags import flag_for
from oed.cli.heap import keep_freed_memory, spare_full_collections
from oed.core.errors import ComputationError, InputError, OedWarning, respelling, suggest
from oed.parallel.launcher import is_only_rank, wants_mpi
from oed.parallel.stopping import Stopped, stop_on_signals

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

_EXPECTED = (InputError, ComputationError, MemoryError, OSError, KeyboardInterrupt)
_ORDER_OF_USE = ("example", "init", "check", "design", "compare", "simulate", "infer")


class Parser(argparse.ArgumentParser):
    """Reports a wrong command line as any other bad input is reported."""

    commands: dict[str, "Parser"]

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def build_parser(words: Sequence[str] | None = None) -> Parser:
    """Return the parser. Given `words`, it imports only a command that is among them."""
    names = sorted(found.name for found in pkgutil.iter_modules(commands.__path__))
    if words and not words[0].startswith("-"):
        if words[0] not in names:
            raise InputError(f"There is no command '{words[0]}'. {suggest(words[0], names)}")
        names = [words[0]]
    parser = Parser(
        prog="oed",
        description="Where to put sensors when the unknown is a field inside a PDE.",
        epilog="To start: oed example square demo && oed design demo/problem.toml --out demo/out",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"oed {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name in sorted(names, key=lambda name: (*_ORDER_OF_USE, name).index(name)):
        source = files(commands) / f"{name}.py"
        about = ast.get_docstring(ast.parse(source.read_bytes())) or ""
        # An abbreviation would stop working as soon as a similar flag is added.
        command = subparsers.add_parser(
            name, help=about.partition("\n")[0], description=about, allow_abbrev=False
        )
        if words is None or name in words:
            _command(name).add_arguments(command)
    parser.commands = subparsers.choices
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the program, and return 0 if it is done, 2 for bad input and 1 for a failure."""
    if argv is None:  # Otherwise the process is a caller's.
        spare_full_collections()
    with warnings.catch_warnings():
        warnings.simplefilter("always", OedWarning)
        warnings.showwarning = lambda message, *_, **__: show_warning(str(message))
        words = sys.argv[1:] if argv is None else [str(word) for word in argv]
        if wants_mpi():
            from oed.cli.ranks import run_as_rank

            return run_as_rank(lambda ranks: _run(words, ranks), _report)
        try:
            with stop_on_signals():
                _run(words)
        except SystemExit as stop:
            return int(stop.code or DONE)
        except BrokenPipeError:
            # The reader of our output has gone, as `head` does. Flushing must not complain.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except _EXPECTED as error:
            return _report(error)
    return DONE


def _report(error: BaseException) -> int:
    if not isinstance(error, _EXPECTED):
        note("".join(traceback.format_exception(error)).rstrip())
        return FAILED
    status, message = explain(error)
    complain(message)
    return status


def explain(error: BaseException) -> tuple[int, str]:
    """Return the exit status and the message for an error that ends a command."""
    if isinstance(error, InputError):
        return BAD_INPUT, str(error)
    if isinstance(error, Stopped) and error.signal != signal.SIGINT:
        remedy = "What is finished is saved. Run the same command to resume."
        return 128 + error.signal, f"Stopped by {error.signal.name}. {remedy}"
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "Interrupted. Run the same command to go on."
    if isinstance(error, MemoryError):
        return FAILED, "Memory ran out. Use fewer cells, candidates or --jobs."
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return FAILED, f"{place}{error.strerror}. Put that right, and run the same command again."
    return FAILED, str(error)


def _run(words: Sequence[str], ranks: Any = None) -> None:
    """Run a command. Under MPI, `ranks` is the channel that joins the job's ranks."""
    if list(words) == ["--version"]:
        print(f"oed {__version__}")
        return
    parser = build_parser(words)
    args, unknown = parser.parse_known_args(words)
    if args.command is None and not unknown:
        parser.print_help()
        return
    if unknown:
        _refuse(unknown[0], parser.commands.get(args.command, parser))
    keep_freed_memory()
    is_job = "jobs" in args
    if is_job:
        args.ranks = ranks
        args.jobs = args.jobs or (1 if is_only_rank() else None)
    if is_job or ranks is None or ranks.comm.rank == 0:
        with respelling(partial(flag_for, args)):
            _command(args.command).run(args)


def _command(name: str) -> ModuleType:
    return import_module(f"{commands.__name__}.{name}")


def _refuse(word: str, parser: Parser) -> NoReturn:
    flags = re.findall(r"--[\w-]+", parser.format_usage())
    hint = suggest(word.partition("=")[0], flags) if word.startswith("--") else ""
    remedy = hint if hint.startswith("Did") else f"See `{parser.prog} --help`."
    raise InputError(f"`{parser.prog}` does not take '{word}'. {remedy}")
