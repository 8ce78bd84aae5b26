"""What a person sees: money, tables in a notebook, and progress."""

import sys
import time
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextvars import ContextVar
from html import escape
from typing import Any

import numpy as np
import pandas as pd

_PATIENCE, _INTERVAL = 2.0, 0.5  # seconds before progress is shown, and between its updates
_LONGEST_LINE = 110  # characters that a terminal can be expected to show
_TRACKING = ContextVar("tracking", default=False)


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
    labels = [*[""] * table.columns.nlevels, *table.index]
    margin = [label.ljust(max(map(len, labels))) for label in labels]
    blocks = [margin]
    for position, heading in enumerate(table.columns):
        entries = [*heading, *table.iloc[:, position]]
        width = max(map(len, entries)) + 2
        if len(blocks[-1][0]) + width > _LONGEST_LINE and blocks[-1] is not margin:
            blocks.append(margin)
        blocks[-1] = [line + x.rjust(width) for line, x in zip(blocks[-1], entries, strict=True)]
    return "\n\n".join("\n".join(map(str.rstrip, block)) for block in blocks)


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


class _Bar:
    """One line in a notebook or a terminal, and nothing in a log."""

    def __init__(self) -> None:
        shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
        self.in_notebook, self.shown = hasattr(shell, "kernel"), ""
        self.handle: Any = None

    def show(self, text: str) -> None:
        if self.in_notebook:
            from IPython.display import DisplayHandle

            first, self.handle = self.handle is None, self.handle or DisplayHandle()
            (self.handle.display if first else self.handle.update)({"text/html": text}, raw=True)
        elif sys.stderr is not None and sys.stderr.isatty():
            print(
                f"\r{text:{len(self.shown)}}", end="" if text else "\r", file=sys.stderr, flush=True
            )
        self.shown = text


def track[T](steps: Sequence[T], label: str) -> Iterator[T]:
    """Yield the steps, and show how far they are if they take long. A loop within stays quiet."""
    if len(steps) < 2 or _TRACKING.get():
        yield from steps
        return
    bar, due = _Bar(), time.monotonic() + _PATIENCE
    _TRACKING.set(True)
    try:
        for done, step in enumerate(steps):
            if (now := time.monotonic()) >= due:
                bar.show(f"{label}: {done / len(steps):.0%}")
                due = now + _INTERVAL
            yield step
    finally:
        _TRACKING.set(False)
        if bar.shown:
            bar.show("")
