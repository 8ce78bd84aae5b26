"""Writing files so that none is lost, and the number of the format of saved fits and markets.

`replacing` writes one file whose name the user gave. `ResultsFolder` writes the command's results,
whose names the user did not choose, and so also asks whose file it would replace.
"""

import hashlib
import json
import os
import shutil
import stat
import unicodedata
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pymc_bernegger._base.messages import InputError, Option, message, refuse, refusing_together

FORMAT = 6
"""The format that this release writes. It reads every earlier one."""

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
"""The first bytes of a saved fit."""

RECORD = ".bernegger-results.json"
"""The file in which a folder of results records what the command wrote there."""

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


def expanded(path: str | os.PathLike[str]) -> Path:
    """Expand a leading ``~``, to a path that no further expansion can change."""
    # Unlike pathlib's, this leaves alone a name such as "~draft.toml" or "./~".
    result = Path(os.path.expanduser(path))  # noqa: PTH111
    return result.absolute() if str(result).startswith("~") else result


def relative_path(path: Path, folder: Path) -> str:
    """Write the way from a folder to a file, with forward slashes."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # the two are on different drives
        return path.resolve().as_posix()


def _identities(paths: Iterable[Path]) -> set[object]:
    """Give what another path to one of these files would share with it, through any link.

    Names are compared as Windows and macOS do, since a folder may be shared with those systems.
    """
    found: set[object] = set()
    for path in paths:
        with suppress(OSError, ValueError):  # a path that cannot be looked up leads to no file
            found.add(unicodedata.normalize("NFC", os.path.realpath(path)).casefold())
            if (status := path.stat()).st_ino:  # some network drives number every file 0
                found.add((status.st_dev, status.st_ino))
    return found


def _partial_in(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex}.partial"


def _require_writable_folder(folder: Path, shown: Path) -> None:
    """Try to make a file, once. On Windows `tempfile` tries again, almost without end."""
    try:
        (trial := _partial_in(folder)).touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        raise type(error)(
            f"Cannot save to {shown}: the folder cannot be written ({error.strerror})."
        ) from None


def _require_replaceable(path: Path, inputs: set[object]) -> None:
    if _identities([path]) & inputs:
        raise InputError(
            "path",
            f"Cannot save to {path}: it is one of the files that the result is made from.",
            "Choose another name or folder.",
            code="would_replace_input",
        )
    if not path.exists():
        return
    if not path.is_file():
        kind = "a folder" if path.is_dir() else "no ordinary file"
        raise IsADirectoryError(f"Cannot save to {path}: it is {kind}. Choose another name.")
    # Renaming asks only the folder's permission, and an administrator has every permission.
    if not (os.access(path, os.W_OK) and path.stat().st_mode & _ANY_WRITER):
        raise PermissionError(
            f"Cannot save to {path}: the file is write-protected. Choose another name, or make "
            "it writable."
        )
    try:
        path.open("rb+").close()
    except PermissionError:  # which is how Windows answers while Excel has the file open
        raise PermissionError(
            f"Cannot save to {path}: the file is open in another program, or locked. Close it."
        ) from None


@contextmanager
def replacing(path: str | os.PathLike[str], *, reads: Iterable[Path] = ()) -> Iterator[Path]:
    """Give a new path beside `path` to write to, and move that file into place once it is whole.

    `path` must be none of the files in `reads`, from which the new one is made.
    """
    shown = expanded(path)
    _require_replaceable(shown, _identities(reads))
    target = shown.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save to {shown}: the folder {target.parent} does not exist."
        )
    _require_writable_folder(target.parent, shown)
    partial = _partial_in(target.parent)
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        if str(error.filename) != str(partial):
            raise
        raise type(error)(f"Cannot save to {shown}: {error.strerror}.") from None
    finally:
        partial.unlink(missing_ok=True)


type Sources = Collection[str | Path]
"""What a result is made from: the submissions' or the claims' files, or the name of a command."""


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _entry(content: str, labels: Iterable[str]) -> list[str]:
    return [content, *sorted(_digest(os.fsencode(content + label)) for label in labels)]


@dataclass(frozen=True)
class ResultsFolder:
    """A folder in which a result replaces only its own earlier version, as that was written.

    The folder's `RECORD` holds a list of digests for each result: one of its content, and then one
    for each of its sources. So it names no path, and stays true if the folder moves along with the
    sources. A result is a later version of another if it has all of that one's sources.

    Attributes
    ----------
    reads
        The files that the run reads, which are never written.
    overwrite
        Whether any other file may be replaced.
    """

    path: Path
    reads: Collection[Path] = ()
    overwrite: bool = False

    @cached_property
    def _inputs(self) -> set[object]:
        return _identities(self.reads)

    def is_read(self, name: str) -> bool:
        """Whether a file of this name is one that the run reads."""
        return bool(_identities([self.path / name]) & self._inputs)

    def made_from(self, sources: Sources) -> list[str]:
        """Name the results that were written for these sources."""
        record, labels = self._record() or {}, self._labels(sources)
        return [name for name, entry in record.items() if entry == _entry(entry[0], labels)]

    @refusing_together()
    def check(self, names: Iterable[str], sources: Sources) -> None:
        """Refuse now whatever would stop these results from being written."""
        folder = next(each for each in (self.path, *self.path.absolute().parents) if each.exists())
        if not folder.is_dir():
            raise NotADirectoryError(f"Cannot save to {self.path}: {folder} must be a folder.")
        _require_writable_folder(folder, self.path)
        _require_replaceable(self.path / RECORD, self._inputs)
        if self._record() is None:
            self._refuse(RECORD, "is not a record that bernegger can read")
        for name in names:
            _require_replaceable(path := self.path / name, self._inputs)
            if path.exists() and (why := self._why_to_keep(name, sources)):
                self._refuse(name, why)

    def write(self, contents: Mapping[str, bytes], sources: Sources) -> list[Path]:
        """Write results by their names, and give their paths. None appears until all are whole."""
        changed = {
            name: content
            for name, content in contents.items()
            if not ((path := self.path / name).is_file() and path.read_bytes() == content)
        }
        self.check(changed, sources)
        labels = self._labels(sources)
        entries = {name: _entry(_digest(each), labels) for name, each in contents.items()}
        record = json.dumps((self._record() or {}) | entries, indent=1).encode()
        self.path.mkdir(parents=True, exist_ok=True)
        with ExitStack() as moves:
            for name, content in {RECORD: record, **changed}.items():
                moves.enter_context(replacing(self.path / name)).write_bytes(content)
        return [self.path / name for name in contents]

    def discard(self, names: Iterable[str], sources: Sources) -> None:
        """Remove the unedited earlier versions of results that this run does not give."""
        for name in names:
            path = self.path / name
            if path.is_file() and not (self.is_read(name) or self._why_to_keep(name, sources)):
                path.unlink()

    def _why_to_keep(self, name: str, sources: Sources) -> str:
        """Say why a file is not an unedited earlier version of a result, unless it is one."""
        if not (entry := (self._record() or {}).get(name)):
            return "exists, and is not recorded as a result of bernegger"
        if _digest((self.path / name).read_bytes()) != entry[0]:
            return "has been changed since it was written"
        if not set(entry) <= set(_entry(entry[0], self._labels(sources))):
            return "was made from other files than these"
        return ""

    def _labels(self, sources: Sources) -> set[str]:
        return {relative_path(x, self.path) if isinstance(x, Path) else x for x in sources}

    def _record(self) -> dict[str, list[str]] | None:
        """Read the record, which is None if something else has taken its place."""
        try:
            record = json.loads((self.path / RECORD).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (ValueError, RecursionError):
            return None
        is_ours = isinstance(record, dict) and all(
            isinstance(entry, list) and entry and all(isinstance(each, str) for each in entry)
            for entry in record.values()
        )
        return record if is_ours else None

    def _refuse(self, name: str, why: str) -> None:
        if not self.overwrite:
            remedy = message(
                "Move it, write elsewhere, or pass {advice} to replace it.",
                advice=Option("overwrite", True),
            )
            refuse("would_replace", "overwrite", f"{self.path / name} {why}.", remedy)
