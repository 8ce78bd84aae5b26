"""What a person sees: money, tables in a notebook, and progress."""

import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape
from threading import RLock
from typing import Any, TextIO

import numpy as np
import pandas as pd
from tqdm import tqdm

_PATIENCE = 2.0  # seconds before progress is shown
_LONGEST_LINE = 110  # characters that a terminal can be expected to show
_QUIET = ContextVar("quiet", default=False)


def money(amount: float) -> str:
    """Write an amount in whole units, or to four digits if it is small."""
    if np.isnan(amount):
        return ""
    if np.isinf(amount):
        return "infinite"
    return f"{amount:,.0f}" if 999.95 <= abs(amount) < 1e16 else f"{amount:.4g}"


def printable(text: str) -> str:
    """Escape the characters that a terminal would obey, apart from the ends of lines."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)


def text_table(table: pd.DataFrame) -> str:
    """Lay out a table of text whose columns have headings of several lines.

    Columns that would make a line too long go on in a further block, under the rows' labels again.
    """
    # pandas would crowd the headings and align them to the left, so they go in as rows.
    labels = [""] * table.columns.nlevels + list(table.index)
    rows = pd.DataFrame([*zip(*table.columns, strict=True), *table.to_numpy()], labels)
    text = rows.to_string(header=False, line_width=_LONGEST_LINE)
    return "\n".join(line.rstrip() for line in text.splitlines())


def html_table(
    rows: Iterable[Sequence[Any]],
    head: Sequence[str] = (),
    *,
    title: str = "",
    notes: Iterable[str] = (),
    align: str = "right",
    marked: Collection[int] = (),
) -> str:
    """Make a table whose first column labels the rows. Whatever the text holds, it stays text."""

    def line(cells: Sequence[Any], tag: str, shade: bool = False) -> str:
        label, *rest = (escape(str(cell)).replace("\n", "<br>") for cell in cells)
        style = ' style="background: rgba(213, 94, 0, 0.18)"' if shade else ""
        entries = "".join(f'<{tag} style="text-align: {align}">{cell}</{tag}>' for cell in rest)
        return (
            f'<tr{style}><th style="text-align: left; white-space: pre">{label}</th>{entries}</tr>'
        )

    top = f"<p><strong>{escape(title)}</strong></p>" if title else ""
    header = f"<thead>{line(head, 'th')}</thead>" if head else ""
    body = "".join(line(row, "td", place in marked) for place, row in enumerate(rows))
    text = "".join(f"<p>{escape(note)}</p>" for note in notes)
    # A notebook would typeset what lies between two dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{top}<table class="dataframe">{header}'
        f"<tbody>{body}</tbody></table>{text}</div>"
    )


class _Bar(tqdm):
    """A progress bar that starts no thread and no semaphore, which a worker process could leak."""

    monitor_interval = 0
    _lock = RLock()


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    """Give a context in which `track` shows nothing, unless that is `wanted`."""
    before = _QUIET.get()
    _QUIET.set(before or not wanted)
    try:
        yield
    finally:
        _QUIET.set(before)


def track[T](steps: Sequence[T], label: str) -> Iterator[T]:
    """Yield the steps, and show how far they are if they take long. A loop within stays quiet."""
    if len(steps) < 2 or _QUIET.get() or (screen := _screen()) is None:
        yield from steps
        return
    with showing_progress(False):
        yield from _Bar(steps, desc=label, file=screen, delay=_PATIENCE, leave=False)


def _screen() -> TextIO | None:
    """Give the stream that a person is watching, or None where the output goes to a log."""
    if type(sys.stdout).__module__.startswith("ipykernel"):
        return sys.stdout  # A notebook shows stderr as an alarm.
    return sys.stderr if sys.stderr and sys.stderr.isatty() else None
