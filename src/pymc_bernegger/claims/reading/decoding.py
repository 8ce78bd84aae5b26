"""From a text file's bytes to its characters."""

import codecs
import re
from collections.abc import Sequence

from pymc_bernegger.claims.reading.cells import warn
from pymc_bernegger.claims.reading.header import key

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 850)),
    *("mac-roman", "cp932", "gb18030", "cp949", "cp950"),
)
# Signs that belong to numbers, and so say nothing against the Western code page.
_BEYOND_SIGNS = re.compile(r"[^\x00-\x7f\xa0€’–£]|£[^\W\d]")


def decode(raw: bytes, encoding: str | None, wanted: Sequence[str]) -> str:
    """Decode by the byte-order mark, else `encoding`, else Unicode, else a code page."""
    for mark, marked in _MARKS.items():
        if raw.startswith(mark):
            return _strictly(raw[len(mark) :], marked)
    if encoding is not None:
        return _strictly(raw, encoding)
    even, odd = raw[:2000:2].count(0), raw[1:2000:2].count(0)
    if abs(even - odd) > len(raw[:2000]) / 8:
        return _strictly(raw, "utf-16-be" if even > odd else "utf-16-le")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return _by_code_page(raw, wanted)


def _strictly(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known. An example is 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"Line {line} is not valid {encoding} text. Pass the file's encoding=, or save it "
            "again as UTF-8."
        ) from None


def _by_code_page(raw: bytes, wanted: Sequence[str]) -> str:
    """Take the first code page in which the wanted names appear, and say so."""

    def names_found(page: str) -> int:
        head = key(raw[:20_000].decode(page, "replace"))
        return sum(key(name) in head for name in wanted)

    page = max(_CODE_PAGES, key=names_found)
    text = _strictly(raw, page)
    if doubt := _BEYOND_SIGNS.search(text):
        start = doubt.start()
        line = text.count("\n", 0, start) + 1
        warn(
            f"The file is not UTF-8, and was read as {page}: line {line} has "
            f"{text[max(start - 10, 0) : start + 15]!r}. Pass encoding={page!r} if that looks "
            "right, or else the file's own encoding."
        )
    return text
