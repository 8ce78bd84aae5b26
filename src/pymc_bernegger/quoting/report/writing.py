"""An exhibit's values as a person reads them, for the page, a terminal and a notebook."""

import math
import textwrap
from collections.abc import Iterable

import pandas as pd

from pymc_bernegger._base.display import html_table, text_table
from pymc_bernegger.quoting.report.blocks import Entry, Exhibit, Unit

_MOST_DECIMALS = 4  # of a percentage
_HEADING_WIDTH, _NOTE_WIDTH = 21, 100  # in characters


def _percent(share: float, decimals: int | None) -> str:
    """Write a share, and never round a chance to none or to a certainty."""
    if decimals is None:
        decimals = 2 if 0 < share < 0.1 else 1
    decimals = min(max(decimals, 0), _MOST_DECIMALS)
    step = 0.01 / 10**decimals
    if 0 < share < step / 2:
        return f"<{step:.{decimals}%}"
    if not decimals and 1 - step / 2 < share < 1:
        return f">{1 - step:.0%}"
    return f"{share:,.{decimals}%}"


def written(entry: Entry, decimals: int | None = None) -> str:
    """Write a value in its unit. One that is not known is a dash.

    Examples
    --------
    >>> written(Entry(2_075_051.0, Unit.MONEY), -4), written(Entry(0.002, Unit.PERCENT), 0)
    ('2,080,000', '<1%')
    """
    value = entry.value
    match entry.unit:
        case Unit.TEXT:
            return str(value)
        case Unit.DATE:
            return f"{value:%Y-%m-%d}"
        case _ if not math.isfinite(value):
            return "–" if math.isnan(value) else "unlimited"
        case Unit.MONEY:
            text = f"{round(value, decimals or 0):z,.{max(decimals or 0, 0)}f}"
        case Unit.PERCENT:
            text = _percent(value + 0.0, decimals)
        case Unit.CHANGE:
            text = f"{value:+z.0%}"
        case Unit.NUMBER:
            text = f"{value:,.0f}" if value >= 100 else f"{value:z.3g}"
        case Unit.RATIO:
            text = f"{value:z.2f}"
        case Unit.FACTOR:
            text = f"{value:.4f}"
        case Unit.YEAR:
            text = f"{value:.0f}"
    return f"−{text[1:]}" if text.startswith("-") else text


def _rows(exhibit: Exhibit) -> list[list[str]]:
    return [
        [written(entry, exhibit.decimals(entry)) for entry in row]
        for row in exhibit.entries(len(exhibit.rows))
    ]


def as_text(title: str, exhibit: Exhibit, notes: Iterable[str]) -> str:
    """Write an exhibit for a terminal, with some notes beneath it."""
    heads = [
        [line for part in heading.split("\n") for line in textwrap.wrap(part, _HEADING_WIDTH)]
        for heading in exhibit.headings[1:]
    ]
    depth = max(map(len, heads))
    columns = pd.MultiIndex.from_tuples([(*x, *[""] * (depth - len(x))) for x in heads])
    # Not every terminal has the page's minus sign and dash.
    plain = str.maketrans("−–", "--")
    table = pd.DataFrame([[x.translate(plain) for x in row] for row in _rows(exhibit)]).set_index(0)
    remarks = (textwrap.fill(f"- {x}", _NOTE_WIDTH, subsequent_indent="  ") for x in notes)
    return "\n".join([title, exhibit.title, text_table(table.set_axis(columns, axis=1)), *remarks])


def as_html(title: str, exhibit: Exhibit, notes: Iterable[str]) -> str:
    """Write the same for a notebook."""
    head = [exhibit.title, *exhibit.headings[1:]]
    return html_table(_rows(exhibit), head, title=title, notes=notes)
