"""Turn the bytes of a user's file into text, however it was saved."""

import codecs
import os
import re
from pathlib import Path

from oed.core.errors import InputError, warn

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
_STRAY_BYTE = re.compile("[\udc80-\udcff]+")
_LINE_END = re.compile(r"\r\r?\n|\r")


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


def sidecar(path: Path, ending: str) -> Path | None:
    """Return the file with the same stem and another ending, in lower or upper case, if any."""
    beside = (path.with_name(path.stem + spelled) for spelled in (ending, ending.upper()))
    return next((file for file in beside if os.path.isfile(file)), None)  # noqa: PTH113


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


def first_bytes(path: Path, count: int) -> bytes:
    """Return the start of a file of any size."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise _unreadable(path, error) from None


def read_start(path: Path, count: int = 2**14) -> str:
    """Return a file's first characters, to tell its format by. No bytes are refused."""
    content = first_bytes(path, count)
    text = content.decode(_marked_encoding(content) or "utf-8", "replace")
    return _LINE_END.sub("\n", text).lstrip("\ufeff")


def read_text(path: Path | str, *, encoding: str | None = None, limit: int = TEXT_BYTES) -> str:
    """Return a file's text, without a byte-order mark and with plain line ends."""
    return decode(read_bytes(path, limit), str(path), encoding)


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """Decode as the content is marked, or as `encoding` says, or as UTF-8, or as Windows-1252."""
    chosen = _marked_encoding(content) or encoding
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(
            f"{source}: there is no encoding '{encoding}'. Use a name such as cp1250 or utf-8."
        ) from None
    except UnicodeDecodeError as error:
        line = 1 + content.count(b"\n", 0, error.start)
        text = _decode_legacy(content, f"{source}, line {line}", chosen, error.start)
    if "\0" in text:
        raise _not_text(source)
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    return _LINE_END.sub("\n", text) if "\r" in text else text


class LineDecoder:
    """Decodes a stream as `decode` would, a line at a time, with an error for each bad line."""

    def __init__(self, source: str, encoding: str | None = None) -> None:
        self._source, self._encoding = source, encoding
        self._start = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._pending, self._number = "", 0
        self._wide = self._after_return = self._overlong = self._warned = False

    def feed(self, chunk: bytes) -> list[str | InputError]:
        """Return the lines that this chunk finishes."""
        if self._decoder is None:
            self._start += chunk
            return self._begin() if len(self._start) >= 4 else []
        text = self._decoder.decode(chunk)
        if not text:
            return []
        # The two halves of a Windows line end may come in different chunks.
        self._pending += text.removeprefix("\n") if self._after_return else text
        self._after_return = text.endswith("\r")
        *lines, self._pending = re.split(r"\r\n?|\n", self._pending)
        finished = [self._finished(line) for line in lines]
        if len(self._pending) > LINE_BYTES:
            self._pending, self._overlong = "", True
        return finished

    def finish(self) -> list[str | InputError]:
        """Return the last line, if it had no line end."""
        lines = self._begin() if self._decoder is None else []
        last, self._pending = self._pending, ""
        return [*lines, self._finished(last)] if last or self._overlong else lines

    def _begin(self) -> list[str | InputError]:
        self._encoding = _marked_encoding(self._start) or self._encoding
        self._wide = (self._encoding or "").startswith(("utf-16", "utf-32"))
        # Latin-1 keeps bytes as they are, so that each line can settle its own code page.
        carrier = str(self._encoding) if self._wide else "latin-1"
        self._decoder = codecs.getincrementaldecoder(carrier)(errors="replace")
        return self.feed(self._start)

    def _finished(self, line: str) -> str | InputError:
        self._number += 1
        place = f"{self._source}, line {self._number}"
        overlong, self._overlong = self._overlong, False
        if overlong or len(line) > LINE_BYTES:
            return _too_large(place, LINE_BYTES)
        if "\0" in line:
            return _not_text(place)
        if self._wide or line.isascii():
            return line.lstrip("\ufeff")
        content = line.encode("latin-1")
        try:
            return content.decode(self._encoding or "utf-8").lstrip("\ufeff")
        except UnicodeDecodeError as error:
            quiet, self._warned = self._warned, True
            try:
                return _decode_legacy(content, place, self._encoding, error.start, quiet)
            except InputError as complaint:
                return complaint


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


def _decode_legacy(
    content: bytes, place: str, declared: str | None, position: int, quiet: bool = False
) -> str:
    way_out = "Save the file as UTF-8, or name a table's code page with the key `encoding`."
    if declared:
        raise InputError(f"{place}: the text is not valid {declared}. {way_out}")
    try:
        # Text pasted together from two programs may be UTF-8 but for a few bytes.
        text = _STRAY_BYTE.sub(_as_windows, content.decode("utf-8", "surrogateescape"))
    except UnicodeDecodeError:
        raise InputError(
            f"{place}: the text is neither UTF-8 nor Windows-1252. {way_out}"
        ) from None
    if not quiet and "\0" not in text:
        position = len(content[:position].decode())
        word = re.split(r"[\s,;]", text[max(0, position - 20) : position])[-1]
        word += re.split(r"[,;\r\n\t]", text[position : position + 20])[0]
        warn(
            f"{place}: the text is not UTF-8, and was read as Windows-1252, which gives "
            f"'{word}'. Is that wrong? {way_out}"
        )
    return text


def _as_windows(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252")


def _not_text(source: str) -> InputError:
    return InputError(f"{source} is not text. Save it as plain text in UTF-8.")


def _unreadable(path: Path, error: Exception) -> InputError:
    cause = (isinstance(error, OSError) and error.strerror) or str(error)
    return InputError(f"{path} cannot be read: {cause.lower()}. Check the path.")


def _too_large(source: Path | str, limit: int) -> InputError:
    return InputError(
        f"{source} is larger than the limit of {limit / 2**20:g} MB. "
        "Check that it is the right file, or cut it down to the site."
    )
