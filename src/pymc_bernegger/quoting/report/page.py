"""A report as one HTML file, with its styles and its pictures inside it."""

import base64
import math
from functools import cache
from importlib.resources import files

import numpy as np
from jinja2 import Environment, StrictUndefined, Template

from pymc_bernegger.quoting.report.blocks import Exhibit, Picture, Remarks, Report, Unit
from pymc_bernegger.quoting.report.writing import written

_MOST_ROWS = 35  # of an exhibit, which fill a printed page. The workbook has the others.
# So many columns of figures fit beside their labels on a sheet of A4, upright and on its side.
_UPRIGHT_COLUMNS, _MOST_COLUMNS = 7, 11


def _parts(exhibit: Exhibit, most: int) -> list[list[int]]:
    """Share out an exhibit's columns evenly among as few tables as will hold them."""
    columns = np.arange(1, len(exhibit.headings))
    return [part.tolist() for part in np.array_split(columns, math.ceil(len(columns) / most))]


def _embedded(picture: Picture) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.drawn('svg')).decode()}"


@cache
def _template() -> Template:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"written": written, "embedded": _embedded, "parts": _parts}
    for kind in (Exhibit, Picture, Remarks):
        environment.tests[kind.__name__.lower()] = lambda block, kind=kind: isinstance(block, kind)
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))


def page_of(report: Report) -> bytes:
    """Give the page's file. If the first screen needs it, the page is wide and prints sideways."""
    first = (x for x in report.sections[0].blocks if isinstance(x, Exhibit))
    is_wide = any(len(x.headings) - 1 > _UPRIGHT_COLUMNS for x in first)
    text = _template().render(
        report=report,
        is_wide=is_wide,
        most_rows=_MOST_ROWS,
        most_columns=_MOST_COLUMNS if is_wide else _UPRIGHT_COLUMNS,
        text=Unit.TEXT,
    )
    return text.encode("utf-8", "replace")
