"""Where to put sensors when the unknown is a field inside a PDE."""

from oed.files.load import load

__all__ = ["load"]
