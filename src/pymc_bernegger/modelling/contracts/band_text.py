"""A profile's bands as brokers write them: "1,000,001 - 5,000,000", "1-5m" or "over 20m".

Each figure in a text is replaced by "#", and what remains must be one of the known wordings. So a
word that is not understood is never passed over.
"""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.tables.names import tidy
from pymc_bernegger.data.tables.numbers import UNIT
from pymc_bernegger.data.tables.unit_phrases import SIGN
from pymc_bernegger.modelling.contracts.slips import read_amount

MOST_BANDS = 200
"""A longer profile lists single risks, or bands so narrow that they are as good as that."""

_LONGEST = 100  # characters of a band
_SCALES = {
    1e3: "k|tsd|thousand",
    1e6: "m|mm|mn|mio|mill?|mln|million(?:s|en)?|millones|milioni",
    1e9: "b|bn|mrd|billions?|milliard(?:s|en)?",
}
_FIGURE = re.compile(
    rf"(\d+(?:[.,']\d+| \d{{3}}(?!\d))*)(?: ?({'|'.join(_SCALES.values())})(?![a-z])\.?)?"
)
# A currency's code is in capitals. It is no "TOP" or "ALL", which are likelier words.
_CURRENCY = re.compile(rf"(?<![A-Z])(?!TOP|ALL)(?:{UNIT})(?![A-Za-z])(?<!%)|(?i:{SIGN}(?![a-z]))")
_LABEL = re.compile(r"^(?:(?:band )?(?:\d\d?|[a-z])(?:[:)]|\. )|band \w\w? -?) ?")
_OVER = (
    r"(?:>=?|≥|over|above|(?:more|greater|higher) than|exceeding|(?:in )?excess of|xs|from|uber|ab"
    r"|von|mehr als|plus de|mas de|desde|oltre|da|de)"
)
_UP_TO = (
    r"(?:<=?|≤|up ?to(?: and including)?|to|under|below|less than|not exceeding|max\.?|bis(?: zu)?"
    r"|unter|jusqu'a|moins de|hasta|fino a|-)"
)
_NO_END = r"(?:above|over|more|up|upwards|higher|greater|open|plus|mehr|max\.?|unlimited|inf|∞|\+)"
_BOTH = re.compile(
    rf"(?:{_OVER}|between)? ?# ?(?:(?:and|but|,|-|<=? ?[a-z]+)? ?{_UP_TO}|and|a) ?#"
    r"|[(\[]#[,;] #[)\]]"
)
_UPPER_ONLY = re.compile(rf"(?:nil )?{_UP_TO} ?#|# (?:or|and|&) (?:less|below|under)")
_LOWER_ONLY = re.compile(
    rf"{_OVER} ?#|{_OVER}? ?# ?(?:-|(?:and|or|&|und|et|y|to|-)? ?{_NO_END})|[(\[]#[,;] inf[)\]]"
)
_ONE_MARK = r"[1-9]\d{0,2}([.,])\d{3}"
_ADJOINING = 0.01  # A band often starts one unit, or one in its last digit, above the one before.
_LEAST_BARE = 1000  # beside bands in "k" or "m", a smaller bound must have lost its own unit


class _Figure(NamedTuple):
    """A bound's digits, and the `scale` that stands behind them, or 0 if none does."""

    digits: str
    scale: float

    def value(self, scale: float, decimal: str | None) -> float:
        """Read the digits at some scale, or give NaN if they are no number."""
        digits = self.digits
        if found := re.fullmatch(_ONE_MARK, digits):
            # A bound has three decimals only if it is in millions.
            is_decimal = found[1] == decimal if decimal else scale >= 1e6
            digits = f"{digits.replace(',', '.')}0" if is_decimal else digits.replace(found[1], "")
        try:
            return round((read_amount(digits, "band") or 0.0) * scale, 2)
        except InputError:
            return np.nan


def _figures_of(cell: Any) -> tuple[_Figure | None, _Figure | None]:
    """Give the lower and the upper bound that a cell states. It has neither if it is no band."""
    text = _CURRENCY.sub(" ", re.sub("[’‘´]", "'", tidy(cell)[: _LONGEST + 1]))
    letters = unicodedata.normalize("NFKD", re.sub("[‐‑‒–—−~]+", "-", text).casefold())
    text = _LABEL.sub("", tidy("".join(x for x in letters if not unicodedata.combining(x))))
    figures = [
        _Figure(digits, sum(x for x in _SCALES if re.fullmatch(_SCALES[x], scale)))
        for digits, scale in _FIGURE.findall(text)
    ]
    wording = _FIGURE.sub("#", text) if "#" not in text else ""
    if _BOTH.fullmatch(wording):
        return figures[0], figures[1]
    if _UPPER_ONLY.fullmatch(wording):
        return None, figures[0]
    return (figures[0] if _LOWER_ONLY.fullmatch(wording) else None), None


def are_bands(cells: pd.Series) -> np.ndarray:
    """Mark the cells that are worded as bands.

    Examples
    --------
    >>> are_bands(pd.Series(["€1m – €5m", "20m+", "Total", "5m", None])).tolist()
    [True, True, False, False, False]
    """
    codes, distinct = pd.factorize(cells.astype(str))
    found = [len(distinct) <= MOST_BANDS and any(_figures_of(cell)) for cell in distinct]
    return np.array([*found, False])[codes]


def _band(
    lower: _Figure | None, upper: _Figure | None, unit: float, decimal: str | None
) -> list[float]:
    """Give a band's bounds, with NaN for one that it does not state."""
    if lower and upper and upper.scale and not lower.scale:
        # In "1-5m" both are millions, whereas "500-1m" and "500,001-1m" take the largest that fits.
        top = upper.value(upper.scale, decimal)
        starts = (lower.value(x, decimal) for x in (1e9, 1e6, 1e3, 1) if x <= upper.scale)
        return [next((start for start in starts if start < top), np.nan), top]
    return [x.value(x.scale or unit, decimal) if x else np.nan for x in (lower, upper)]


def _unmatched(ends: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Keep those of some bands' ends at which no other band has its opposite end."""
    return ends[~np.isclose(ends[:, None], others, _ADJOINING).any(axis=1) & ~np.isnan(ends)]


def _completed(bounds: np.ndarray) -> np.ndarray:
    """Fill in the bounds that bands leave unsaid.

    "Up to 5m" starts at 0, unless a lower band has nothing that follows it, as "up to 1m" would
    have. Likewise "over 1m" is open, unless it is followed by "over 5m".
    """
    lower, upper = bounds.T
    stops, starts = _unmatched(upper, lower), _unmatched(lower, upper)
    filled = bounds.copy()
    for i in np.flatnonzero(np.isnan(lower) & ~np.isnan(upper)):
        filled[i, 0] = stops[stops < upper[i]].max(initial=0.0)
    for i in np.flatnonzero(np.isnan(upper) & ~np.isnan(lower)):
        filled[i, 1] = starts[starts > lower[i] * (1 + _ADJOINING)].min(initial=np.inf)
    return filled


def _bounds(cells: Sequence[Any], unit: float, decimal: str | None, strict: bool) -> np.ndarray:
    figures = [_figures_of(cell) for cell in cells]
    if strict and decimal is None:
        # This refuses millions such as "1,500m", whose mark may group them or start their decimals.
        for x in (x for pair in figures for x in pair if x and (x.scale or unit) >= 1e6):
            if re.fullmatch(_ONE_MARK, x.digits):
                read_amount(f"{x.digits}m", "band")
    bounds = np.array([_band(*pair, unit, decimal) for pair in figures]).reshape(-1, 2)
    is_stated = np.array([[bool(x) for x in pair] for pair in figures], dtype=bool).reshape(-1, 2)
    unread = (is_stated & np.isnan(bounds)).any(axis=1)
    if any(x.scale for pair in figures for x in pair if x):
        largest = np.fmax(*bounds.T)
        unread |= (largest > 0) & (largest < _LEAST_BARE)
    bounds[unread] = np.nan
    return _completed(bounds)


def read_bands(
    cells: pd.Series, unit: float = 1.0, decimal: str | None = None, *, strict: bool = True
) -> np.ndarray:
    """Give each row's lower and upper bound, or NaN for both if its cell is no band.

    `unit` is that of the figures which have none of their own. An open band ends at infinity.
    Unless `strict`, a figure with two readings is given the likelier, to serve as evidence.

    Examples
    --------
    >>> read_bands(pd.Series(["up to 500k", "0,5 - 2 Mio. €", "2.000.001 and over"])).tolist()
    [[0.0, 500000.0], [500000.0, 2000000.0], [2000001.0, inf]]
    """
    codes, distinct = pd.factorize(cells.astype(str))
    if len(distinct) > MOST_BANDS:
        rule = f"{cells.name!r} has {len(distinct):,} bands, and at most {MOST_BANDS} are read."
        raise InputError("band", rule, "Give the bounds in two columns of numbers.")
    return np.vstack([_bounds(list(distinct), unit, decimal, strict), [np.nan, np.nan]])[codes]
