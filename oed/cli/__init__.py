"""The `oed` program: the only layer that prints or exits."""

from oed.cli.program import main

__all__ = ["main"]
