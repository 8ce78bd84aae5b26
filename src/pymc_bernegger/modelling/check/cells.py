"""Cutting a book into the check's cells: by the size of the payment, and into groups of rows.

It also chooses the narrow bins of the payment in which costs are computed and simulated.
"""

from collections.abc import Hashable, Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from pymc_bernegger._base.display import money
from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.data.claims import Claims, column_of
from pymc_bernegger.data.tables.names import tidy

type Groups = dict[str, np.ndarray]
"""The positions of some rows, by the label of their group."""

# The layers run from the bulk of the claims to the largest 1%, which often carry most of the cost.
_LAYER_QUANTILES = (0.5, 0.9, 0.99)
_QUARTILES = (0.25, 0.5, 0.75)
# A column with more numbers than a year has months is cut at its quartiles. Beyond the commonest
# labels, the rest share a group, so that the table stays readable and the work bounded.
_MOST_NUMBERS, _MOST_LABELS = 12, 100
LEAST_CLAIMS = 10  # in a cell that nobody asked for; fewer could show next to nothing
_LARGEST_YEAR = 9999  # a number up to this is written without a comma

# Bins have edges at these quantiles of the payments, so that they are narrow where claims are.
_BIN_QUANTILES = (0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99, 0.998, 1.0)
_FAR_OUT = _BIN_QUANTILES.index(0.99)  # a layer above this one is far out in the tail
# Far out, a light tail leaves nearly all of a layer's cost just above its attachment. So such an
# attachment is followed by edges at these multiples of it, whose gaps about double.
_JUST_ABOVE = (1.03, 1.1, 1.25, 1.5, 2.0)
_LEAST_EDGE = 1e-3  # of the median edge; bins below that hold no cost worth dividing
_EDGE_IF_ALL_NIL = 1e-6  # of the top; no payment gives a scale then, and any will do
# Wide gaps are filled evenly in the log. This many bins are aimed at, within these bounds on the
# ratio of a bin's ends, for which Gauss's two-point rule follows a power law closely.
_BINS, _LEAST_RATIO, _MOST_RATIO = 36, 1.5, 2.5


class Cell(NamedTuple):
    """The part of each payment between `low` and `high`, in one group of rows or in all of them."""

    label: str
    kind: str
    low: float = 0.0
    high: float = np.inf
    group: int | None = None

    def paid(self, amounts: np.ndarray) -> np.ndarray:
        """Give the part of each amount that lies in the cell."""
        return np.clip(amounts - self.low, 0, self.high - self.low)


WHOLE_BOOK = Cell("whole book", "book")
CROSSED = "column and layer"
"""The kind of a cell that is one layer of one group."""
FORMULA = "formula"
"""The kind of a cell that is all or one layer of a group of a formula's covariate."""


def layer_cell(low: float, high: float) -> Cell:
    """Make the cell of the payments between two amounts."""
    extent = f"{money(low)} to {money(high)}" if high < np.inf else f"above {money(low)}"
    return Cell(f"layer {extent}", "layer", low, high)


def layer_cells(claims: Claims) -> list[Cell]:
    """Cut the payments into layers at some of their quantiles, rounded to three digits.

    Few claims, or heaps of equal amounts, leave fewer layers or none. Each holds some actual cost.
    """
    largest = claims.amount.max()
    quantiles = weighted_quantiles(claims.amount, claims.weight, _LAYER_QUANTILES)
    rounded = {float(f"{edge:.3g}") for edge in quantiles if 0 < edge < largest}
    inner = sorted(edge for edge in rounded if edge < largest)
    return [layer_cell(*ends) for ends in pairwise([0.0, *inner, np.inf])] if inner else []


def layers_of_a_group(standard: Sequence[Cell]) -> list[Cell]:
    """Give the standard layers, and the tail above the attachment of each but the first.

    A group whose tail is too light shows best in all that lies above an amount.
    """
    layers = [cell for cell in standard if cell.kind == "layer"]
    return list(dict.fromkeys([*layers, *(layer_cell(cell.low, np.inf) for cell in layers[1:])]))


def bin_edges(claims: Claims, needed: np.ndarray) -> np.ndarray:
    """Add to the `needed` edges, so that bins are narrow where claims are, and nowhere wide."""
    paid, top = claims.amount > 0, needed.max()
    quantiles = np.array([top * _EDGE_IF_ALL_NIL])
    if paid.any():
        quantiles = weighted_quantiles(claims.amount[paid], claims.weight[paid], _BIN_QUANTILES)
    quantiles = np.maximum(quantiles, _LEAST_EDGE * np.median(quantiles))
    far_out = needed[needed > quantiles[min(_FAR_OUT, len(quantiles) - 1)]]
    edges = np.unique(
        np.minimum(np.r_[needed, quantiles, np.outer(far_out, _JUST_ABOVE).ravel()], top)
    )
    logs = np.log(edges[edges > 0])
    widest = np.clip(np.ptp(logs) / _BINS, np.log(_LEAST_RATIO), np.log(_MOST_RATIO))
    filling = [np.linspace(a, b, int((b - a) / widest) + 2)[1:-1] for a, b in pairwise(logs)]
    return np.unique(np.concatenate([[0.0], edges, *map(np.exp, filling)]))


def size_bands(claims: Claims) -> Groups:
    """Group the rows by the quartiles of the mpl, if it varies."""
    if (mpl := claims.mpl) is None or np.ptp(mpl) == 0:
        return {}
    bands = _by_quartile(mpl, claims.weight)
    return _labelled("mpl", [(_range(money(mpl[b].min()), money(mpl[b].max())), b) for b in bands])


def column_groups(claims: Claims, name: Hashable) -> Groups:
    """Group the rows by the column of their table that a user's ``by=`` names."""
    column = column_of(claims, name if isinstance(name, str) else tidy(name), "by")
    return groups_by(name, column, claims.weight)


def groups_by(
    name: Hashable, column: pd.Series, weight: np.ndarray, *, as_levels: bool = False
) -> Groups:
    """Group the rows by a column's values, or by their quartiles if they are many numbers.

    With `as_levels`, the numbers are only labels.
    """
    codes, found = pd.factorize(column, sort=True)
    levels, known = pd.Series(list(found)), np.flatnonzero(codes >= 0)
    has_order = types.infer_dtype(levels) not in ("string", "boolean", "mixed", "mixed-integer")
    is_category = as_levels or isinstance(column.dtype, pd.CategoricalDtype)
    if has_order and not is_category and len(levels) > _MOST_NUMBERS:
        bands = [known[band] for band in _by_quartile(codes[known], weight[known])]
        pairs = [(_range(levels[codes[b].min()], levels[codes[b].max()]), b) for b in bands]
    else:
        counts = np.bincount(codes[known], weight[known], len(levels))
        commonest = np.sort(np.argsort(-counts, kind="stable")[:_MOST_LABELS])
        pairs = [(_written(levels[code]), np.flatnonzero(codes == code)) for code in commonest]
        rest = known[~np.isin(codes[known], commonest)]
        pairs.append((f"({len(levels) - len(commonest):,} rarer values)", rest))
    return _labelled(str(name), [*pairs, ("(missing)", np.flatnonzero(codes < 0))])


def _labelled(name: str, pairs: list[tuple[str, np.ndarray]]) -> Groups:
    """Give each group that has rows a distinct label, which starts with the column's name."""
    groups: Groups = {}
    for text, rows in pairs:
        label = f"{name} {text}"
        while label in groups:  # such as the number 1 and the text "1"
            label += "'"
        if len(rows):
            groups[label] = rows
    return groups


def _by_quartile(values: np.ndarray, weight: np.ndarray) -> list[np.ndarray]:
    """Split at the quartiles. Equal values stay together, and never take in all the others."""
    cuts = weighted_quantiles(values, weight, _QUARTILES)
    cuts = np.minimum(cuts, values[values < values.max()].max())
    band = np.searchsorted(cuts, values)
    return [np.flatnonzero(band == b) for b in np.unique(band)]


def _range(low: object, high: object) -> str:
    """Write "low to high", or one value if they are equal."""
    return " to ".join(dict.fromkeys((_written(low), _written(high))))


def _written(value: object) -> str:
    if isinstance(value, float | np.floating | Decimal):
        return money(float(value)) if abs(float(value)) > _LARGEST_YEAR else f"{value:.6g}"
    return str(value).removesuffix(" 00:00:00" if isinstance(value, pd.Timestamp) else "")
