"""What a row's cells say of it: words for a total, and the marks of a row of data."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pymc_bernegger.data.tables.cells import matches, may_hold_text, text_of
from pymc_bernegger.data.tables.names import tidy
from pymc_bernegger.data.tables.years import year_of

_TOTAL = (
    r"(?:(?:grand|sub|sous|overall)[- ]?)?(?:total[eist]?|totales|totaux|totaal|totaalbedrag)"
    r"|total g[ée]n[ée]ral|totale (?:generale|complessivo)|eindtotaal|sum|summ[ae]|somm[ae]|s[ou]ma"
    r"|(?:gesamt|zwischen|end|teil)(?:summe|ergebnis|betrag|total)|(?:ins)?gesamt|ergebnis|delsumma"
    r"|i alt|yhteensä|razem|ogółem|celkem|spolu|összesen|ukupno|(?:genel |ara )?toplam|jumlah"
    r"|итого|всего|разом|σύνολο|合计|合計|总计|總計|総計|小计|小計|합계|소계|المجموع|Σ|∑"
)
_STATISTIC = (
    r"average|avg|mean|median|count|min|max|minimum|maximum|mittelwert|durchschnitt|anzahl"
    r"|moyenne|media|promedio|gemiddelde"
)
_EDGE = r"[-\s:.,()*=_]"
_TOTAL_LOSS = r"(?i).*(?:total[- ]loss|perte totale|p[ée]rdida total|perd(?:it)?a total).*"
_PARTIAL = r"(?i)(?:partial|partiel|parcial|parzial|teil|gedeeltelijk)\w*"
# What a pivot table calls its margin. It is a word for total only where it leads the last row.
_ALL = r"all|alle|tous|tout|todos|tutti|overall|combined|portfolio|all (?:bands|classes|years)"
_PEERS = 50  # rows that are enough to show what a column's entries look like
_USUAL = 0.75  # the share of them that must look alike


@dataclass(frozen=True, eq=False)
class Wording:
    """Masks of the rows that have a telling word in some cell.

    Attributes
    ----------
    label : a word for total, and nothing else
    leading : such a label in the row's first filled cell
    mention : a word for total among others
    statistic : the name of a statistic, or of a pivot table's margin
    """

    label: np.ndarray
    leading: np.ndarray
    mention: np.ndarray
    statistic: np.ndarray

    @classmethod
    def of(cls, table: pd.DataFrame, small: np.ndarray, blanks: np.ndarray) -> Self:
        """Search the cells. `small` marks the rows whose amount is too small for a sum."""
        marks = np.zeros((4, len(table)), dtype=bool)
        first = blanks.argmin(axis=1)
        for j, (_, column) in enumerate(table.items()):
            if not may_hold_text(column):
                continue
            cells = text_of(column)
            if len(cells) > 2 and first[-1] == j and re.fullmatch(f"(?i){_ALL}", cells.iloc[-1]):
                marks[3, -1] = cells.iloc[-2] != cells.iloc[-1]
            at = np.flatnonzero(matches(cells, f"(?is).*(?:{_TOTAL}|{_STATISTIC}).*"))
            if not len(at):
                continue
            text = cells.iloc[at]
            label = matches(text, f"(?i){_EDGE}*(?:{_TOTAL}){_EDGE}*")
            # "Total" is a kind of loss beside "Partial", or if it recurs on small amounts.
            bare_word = matches(text, "(?i)total[e]?|totaal")
            recurs = bare_word.sum() > 1 and (bare_word & small[at]).any()
            if recurs or matches(cells, _PARTIAL).any():
                label &= ~bare_word
            mention = matches(text, f"(?is)(?:.*{_EDGE})?(?:{_TOTAL})(?:{_EDGE}.*)?")
            mention &= ~bare_word & ~matches(text, _TOTAL_LOSS)
            statistic = matches(text, f"(?i)(?:{_STATISTIC}){_EDGE}*")
            # "Average" as a grade, or "Max" as a name, recurs too.
            statistic[statistic] = ~text[statistic].duplicated(keep=False).to_numpy()
            marks[:, at] |= [label, label & (first[at] == j), mention, statistic]
        return cls(*marks)

    @property
    def any(self) -> np.ndarray:
        """The rows that have any of these words."""
        return self.label | self.mention | self.statistic


def has_own_code(labels: pd.DataFrame, rows: np.ndarray) -> np.ndarray:
    """Mark those of `rows` that have a code like the other rows', such as A7, which none shares."""
    own = np.zeros(len(labels), dtype=bool)
    for _, column in labels.items() if rows.any() else ():
        shape = _usual_shape(column, ~rows)
        if "a" in shape and "9" in shape:
            text = text_of(column)
            like = rows.copy()
            like[rows] = [_shape(cell) == shape for cell in text[rows]]
            if like.any():
                own |= like & ~text.duplicated(keep=False).to_numpy()
    return own


def is_identified(labels: pd.DataFrame, row: int) -> bool:
    """Whether the other rows have a number, a year or a date, and this row has each of them too."""
    others = np.arange(len(labels)) != row
    alike = [
        _shape(column.iloc[row]) == shape
        for _, column in labels.items()
        if "9" in (shape := _usual_shape(column, others))
    ]
    return bool(alike) and all(alike)


def _usual_shape(column: pd.Series, rows: np.ndarray) -> str:
    peers = column.iloc[np.flatnonzero(rows)[:_PEERS]]
    shapes = [_shape(cell) for cell in peers]
    usual = max(shapes, key=shapes.count, default="")
    # Whole numbers that recur are more likely terms or counts than the rows' numbers.
    if usual == "9" and len(set(map(tidy, peers))) < len(peers):
        return ""
    return usual if shapes.count(usual) >= _USUAL * len(shapes) else ""


def _shape(cell: object) -> str:
    """Give the pattern of a cell, such as "a-9" for "CL-104". A figure has none."""
    text = tidy(cell)
    if text.isdecimal():
        return "9999" if year_of(text) else "9"
    if re.fullmatch(r"(?:\W*|[A-Z]{3} )[\d.,' ]*(?:\W*| [A-Z]{3})", text) and not year_of(text):
        return ""
    return re.sub(r"\d+", "9", re.sub(r"[^\W\d]+", "a", text))
