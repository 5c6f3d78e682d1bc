"""Open a matrix in whichever format its content shows."""

import codecs
from pathlib import Path

from oed.core.errors import InputError
from oed.files.pest.binary_formats import open_binary
from oed.files.pest.csv_format import read_csv_matrix
from oed.files.pest.named_matrix import NamedMatrix
from oed.files.pest.text_format import read_text_matrix
from oed.files.pest.words import LARGEST_FILE
from oed.files.text import check_size, first_bytes

_BINARY = (".jco", ".jcb", ".bin")
_TABLES = (".csv", ".tsv")


def open_matrix(path: Path, *, ensemble: bool = False) -> NamedMatrix:
    """Read the names in a matrix file. A binary file's values wait until they are asked for.

    Args:
        ensemble: Whether the rows are runs. Then text is a table unless it is named `.mat`, and
            the last row may be unfinished.
    """
    check_size(path, LARGEST_FILE)
    head, suffix = first_bytes(path, 64), path.suffix.lower()
    if not head:
        raise InputError(f"{path} is empty. Let the program that writes it finish.")
    if head.startswith((b"version https://git-lfs", b"/annex/objects/")):
        raise InputError(f"{path} is only a pointer to the file. Fetch it, with `git lfs pull`.")
    if head.startswith(b"PK\x03\x04") and suffix in (".xlsx", ".xlsm"):
        return read_csv_matrix(path, workbook=True)
    if head.startswith((b"PK\x03\x04", b"\x1f\x8b\x08")):
        raise InputError(f"{path} is compressed. Unpack it, and name the file that it holds.")
    if _is_binary(head, suffix):
        return open_binary(path, forgive_last_row=ensemble)
    if suffix in _TABLES or (ensemble and suffix != ".mat"):
        return read_csv_matrix(path)
    return read_text_matrix(path)


def _is_binary(head: bytes, suffix: str) -> bool:
    """Text has no bytes of 0 or 255, unless it is UTF-16, where every other one is 0."""
    wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and b"\xff" not in head[2:4]
    wide |= any(not any(head[i:12:2]) and all(head[1 - i : 12 : 2]) for i in (0, 1))
    if suffix in _BINARY:
        return len(head) < 12 or bool({0, 255} & set(head[:12]))
    return not wide and bool({0, 255} & set(head[:12]))
