"""Write a file so that readers see the old one or the new one, and never a part."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from oed.core.errors import InputError


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which replaces `path` if all goes well."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".partial-{secrets.token_hex(4)}-{target.name}")
    try:
        yield temporary
        replace_durably(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def replace_durably(source: Path, target: Path) -> None:
    """Rename a file once its contents are on the disk."""
    with source.open("r+b") as file:
        os.fsync(file.fileno())
    source.replace(target)


def write_bytes(path: str | Path, content: bytes) -> None:
    """Write a file atomically."""
    with atomic_path(path) as temporary:
        temporary.write_bytes(content)


def write_text(path: str | Path, text: str) -> None:
    """Write a UTF-8 file atomically."""
    write_bytes(path, text.encode("utf-8", "replace"))


def write_new_files(contents: dict[str, bytes], folder: Path, overwrite: bool) -> None:
    """Write files into a folder, or none if one is there with other content."""
    try:
        for name, content in contents.items():
            target = folder / name
            if not overwrite and target.exists() and target.read_bytes() != content:
                raise InputError(
                    f"{target} exists, with other content. Choose another folder, or "
                    "add `overwrite` to replace it."
                )
        for name, content in contents.items():
            write_bytes(folder / name, content)
    except (PermissionError, FileExistsError, NotADirectoryError, IsADirectoryError) as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Choose another folder."
        ) from error
