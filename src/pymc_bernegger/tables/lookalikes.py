"""Columns that look like a policy's terms under another name."""

import re
import unicodedata
from collections.abc import Collection, Iterator

import pandas as pd

_NAMES = {
    "deductible": (
        r"deduct|deduci|dedut|excess|retention|attach|franchi[sg]|franqui|selbstbe|eigen ?risico"
        r"|selvrisiko|sjalvrisk|egenandel|priorit(?:y|at|e)\b|underlying"
        r"|\b(?:deds?|xs|sir|sb|retn|retained)\b"
    ),
    "limit": (
        r"limit(?!ed|er)|haftung|hochstentsch|plafond|massimale|first loss"
        r"|\bmax(?:imum)? ?(?:pay|indemn|cover|liab)|\b(?:lim|lmt|cap|lol|cover|coverage)\b"
    ),
    "share": r"co ?insurance|participation|(?:signed|written) line|^(?:our )?share(?: pct)?$",
}


def lookalikes(frame: pd.DataFrame, used: Collection[object]) -> Iterator[tuple[object, str]]:
    """Yield each unused column that may hold a deductible, a limit or a share, and which."""
    for label, column in frame.items():
        words = _words(str(label))
        term = next((term for term, names in _NAMES.items() if re.search(names, words)), None)
        if term and label not in used and _has_figures(column):
            yield label, term


def _words(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", plain)).lower()


def _has_figures(column: pd.Series) -> bool:
    """Words alone, as in a column "limit type", are no term, and zeros change nothing."""
    return any(re.search("[1-9]", str(cell)) for cell in column.dropna())
