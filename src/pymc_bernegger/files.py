"""What saved fits and markets share: the number of their format, and a safe way to write."""

import os
import shutil
import stat
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pymc_bernegger.messages import InputError

FORMAT = 5
"""The format that this release writes. It reads every earlier one."""

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
"""The first bytes of a saved fit."""

_ANY_WRITER = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def require_known_format(path: Path, found: float) -> None:
    """Refuse a file from a later release."""
    if found > FORMAT:
        raise InputError(
            "path",
            f"{path} is in format {found}, and this version of pymc-bernegger reads up to format "
            f"{FORMAT}.",
            "Upgrade the package.",
        )


def _require_writable(target: Path, shown: object) -> None:
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save to {shown}: the folder {target.parent} does not exist."
        )
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save to {shown}: it is a folder. Name a file in it.")
    # Renaming asks only the folder's permission, and an administrator has every permission.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & _ANY_WRITER):
        raise PermissionError(
            f"Cannot save to {shown}: the file is write-protected. Choose another name, or make "
            "it writable."
        )


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a new path beside `path` to write to, and move that file into place once it is whole."""
    target = Path(path).expanduser().resolve()
    _require_writable(target, path)
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write_together(contents: Mapping[Path, bytes], *, overwrite: bool = True) -> None:
    """Write several files, and move none into place until all are whole.

    Without `overwrite`, a file that is there already must have the same content.
    """
    for path, content in contents.items():
        if not overwrite and path.is_file() and path.read_bytes() != content:
            raise FileExistsError(f"{path} exists, and would be lost. Move it, or write elsewhere.")
    with ExitStack() as moves:
        for path, content in contents.items():
            moves.enter_context(replacing(path)).write_bytes(content)
