"""A submission as it came: its values, the folder of its files, and the line of each key."""

import datetime as dt
import hashlib
import json
import os
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.reading.table import is_path, local_file

type Place = tuple[str | int, ...]
"""The way to a value, such as ``("claims", "threshold")`` or ``("layers", 0, "terms")``."""

GUESS = "# GUESS"
"""The comment by which a draft marks a value that someone must confirm."""

LONGEST_LINE = 4_000
"""Characters of a line or of a text. The longest path and ten years of monthly figures fit."""

_QUOTES = 'Text goes in quotes, as in threshold = "1m".'
_TYPESET = "[\u00a0\u201c\u201d\u2018\u2019]"  # what a mail program makes of spaces and quotes
_PASTED = f"It has curly quotes or no-break spaces, which may need typing again. {_QUOTES}"
BACKSLASH = (
    "Between double quotes a backslash starts an escape, such as \\t for a tab. Write / between "
    "folders, or put the path between single quotes."
)
"""The advice on a path that was copied from Windows."""

_MOST_BYTES = 1_000_000  # a submission names its tables, and holds a few dozen lines itself
# The parser's time and memory grow with the square of a dotted key's parts. No key has over four.
_MOST_PARTS = 10
_STRING = r""""(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'"""
_PART = rf"(?:[\w-]++|{_STRING})"
_TOO_DOTTED = re.compile(rf"[\s\[]*+(?:{_PART}\s*+\.\s*+){{{_MOST_PARTS}}}")
_HEADER = re.compile(rf"\s*+(\[\[?)\s*+({_PART})\s*+(?:\.\s*+({_PART}))?\s*+[.\]]")
_KEY = re.compile(rf"\s*+({_PART})\s*+(?:\.\s*+({_PART})\s*+)?[=.]")
_BEFORE_COMMENT = re.compile(rf"""(?:[^#"']++|{_STRING})*+""")
_BARE_KEY = re.compile(r"[A-Za-z0-9_-]+")


def as_toml(value: Any) -> str:
    """Write a value as a submission's file has it.

    Examples
    --------
    >>> print(as_toml({2025: "Inc 25", "as at": [True, 1e6]}))
    { 2025 = "Inc 25", "as at" = [true, 1000000] }
    """
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return str(value)
    if is_real(value):
        return f"{float(value):.15g}"
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, Mapping):
        keys = (key if _BARE_KEY.fullmatch(key) else as_toml(key) for key in map(str, value))
        pairs = (f"{key} = {as_toml(each)}" for key, each in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(map(as_toml, value))}]"
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")


def _places(rows: list[str]) -> Iterator[Place]:
    """Give the section or key to which each line belongs. The parser keeps no lines."""
    section: Place = ()
    place: Place = ()
    repeated: Counter[str] = Counter()
    for row in rows:
        if header := _HEADER.match(row):
            brackets, *parts = (part.strip("\"'") for part in header.groups() if part)
            place = section = (parts[0], repeated[parts[0]]) if brackets == "[[" else tuple(parts)
            repeated[parts[0]] += 1
        elif key := _KEY.match(row):
            place = (*section, *(part.strip("\"'") for part in key.groups() if part))
        yield place


class Guess(NamedTuple):
    """A line that still has a draft's mark, and what the draft said to check."""

    line: int
    place: Place
    hint: str


def _guesses(rows: list[str]) -> Iterator[Guess]:
    for line, (row, place) in enumerate(zip(rows, _places(rows), strict=True), 1):
        comment = _BEFORE_COMMENT.sub("", row, count=1)
        if GUESS in comment and comment != row.lstrip():
            yield Guess(line, place, comment.partition(GUESS)[2].strip(": \t"))


def _rows_of(file: Path) -> list[str]:
    """Read the lines of a submission's file."""
    with file.open("rb") as stream:
        content = stream.read(_MOST_BYTES + 1)
    remedy = "For a workbook, draft one with: bernegger init"
    if len(content) > _MOST_BYTES:
        rule = f"{file.name} is no submission's file, which has at most {_MOST_BYTES:,} bytes."
        raise InputError("submission", rule, remedy)
    try:
        return re.split("\r\n?|\n", content.decode("utf-8-sig"))
    except UnicodeDecodeError:
        rule = f"{file.name} is not TOML, which is text in UTF-8. Save it in that encoding."
        raise InputError("submission", rule, remedy) from None


def _parsed(rows: list[str], name: str) -> dict[str, Any]:
    for line, row in enumerate(rows, 1):
        if len(row) > LONGEST_LINE:
            rule = f"Line {line} of {name} has {len(row):,} characters, and may have at most "
            raise InputError("submission", f"{rule}{LONGEST_LINE:,}.", "Shorten it, or split it.")
        if _TOO_DOTTED.match(row):
            rule = f"The key on line {line} of {name} has more than {_MOST_PARTS} dotted parts."
            raise InputError("submission", rule, "The manual lists the keys.")
    text = "\n".join(rows)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        row = rows[int(at[1]) - 1] if at else text
        remedy = _PASTED if re.search(_TYPESET, row) else BACKSLASH if "\\" in row else _QUOTES
        raise InputError("submission", f"{name} is not valid TOML: {error}.", remedy) from None


def _beside(file: Path, named: str) -> Path:
    """Follow a path that a submission's file names. It means the same on every system."""
    return file.parent / local_file(named.replace("\\", "/"))


def paths_named(file: Path) -> frozenset[Path]:
    """Give a submission's file and every path that it may mean, whatever mistakes it has.

    Each text in it counts, so that a table is spared even if its key is misspelt or the file is
    not valid TOML. No table is opened.
    """
    paths = {file.resolve()}
    content = b""
    with suppress(OSError), file.open("rb") as stream:
        content = stream.read(_MOST_BYTES)
    # A file in another encoding cannot be quoted, but the tables that it names are still spared.
    text = content.decode("utf-8", "replace").replace("\0", "")
    values = re.findall(r"=([^=\r\n]++)", text)
    # A value may run on into a comment, or into the next key of an inline table.
    ends = (x for value in values for x in (value.split(" #")[0], re.split("[,}]", value)[0]))
    texts = {value.strip(" \t\"'\u00a0\u201c\u201d\u2018\u2019") for value in ends}
    with suppress(OSError, InputError):
        sections = _parsed(_rows_of(file), file.name).values()
        texts |= {str(x) for keys in sections if isinstance(keys, dict) for x in keys.values()}
    for named in texts:
        with suppress(OSError, ValueError):  # most texts are no paths
            paths.add(_beside(file, named[:LONGEST_LINE]).resolve())
    return frozenset(paths)


@dataclass(frozen=True, eq=False)
class Submission:
    """The values of a submission, as yet unchecked.

    Attributes
    ----------
    file, lines
        Its file and the line of each key, unless it came as a dict.
    guesses
        The lines that a draft marked, and whose marks are still there.
    """

    values: Mapping[str, Any]
    file: Path | None = None
    lines: Mapping[Place, int] = field(default_factory=dict)
    guesses: tuple[Guess, ...] = ()

    @classmethod
    def load(cls, given: str | os.PathLike[str] | Mapping[str, Any]) -> Self:
        """Read a TOML file, which runs no code, or take a dict as it is."""
        if isinstance(given, Mapping):
            return cls(given)
        if not is_path(given):
            raise TypeError(
                f"A submission is a TOML file's path or a dict, not {type(given).__name__}."
            )
        file = local_file(given)
        rows = _rows_of(file)
        values = _parsed(rows, file.name)
        lines: dict[Place, int] = {}
        for line, place in enumerate(_places(rows), 1):
            lines.setdefault(place, line)
        # A table that is written only as its parts, such as [claims.amount], starts at the first.
        for place, line in list(lines.items()):
            lines.setdefault(place[:-1], line)
        return cls(values, file, lines, tuple(_guesses(rows)))

    @property
    def name(self) -> str:
        """The name that it gives itself, or else that of its file."""
        name = self.values.get("name")
        if isinstance(name, str) and name.strip():
            return name
        return self.file.stem if self.file else "Treaty"

    def located(self, source: Any) -> Any:
        """Give a path from the folder of the submission's file. A table stays as it is."""
        if not is_path(source):
            return source
        return _beside(self.file, source) if self.file else local_file(source)

    def digests(self) -> dict[Place, tuple[Path, str]]:
        """Give each file that a section names, by its key, with its SHA-256 as it is now."""
        found: dict[Place, tuple[Path, str]] = {}
        for name, keys in self.values.items():
            if isinstance(keys, Mapping) and is_path(keys.get("file")):
                with (path := self.located(keys["file"])).open("rb") as stream:
                    digest = hashlib.file_digest(stream, "sha256").hexdigest()
                found[name, "file"] = path.resolve(), digest
        return found

    def line_of(self, place: Place) -> int | None:
        """Give the line of a key, or of the nearest section that holds it."""
        found = (self.lines.get(place[:depth]) for depth in range(len(place), 0, -1))
        return next(filter(None, found), None)


def written(place: Place) -> str:
    """Write a place as a reader of the file sees it.

    Examples
    --------
    >>> written(("claims", "year")), written(("layers", 1, "terms")), written(("seed",))
    ('[claims] year', '[[layers]] 2 terms', 'seed')
    """
    first, *rest = place
    if not rest:
        return str(first)
    head = f"[[{first}]]" if isinstance(rest[0], int) else f"[{first}]"
    return " ".join([head, *(str(part + 1) if isinstance(part, int) else part for part in rest)])
