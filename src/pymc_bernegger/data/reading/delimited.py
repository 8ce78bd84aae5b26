"""CSV and its relatives, as a table of text indexed by line number.

`read_delimited` decodes the file, finds its separator and its header, and splits the lines.

`check_fields` then looks for fields that are out of place. A line may lack its last fields because
they are blank, or lack an earlier one by mistake. A comma may separate two fields, or the thousands
of one number. The other lines often settle which, by the kinds of cells that each column holds.
Where they do not, the file is refused.
"""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, message, refuse
from pymc_bernegger.data.reading.cells import Cells, check_size, is_unnamed
from pymc_bernegger.data.reading.header import HEAD_ROWS, HEADER_ROWS, likeliest, read_head
from pymc_bernegger.data.tables.cells import TEXT, blank, matches, where
from pymc_bernegger.data.tables.names import PADDING, words
from pymc_bernegger.data.tables.numbers import UNIT
from pymc_bernegger.data.tables.wanted import Wanted

_BEFORE, _AFTER = rf"[-(]?(?:{UNIT})? ?", rf" ?(?:{UNIT})?\)?"
# The two halves of 1,300 and of 1.300,50.
_THOUSANDS = (rf"{_BEFORE}[1-9][0-9]{{0,2}}", rf"[0-9]{{3}}(?:\.[0-9]+)?{_AFTER}")
_DECIMALS = (rf"{_BEFORE}[0-9]+(?:\.[0-9]{{3}})*", rf"[0-9]{{1,2}}{_AFTER}")
_BLANK, _TEXT, _NUMBER, _LEADING_ZERO = range(4)
_AS_IT_STANDS = "save the table as a workbook, which fixes each cell's column"


# The semicolon is first so that a file of one column keeps its commas.
_SEPARATORS = ";\t,|"
_CHUNK_ROWS = 20_000
_SPARE_COLUMNS = 26  # without a heading, in which later lines may have remarks
_SAMPLE = 100_000  # characters that show the separator
# R's write.table separates by spaces. It quotes the names, or else starts by numbering the rows.
_SPACED = re.compile(r'"[^"\n]*"(?: "[^"\n]*")+\r?\n|[\w. ]+\r?\n1 [^,;|\t\n]+\n2 ')
# With a single column, only the first row's name shows its separator.
_ONE_COLUMN = re.compile(r'"[^"\n]*"\r?\n"\d+"([ ,;|\t])')
_ALL_QUOTED = re.compile(r'"[^"]*"(?:."[^"]*")*')
# What other encodings look like when read as Windows-1252: a letter of UTF-8, a word of another
# alphabet, or a sign or an odd capital within a word.
_GARBLED = re.compile(
    r"[ÂÃÄÅ][\x80-\xbf€‚„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]|â[€‚]|[À-ÿ]{4}|"
    r"[a-zA-Z][‚ƒ„†‡ˆ‰Š‹ŒŽ”˜›Ÿ¡¢£¤¥¦¨¯±³¶¸¹¼½¾¿][a-z]|[^\x00-\x7f\xa0]{5}"
)

type Record = tuple[int, tuple[str, ...]]


def read_delimited(
    path: Path, wanted: Sequence[Wanted], encoding: str | None, sep: str | None, header: int | None
) -> Cells:
    """Give the cells below the header of a text file."""
    length = _count_lines(path)
    check_size(length - HEAD_ROWS)
    text = _decoded(path.read_bytes(), encoding)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        sep, text = sep or declared[1], text[declared.end() :]
    sep = sep or _separator(text[:_SAMPLE], wanted)
    if sep == " ":
        text = text.replace('\\"', '""')  # R escapes a quote with a backslash.

    records = _records(text, sep)
    first = list(islice(records, HEAD_ROWS))
    rows, lines = [row for _, row in first], pd.Index([line for line, _ in first], name="line")
    check_size(1, max(map(len, rows), default=0))
    if _has_row_names(rows, text[:_SAMPLE], sep):
        rows[0] = ("", *rows[0])
    head = read_head(_without_empty_ends(rows), lines, wanted, header)
    names = head.names
    check_size(length - int(lines[head.body - 1]), len(names))
    chunks = [_chunk(first[head.body :], len(names))]
    while batch := list(islice(records, _CHUNK_ROWS)):
        chunks.append(_chunk(batch, len(names)))
    table = pd.concat(chunks)
    fields, overflow = table.pop("fields"), table.pop("overflow")
    table.columns = pd.Index(names)

    # Every row may end in a separator. One row that alone does so has had its cells pushed along.
    used, width = (table != "").any(axis=1), len(rows[head.body - 1])
    long = overflow | (used & (fields > max(len(names), width, *fields[used].mode()[:1])))
    if sep == "," and is_unnamed(table.columns)[-1]:
        long |= table.iloc[:, -1].str.match(r"\d") & (table.iloc[:, :-1] != "").any(axis=1)
    if long.any():
        raise InputError(
            "path",
            f"There are more fields than column names in {where(table.index[long])}.",
            message(
                "Put quotes around numbers and text that contain {found!r}, and give every column "
                "a heading, even one of row names. If that is not the separator, pass {sep}.",
                found=sep,
                sep=Option("sep"),
            ),
            code="long_lines",
        )
    return replace(head.over(table), sep=sep, fields=fields)


def _count_lines(path: Path) -> int:
    """Count a file's lines without holding it in memory."""
    feeds = returns = 0
    last = b""
    with path.open("rb") as stream:
        while block := stream.read(1 << 22):
            feeds, returns, last = feeds + block.count(b"\n"), returns + block.count(b"\r"), block
    return max(feeds, returns) + (not last.rstrip(b"\0").endswith((b"\n", b"\r")))


def _decoded(raw: bytes, encoding: str | None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else as UTF-8 or Windows-1252."""
    from bs4.dammit import UnicodeDammit  # late, since many programs read no text file

    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        rule = message("{given} is not known.", given=Option("encoding", encoding))
        raise InputError("encoding", rule, "An example is 'cp1252'.") from None
    if raw in (b"", codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF32_LE):
        return ""
    tried = [codecs.lookup(encoding).name] if encoding else ["utf-8", "cp1252"]
    # Latin-1 takes any bytes, so the library never goes on to guess.
    found = UnicodeDammit(raw, user_encodings=[*tried, "latin-1"])
    tried = [found.detector.sniffed_encoding] if found.detector.sniffed_encoding else tried
    text = found.unicode_markup or ""
    if found.original_encoding not in tried:
        text = found.markup.decode(tried[0], "replace")
        at, advice = text.find("\ufffd"), ""
    elif text[:40].count("\0") > 10:
        wide = Option("encoding", "utf-16-be" if text[0] == "\0" else "utf-16-le")
        at, advice = 0, message("It seems to need {wide}. ", wide=wide)
    elif not encoding and found.original_encoding == "cp1252" and (sign := _GARBLED.search(text)):
        western = Option("encoding", "cp1252")
        at, advice = sign.start(), message("If that is right, pass {it}. ", it=western)
    else:
        return text
    start = text.rfind("\n", 0, at) + 1
    raise InputError(
        "encoding",
        f"The file's encoding is unclear: line {text.count('\n', 0, at) + 1} reads as "
        f"{text[max(start, at - 15) : at + 15].splitlines()[0]!r}.",
        message(
            "{advice}Any file can be saved again as UTF-8, or read with its own {encoding}, such "
            "as 'cp1250' for Central Europe or 'cp1251' for Cyrillic.",
            advice=advice,
            encoding=Option("encoding"),
        ),
        code="encoding_unclear",
    )


def _has_row_names(rows: list[tuple[str, ...]], sample: str, sep: str) -> bool:
    """Whether the first line lacks a heading for the rows' names, as R's write.table leaves it.

    A header that lacks its last name has the same shape, and so has a split number in every line.
    So the rows' names must be quoted as R quotes them, or be the numbers from 1.
    """
    if len(rows) < 2 or not all(rows[0]) or {len(row) for row in rows[1:]} != {len(rows[0]) + 1}:
        return False
    names, lines = [row[0] for row in rows[1:]], sample.splitlines()
    if len(set(names)) < len(names) or not any(row[-1] for row in rows[1:]):
        return False
    quoted = lines[0].startswith('"') and lines[1].startswith(f'"{names[0]}"{sep}')
    quoted = quoted and not _ALL_QUOTED.fullmatch(lines[1])  # R quotes no other number.
    if sep == " " or (quoted and names[0].isdecimal()):
        return True
    if sep == "," and all(map(_has_split_number, rows[1:])):
        return False
    # The numbers from 1 could belong under a first heading such as "Claim No", before an amount.
    second = [row[1] for row in rows[1:]]
    figures = second != names and all(re.fullmatch("[0-9.,]+", cell) for cell in second)
    claimed = figures and re.search(r"\b(?:id|no|nr|num|number|ref|claim)\b", words(rows[0][0]))
    return quoted or (names == [str(n + 1) for n in range(len(names))] and not claimed)


def _without_empty_ends(rows: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Cut the empty columns at the right. One stray cell makes Excel write thousands of them."""
    used = (j + 1 for row in rows for j, cell in enumerate(row) if cell)
    width = max(used, default=0) + _SPARE_COLUMNS
    return [row[:width] for row in rows]


def _separator(sample: str, wanted: Sequence[Wanted]) -> str:
    def merit(sep: str) -> tuple[tuple[int, int], int]:
        rows = _without_empty_ends(list(islice(_reader(sample, sep), HEADER_ROWS)))
        best = likeliest(rows, wanted)
        return best.merit, len(best.header.names)

    if single := _ONE_COLUMN.match(sample):
        return single[1]
    return max([" ", *_SEPARATORS] if _SPACED.match(sample) else _SEPARATORS, key=merit)


def _reader(text: str, sep: str) -> Any:
    # StringIO would take four bytes for each character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="")
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def _records(text: str, sep: str) -> Iterator[Record]:
    """Yield the rows that have fields, each with the line on which it starts."""
    # The last line shows whether a quote was left open: it must arrive as a row of its own.
    reader = _reader(text + "\n\n", sep)
    line, row = 1, []
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, sep):
                break
            if row:
                start = line
                yield start, tuple(row)
            line = reader.line_num + 1
        else:
            if not row:
                return
            line = start
    except csv.Error:
        if '"' not in text:  # Otherwise it is an open quote that made a field too long.
            most = csv.field_size_limit()
            raise InputError(
                "path",
                f"Line {line} has a field of over {most:,} characters.",
                "If the file is not a table of text, save it as CSV, Excel or Parquet.",
            ) from None
    raise InputError(
        "path",
        f"The quote that opens in line {line} does not close there, and takes in the rows that "
        "follow.",
        "Close or remove it. If the file is not text, save it as CSV, Excel or Parquet.",
    )


def _swallows_rows(row: list[str], sep: str) -> bool:
    """Tell rows caught between two stray quotes from a note with line breaks."""
    separators = re.compile(rf"{re.escape(sep)}(?! )")
    return any(
        re.search(r"[\r\n]", cell)
        and re.search(r"\d", cell)
        and len(separators.findall(cell)) >= max(len(row) - 1, 1)
        for cell in row
    )


def _chunk(records: list[Record], width: int) -> pd.DataFrame:
    index = pd.Index([line for line, _ in records], name="line", dtype=np.int64)
    rows = [row for _, row in records]
    columns = list(islice(zip_longest(*rows, fillvalue=""), width))
    columns += [("",) * len(rows)] * (width - len(columns))
    cells = [pd.Series(column, index, dtype=TEXT).str.strip(PADDING) for column in columns]
    table = pd.DataFrame(dict(enumerate(cells)))
    table["fields"] = fields = np.array([len(row) for row in rows], dtype=np.int64)
    overflow = fields > width
    overflow[overflow] = [bool("".join(r[width:]).strip(PADDING)) for r in rows if len(r) > width]
    table["overflow"] = overflow
    return table


def _has_split_number(row: Sequence[str]) -> bool:
    """Whether two neighbouring fields could be the halves of one number."""
    return any(
        re.fullmatch(left, a) and re.fullmatch(right, b)
        for a, b in pairwise(row)
        for left, right in (_THOUSANDS, _DECIMALS)
    )


def check_fields(
    cells: pd.DataFrame, fields: pd.Series, wanted: list[str], sep: str | None
) -> None:
    """Refuse the lines in which a field may have moved into or out of a wanted column."""
    names, counts, filled = list(cells.columns), fields.to_numpy(), ~blank(cells)
    places = [names.index(name) for name in wanted]
    named = np.flatnonzero(~is_unnamed(cells.columns)).max(initial=-1) + 1
    reach = filled.shape[1] - filled[:, ::-1].argmax(axis=1)
    short, may_split = counts < named, sep == "," and len(np.unique(reach)) > 1
    if not (short.any() or may_split):
        return
    kinds = filled.astype(np.int8)
    for j, (_, column) in enumerate(cells.items()):
        kinds[:, j] += matches(column, rf"{_BEFORE}[0-9][0-9.,'’ ]*(?:[eE][-+][0-9]+)?{_AFTER}")
        kinds[:, j] += matches(column, "0[0-9][0-9.]*")
    unclear = _unclear_short_lines(kinds, counts, short, max(places) + 1) if short.any() else short
    # Beside a few broken lines, every whole one would seem to reach too far.
    may_split = may_split and (not unclear.any() or short.mean() > 0.5)
    if may_split and (split := _split_numbers(cells, kinds, counts, reach, places)):
        refuse(
            "split_number",
            "path",
            f"A number may be split at its own comma in {where(cells.index[sorted(split)])}: "
            f"{split[min(split)]!r} is one number or two fields.",
            f"If it is one number, put quotes around it. If not, {_AS_IT_STANDS}.",
        )
    if unclear.any():
        refuse(
            "short_lines",
            "path",
            f"There are fewer fields than columns in {where(cells.index[unclear])}, and it is "
            "unclear which are missing.",
            "See whether the file was cut off, and give each empty cell its separator. If only "
            f"the last cells are missing, you can instead {_AS_IT_STANDS}.",
        )


def _count_kinds(kinds: np.ndarray) -> np.ndarray:
    """Count the cells by column and kind."""
    return np.array([np.bincount(column, minlength=_LEADING_ZERO + 1) for column in kinds.T])


def _unclear_short_lines(
    kinds: np.ndarray, counts: np.ndarray, short: np.ndarray, needed: int
) -> np.ndarray:
    """Mark the short lines that may lack more than their last blanks.

    A short line is clear if it reaches the `needed` columns, the columns that it lacks are blank
    in other lines too, and its cells fit where they stand but would not fit further right.
    """
    kinds, width = np.minimum(kinds, _NUMBER), kinds.shape[1]
    seen = _count_kinds(kinds)
    # A column's kinds are those of the whole lines, and those that are common in the short ones.
    fits = _count_kinds(kinds[~short]) > 0
    fits |= (seen > 1) & (2 * seen > len(kinds))
    fits[:, _BLANK] = seen[:, _BLANK] > 1
    lines, lengths = kinds[short], counts[short]
    unclear = (lengths < needed) | ~fits[np.arange(width), lines].all(axis=1)
    for shift in range(1, width - max(lengths.min(), needed) + 1):
        # The smallest change to the needed columns moves the last of them, and all that follows.
        moved, places = lines[:, needed - 1 : -shift], np.arange(needed - 1 + shift, width)
        room = lengths + shift <= width
        fitting = (fits[places, moved] | (moved == _BLANK)).all(axis=1)
        unclear |= room & fitting
    found = short.copy()
    found[short] = unclear
    return found


def _split_numbers(
    cells: pd.DataFrame, kinds: np.ndarray, counts: np.ndarray, reach: np.ndarray, wanted: list[int]
) -> dict[int, str]:
    """Find the numbers split at their own comma, where empty last columns left room for it.

    Two small numbers side by side prove nothing. The line must also reach further than most, and
    have more fields than they do, or a kind of cell that they never have in that column.
    """
    columns = [column for _, column in cells.items()]
    found: dict[int, str] = {}
    for j in range(min(len(columns) - 1, max(wanted) + 1)):
        for left, right in (_THOUSANDS, _DECIMALS):
            pair = (kinds[:, j : j + 2] >= _NUMBER).all(axis=1)
            pair[pair] = matches(columns[j][pair], left) & matches(columns[j + 1][pair], right)
            if pair.all() or not pair.any():
                continue
            odd = counts > np.median(counts[~pair])
            # A column of numbers may be blank in most lines, and is then often one of small ones.
            rare = (left, right) == _THOUSANDS or (
                pair.sum() == 1 and matches(columns[j + 1][pair], "[0-9]{2}").all()
            )
            seen = _count_kinds(kinds[~pair]) > 0
            for k in range(j + 1, len(columns)):
                if seen[k, _TEXT:].any() or (
                    rare and k == j + 1 and (k not in wanted or pair.sum() == 1)
                ):
                    odd |= (kinds[:, k] != _BLANK) & ~seen[k, kinds[:, k]]
            # Read as one number, it must leave the later cells in columns that suit them.
            later = kinds[:, j + 2 :]
            suits = seen[np.arange(j + 1, len(columns) - 1), later] | (later == _BLANK)
            further = reach > np.median(reach[~pair])
            for row in np.flatnonzero(pair & odd & further & suits.all(axis=1)).tolist():
                # Of several readings, quote the last: an identifier often comes first.
                found[row] = f"{columns[j].iloc[row]},{columns[j + 1].iloc[row]}"
    return found
