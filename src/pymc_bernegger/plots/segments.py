"""Cutting the claims of a plot by a column, and drawing each segment in a colour of its own."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.modelling.check.cells import column_groups, size_bands
from pymc_bernegger.plots import style

# Beyond the usual six looks, four of Tol's dark colours. More lines could not be told apart.
_MORE_COLOURS = ("#332288", "#882255", "#999933", "#555555")
_COLOURS = (*(style.look(i)["color"] for i in range(6)), *_MORE_COLOURS)


class Segment(NamedTuple):
    """Some rows of the claims, their number of claims, and how the plot shows them."""

    label: str
    rows: np.ndarray
    claims: int
    colour: str

    def draw_fits(self, ax: Axes, x: np.ndarray, lines: Sequence[np.ndarray]) -> None:
        """Draw a line for each fit, told apart by its dashes."""
        for i, y in enumerate(lines):
            dashes = style.look(i)["linestyle"]
            ax.plot(x, y, color=self.colour, linestyle=dashes, label=self.label, zorder=3)

    def entry(self, remark: str = "") -> tuple[Artist, str]:
        """Give its entry in the legend."""
        count = f"{self.claims:,} claim{'' if self.claims == 1 else 's'}"
        return Patch(color=self.colour), f"{self.label}: {count}{remark}"


def segments_of(claims: Claims, by: Any) -> list[Segment]:
    """Cut the claims as the check does. If that gives too many segments, pool the smallest."""
    if not isinstance(by, str):
        raise TypeError(f"by must be the name of one column of the claims' table, not {by!r}.")
    is_column = claims.data is not None and named(claims.data.columns, by)
    if by == "mpl" and claims.mpl is not None and not is_column:
        groups = list(size_bands(claims).items()) or [("one mpl", np.arange(len(claims)))]
    else:
        groups = list(column_groups(claims, by).items())
    if len(groups) > len(_COLOURS):
        order = np.argsort([-claims.weight[rows].sum() for _, rows in groups], kind="stable")
        kept, rest = np.split(order, [len(_COLOURS) - 1])
        pooled = np.sort(np.concatenate([groups[i][1] for i in rest]))
        groups = [*(groups[i] for i in np.sort(kept)), (f"{by} (all others)", pooled)]
    return [
        Segment(style.literal(label), rows, int(claims.weight[rows].sum()), colour)
        for (label, rows), colour in zip(groups, _COLOURS, strict=False)
    ]


def fit_entries(labels: Sequence[str]) -> list[tuple[Artist, str]]:
    """Give the legend's entries for the lines of `Segment.draw_fits`."""
    return [
        (Line2D([], [], color="0.3", linestyle=style.look(i)["linestyle"]), label)
        for i, label in enumerate(labels)
    ]
