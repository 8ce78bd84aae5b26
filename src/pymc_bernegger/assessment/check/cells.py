"""How a book is cut into cells: by the size of the payment, and by the rows."""

from collections.abc import Hashable
from decimal import Decimal
from itertools import pairwise

import numpy as np
import pandas as pd
from pandas.api import types

from pymc_bernegger.claims import Claims
from pymc_bernegger.display import money
from pymc_bernegger.tables.columns import find_column

type Groups = dict[str, np.ndarray]
"""The positions of some rows, by label."""

_MOST_GROUPS, _MOST_NUMBERS = 100, 12
_SHARES = (0.02, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99, 0.998, 1.0)
_ABOVE = (1.03, 1.1, 1.25, 1.5, 2.0)
_STEPS, _RATIOS = 36, (1.5, 2.5)  # the bins aimed at, and the bounds on the ratio of their ends


def quantiles(values: np.ndarray, weight: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """Give the least values at or below which these shares of the claims lie."""
    order = np.argsort(values)
    reach = np.cumsum(weight[order])
    return values[order[np.searchsorted(reach, np.array(shares) * reach[-1] * (1 - 1e-15))]]


def layer_edges(claims: Claims) -> np.ndarray:
    """Cut the payments at their 50, 90 and 99% quantiles, to three digits.

    Few claims, or heaps of equal amounts, leave fewer layers. Each holds some actual cost.
    """
    top, inner = claims.amount.max(), quantiles(claims.amount, claims.weight, (0.5, 0.9, 0.99))
    rounded = np.array([float(f"{edge:.3g}") for edge in inner if 0 < edge < top])
    inner = np.unique(rounded[rounded < top])
    return np.r_[0.0, inner, np.inf] if len(inner) else inner


def bin_edges(claims: Claims, needed: np.ndarray) -> np.ndarray:
    """Add to the `needed` edges, so that bins are narrow where claims are, and nowhere wide."""
    paid, top = claims.amount > 0, needed.max()
    usual = np.array([top * 1e-6])
    if paid.any():
        usual = quantiles(claims.amount[paid], claims.weight[paid], _SHARES)
    usual = np.maximum(usual, np.median(usual) / 1e3)
    # Far out, a light tail leaves nearly all of a layer's cost just above its attachment.
    above = np.outer(needed[needed > usual[-3:].min()], _ABOVE).ravel()
    edges = np.unique(np.minimum(np.r_[needed, usual, above], top))
    logs = np.log(edges[edges > 0])
    step = np.clip(np.ptp(logs) / _STEPS, *np.log(_RATIOS))
    inner = [np.linspace(a, b, int((b - a) / step) + 2)[1:-1] for a, b in pairwise(logs)]
    return np.unique(np.concatenate([[0.0], edges, *map(np.exp, inner)]))


def size_bands(claims: Claims) -> Groups:
    """Band the rows by the quartiles of the mpl, if it varies."""
    if (mpl := claims.mpl) is None or np.ptp(mpl) == 0:
        return {}
    bands = _cut(mpl, claims.weight)
    return _labelled("mpl", [(_range(money(mpl[b].min()), money(mpl[b].max())), b) for b in bands])


def column_groups(claims: Claims, name: Hashable) -> Groups:
    """Group the rows by a column's values, or by their quartiles if they are many numbers."""
    if (data := claims.data) is None:
        raise ValueError(
            f"by={name!r} names a column, but these claims have no table. Use Claims(..., data=)."
        )
    column = find_column(data, str(name) if name not in data.columns else name, "by")  # type: ignore[arg-type]
    codes, found = pd.factorize(column, sort=True)
    levels, known = pd.Series(list(found)), np.flatnonzero(codes >= 0)
    ordered = types.infer_dtype(levels) not in ("string", "boolean", "mixed", "mixed-integer")
    if (
        ordered
        and len(levels) > _MOST_NUMBERS
        and not isinstance(column.dtype, pd.CategoricalDtype)
    ):
        bands = [known[band] for band in _cut(codes[known], claims.weight[known])]
        pairs = [(_range(levels[codes[b].min()], levels[codes[b].max()]), b) for b in bands]
    else:
        counts = np.bincount(codes[known], claims.weight[known], len(levels))
        kept = np.sort(np.argsort(-counts, kind="stable")[:_MOST_GROUPS])
        pairs = [(_written(levels[code]), np.flatnonzero(codes == code)) for code in kept]
        rest = known[~np.isin(codes[known], kept)]
        pairs.append((f"({len(levels) - len(kept):,} rarer values)", rest))
    return _labelled(str(name), [*pairs, ("(missing)", np.flatnonzero(codes < 0))])


def _labelled(name: str, pairs: list[tuple[str, np.ndarray]]) -> Groups:
    groups: Groups = {}
    for text, rows in pairs:
        label = f"{name} {text}"
        while label in groups:  # such as the number 1 and the text "1"
            label += "'"
        if len(rows):
            groups[label] = rows
    return groups


def _cut(values: np.ndarray, weight: np.ndarray) -> list[np.ndarray]:
    """Split at the quartiles. A heap stays together, and never swallows all the other values."""
    cuts = quantiles(values, weight, (0.25, 0.5, 0.75))
    cuts = np.minimum(cuts, values[values < values.max()].max())
    band = np.searchsorted(cuts, values)
    return [np.flatnonzero(band == b) for b in np.unique(band)]


def _range(low: object, high: object) -> str:
    return " to ".join(dict.fromkeys((_written(low), _written(high))))


def _written(value: object) -> str:
    if isinstance(value, float | np.floating | Decimal):
        return (
            money(float(value)) if abs(float(value)) >= 1e4 else f"{value:.6g}"
        )  # a year has no comma
    return str(value).removesuffix(" 00:00:00" if isinstance(value, pd.Timestamp) else "")
