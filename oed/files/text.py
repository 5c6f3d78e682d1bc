"""Turn the bytes of a user's file into text, however it was saved."""

import codecs
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from oed.errors import InputError, OedWarning

TEXT_BYTES = 256 * 2**20
LINE_BYTES = 2**20

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LINE_END = re.compile(r"\r*\n|\r")


def check_size(path: Path, limit: int) -> None:
    """Refuse a file that is missing or past the limit, without reading it."""
    try:
        size = path.stat().st_size
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of a file.")
    if size > limit:
        raise _too_large(path, limit)


def read_bytes(path: Path | str, limit: int = TEXT_BYTES) -> bytes:
    """Return the content of a file of at most `limit` bytes."""
    path = Path(path)
    check_size(path, limit)
    content = bytearray()
    try:
        with path.open("rb") as file:  # A pipe has no size, so count while reading too.
            while len(content) <= limit and (piece := file.read(2**22)):
                content += piece
    except OSError as error:
        raise _unreadable(path, error) from None
    if len(content) > limit:
        raise _too_large(path, limit)
    return bytes(content)


def read_text(path: Path | str, *, encoding: str | None = None, limit: int = TEXT_BYTES) -> str:
    """Return a file's text, without a byte-order mark and with plain line ends."""
    return decode(read_bytes(path, limit), str(path), encoding)


def decode(content: bytes, source: str, encoding: str | None = None, first_line: int = 1) -> str:
    """Decode as the content is marked, or as `encoding` says, or as UTF-8, or as Windows-1252."""
    chosen = _marked_encoding(content) or encoding
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(
            f"{source}: there is no encoding '{encoding}'. Use a name such as cp1250 or utf-8."
        ) from None
    except UnicodeDecodeError as error:
        line = first_line + content.count(b"\n", 0, error.start)
        text = _decode_legacy(content, f"{source}, line {line}", chosen, error.start)
    if "\0" in text:
        raise InputError(f"{source} is not a text file. Save it as plain text in UTF-8.")
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return _LINE_END.sub("\n", text) if "\r" in text else text


def decode_lines(stream: Any, source: str, encoding: str | None = None) -> Iterator[str]:
    """Yield the lines of a binary stream as they arrive, decoded as `decode` would."""
    read = getattr(stream, "read1", stream.read)
    content = b""
    while len(content) < 4 and (piece := read(4096)):
        content += piece
    chosen = _marked_encoding(content) or encoding
    # Latin-1 keeps bytes as they are, so that each line can settle its own code page.
    wide = chosen if chosen and chosen.startswith(("utf-16", "utf-32")) else None
    decoder = codecs.getincrementaldecoder(wide or "latin-1")(errors="replace")
    pending, number, after_return = "", 0, False

    def finished(line: str) -> str:
        if wide:
            return line.lstrip("\ufeff")
        return decode(line.encode("latin-1"), source, chosen, number)

    while content:
        text = decoder.decode(content)
        if text:
            pending += text.removeprefix("\n") if after_return else text
            after_return = text.endswith("\r")
        *lines, pending = _LINE_END.split(pending)
        for line in lines:
            number += 1
            yield finished(line)
        if len(pending) > LINE_BYTES:
            raise _too_large(f"{source}, line {number + 1}", LINE_BYTES)
        content = read(2**16)
    if pending:
        number += 1
        yield finished(pending)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by the zero half of each ASCII character.
    even, odd = content[0:400:2], content[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 8 * letters.count(0) < len(letters):
            return encoding
    return None


def _decode_legacy(content: bytes, place: str, declared: str | None, position: int) -> str:
    way_out = "Save the file as UTF-8, or name its code page with the key `encoding`."
    if declared:
        raise InputError(f"{place}: the text is not valid {declared}. {way_out}")
    try:
        text = content.decode("cp1252")
    except UnicodeDecodeError:
        raise InputError(
            f"{place}: the text is neither UTF-8 nor Windows-1252. {way_out}"
        ) from None
    if "\0" not in text:
        word = re.split(r"[\s,;]", text[max(0, position - 20) : position])[-1]
        word += re.split(r"[,;\r\n\t]", text[position : position + 20])[0]
        warnings.warn(
            f"{place}: the text is not UTF-8, and was read as Windows-1252, which gives "
            f"'{word}'. Is that wrong? {way_out}",
            OedWarning,
            stacklevel=2,
        )
    return text


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = getattr(error, "strerror", None) or str(error)
    return InputError(f"{path} cannot be read: {cause.lower()}. Check the path.")


def _too_large(source: Path | str, limit: int) -> InputError:
    return InputError(
        f"{source} is larger than the limit of {limit / 2**20:g} MB. "
        "Check that it is the right file, or cut it down to the site."
    )
