"""A report as one HTML file, with its styles and its pictures inside it."""

import base64
import math
from functools import cache
from importlib.resources import files

import numpy as np
from jinja2 import Environment, StrictUndefined, Template

from pymc_bernegger.quoting.report.blocks import Exhibit, Picture, Remarks, Report, Unit
from pymc_bernegger.quoting.report.writing import written

_MOST_ROWS = 25  # of an exhibit, which fit on a printed page. The workbook has the others.
# So many characters fit across a sheet of A4: in the usual type, in small type, and in small type
# with the sheet on its side. The page is about as wide on a screen.
_USUAL, _SMALL, _SIDEWAYS = 105, 125, 168
_WIDEST_TEXT, _WIDEST_WORD, _GAP = 30, 9, 2  # in characters; longer texts and headings are wrapped


def _widths(exhibit: Exhibit) -> np.ndarray:
    """Estimate the characters that each column takes."""
    headings = [min(len(heading), _WIDEST_WORD) for heading in exhibit.headings]
    rows = [
        [len(written(x, exhibit.decimals(x))) for x in row] for row in exhibit.entries(_MOST_ROWS)
    ]
    return np.max([headings, *rows], axis=0).clip(max=_WIDEST_TEXT) + _GAP


def _parts(exhibit: Exhibit, room: int) -> list[list[int]]:
    """Share out an exhibit's columns among as few tables as will fit. Each repeats the labels."""
    widths = _widths(exhibit)
    count = math.ceil(widths[1:].sum() / (room - widths[0]))
    return [part.tolist() for part in np.array_split(np.arange(1, len(widths)), count)]


def _is_dense(exhibit: Exhibit) -> bool:
    return _widths(exhibit).sum() > _USUAL


def _embedded(picture: Picture) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.drawn('svg')).decode()}"


@cache
def _template() -> Template:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"written": written, "embedded": _embedded, "parts": _parts}
    environment.tests["dense"] = _is_dense
    for kind in (Exhibit, Picture, Remarks):
        environment.tests[kind.__name__.lower()] = lambda block, kind=kind: isinstance(block, kind)
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))


def page_of(report: Report) -> bytes:
    """Give the page's file. If the first screen needs it, the page is wide and prints sideways."""
    first = (x for x in report.sections[0].blocks if isinstance(x, Exhibit))
    is_wide = any(_widths(x).sum() > _SMALL for x in first)
    text = _template().render(
        report=report,
        is_wide=is_wide,
        most_rows=_MOST_ROWS,
        room=_SIDEWAYS if is_wide else _SMALL,
        text=Unit.TEXT,
    )
    return text.encode("utf-8", "replace")
