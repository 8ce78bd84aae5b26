"""A report as one HTML file, with its styles and its pictures inside it."""

import base64
import math
import re
from functools import cache
from importlib.resources import files

from jinja2 import Environment, StrictUndefined, Template

from pymc_bernegger.quoting.report.blocks import Entry, Exhibit, Picture, Remarks, Report, Unit

_MOST_ROWS = 35  # of an exhibit, which fill a printed page. The workbook has the others.
_LEAST_SHARE = 1e-4  # a smaller one that is not 0 is written as below this


def _percent(share: float) -> str:
    if 0 < share < _LEAST_SHARE:
        return f"<{_LEAST_SHARE:.2%}"
    return f"{share:.2%}" if 0 < share < 0.1 else f"{share:.1%}"


def _written(entry: Entry, decimals: int = 0) -> str:
    """Write a value in its unit. One that is not known is a dash."""
    value, unit = entry.value, entry.unit
    if unit is Unit.TEXT:
        return str(value)
    if unit is Unit.DATE:
        return f"{value:%Y-%m-%d}"
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "unlimited"
    writers = {
        Unit.MONEY: lambda x: f"{x:z,.{decimals}f}",
        Unit.PERCENT: _percent,
        Unit.CHANGE: "{:+z.0%}".format,
        Unit.NUMBER: lambda x: f"{x:,.0f}" if x >= 100 else f"{x:.3g}",
        Unit.RATIO: "{:.2f}".format,
        Unit.YEAR: "{:.0f}".format,
    }
    return re.sub("^-", "−", writers[unit](value + 0.0))


def _embedded(picture: Picture) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(picture.drawn('svg')).decode()}"


@cache
def _template() -> Template:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"written": _written, "embedded": _embedded}
    for kind in (Exhibit, Picture, Remarks):
        environment.tests[kind.__name__.lower()] = lambda block, kind=kind: isinstance(block, kind)
    return environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))


def page_of(report: Report) -> bytes:
    """Give the page's file."""
    text = _template().render(report=report, most_rows=_MOST_ROWS, text=Unit.TEXT)
    return text.encode("utf-8", "replace")
