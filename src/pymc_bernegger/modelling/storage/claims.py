"""Claims as a DataTree that netCDF holds without loss and without pickle.

Format 4. The root has no variables, and these attributes:

``claims_format``
    4. Format 3 lacks ``trend``, ``policy_limit``, ``terms_today`` and the notes from ``unit`` on.
    Format 2 also lacks ``reasons``, ``history`` and the notes after the trends. Format 1 also
    lacks ``threshold``, ``open`` and the trends.
``origin``
    The loss at z = 0.
``notes``
    JSON: the amount's ``name``, the ``scale`` ("normalised", "mpl" or "cover"), ``ground_up``,
    the numbers of rows ``rounded`` and ``capped``, and the ``least_trend`` and ``most_trend``.
    The other fields of `pymc_bernegger.data.claims.rows.Notes` follow.

Its groups are:

``terms``
    The variables ``z``, ``lower``, ``upper``, ``weight``, ``amount``, ``deductible``, ``limit``,
    ``span``, ``threshold`` and ``open``, each along ``row``, or a scalar if all rows share the
    value. They are stored as computed, after trend, so a later change to the rounding rules cannot
    alter saved claims. An unlimited row has an infinite ``limit``. Likewise ``trend`` is each row's
    factor, and ``policy_limit`` its limit before the mpl cuts it.
``data``
    The table of kept rows, in the columns that were chosen. Without one (its attribute ``given``
    is 0) it holds the labels alone. Labels that could name anybody are replaced by positions.
``terms_today``
    Only if a trend, a share or a unit changes some of those columns: them, in today's money.
``dropped``
    The table of rows set aside. If columns were chosen, it has only their ``reason``.
``reasons``
    A table with the column ``code``: the `Reason` for each of those.
``history``
    Only for claims with valuations: the variables ``dates`` (days from 1970), ``amounts``,
    ``threshold``, ``weight`` and ``fitted`` of `pymc_bernegger.data.claims.History`.
``history_data``
    The history's table, with a row for each claim.

A table's scalar variable ``schema`` is JSON: ``index`` and ``columns`` describe its row and column
labels, and ``values`` lists its columns. Labels are ``{"names": [cells], "range": [start, stop,
step]}`` or ``{"names": [cells], "levels": [columns]}``. A column is an object with a ``kind`` and
the ``key`` of its variable, which is made up so that any column name is safe:

``number``
    The variable holds the values, of NumPy type ``dtype``.
``nullable``
    The same for a pandas nullable ``dtype``; the column ``missing`` marks the blanks.
``time``
    Integers that count the unit of ``dtype`` (dates from 1970, in UTC if there is a ``zone``).
    The smallest 64-bit integer is a blank.
``period``
    The ordinals of periods of type ``dtype``.
``category``, ``text``
    Positions in the column ``levels``, with -1 for a blank. A category may be ``ordered``; text
    has a ``dtype``.
``interval``
    No variable, but the columns ``left`` and ``right``, and the side that is ``closed``.
``cells``
    A scalar variable with a JSON list of cells, and the alias of an ``arrow`` type if it had one.

A cell is a JSON string, number, boolean or null, or ``[type, text]`` for the types in
`pymc_bernegger.modelling.storage.tables.CELLS`. Anything else is saved as its text.
"""

import json
from collections.abc import Collection
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import History, history_of, reasons_of
from pymc_bernegger.data.claims.core import ARRAYS, Claims
from pymc_bernegger.data.claims.rows import Notes
from pymc_bernegger.data.tables.arrow import with_columns
from pymc_bernegger.data.tables.columns import find_column
from pymc_bernegger.data.tables.names import named, tidy
from pymc_bernegger.data.tables.reasons import Reason
from pymc_bernegger.modelling.storage.tables import decode_table, encode_table

FORMAT = 4
# Up to format 2, a dropped row's reason was saved only in words.
_REASONS_IN_WORDS = {
    "zero weight": Reason.ZERO_WEIGHT,
    "loss does not exceed the deductible": Reason.BELOW_DEDUCTIBLE,
}
_LINES_AROUND = 1000  # the most titles and empty lines by which a file's lines outrun its rows


def to_tree(claims: Claims, keep: Collection[Any] | None = None) -> xr.DataTree:
    """Write claims as a DataTree, to be saved by itself or as a branch of another.

    `keep` lists the only columns of their table to write. By default everything is written.

    Examples
    --------
    >>> claims = Claims([500, 5000], deductible=2000, limit=5000)
    >>> from_tree(to_tree(claims)) == claims
    True
    """
    state = claims.__getstate__()
    if keep is not None:
        state |= _reduced(claims, keep)
    table, today = state["_data"], state["_terms_today"]
    attrs = {
        "claims_format": FORMAT,
        "origin": claims.origin,
        "notes": json.dumps(asdict(state["notes"])),
    }
    data = encode_table(pd.DataFrame(index=state["index"]) if table is None else table)
    codes = pd.Categorical([reason.value for reason in reasons_of(claims)])
    terms = {name.lstrip("_"): (("row",) * state[name].ndim, state[name]) for name in ARRAYS}
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=attrs),
            "terms": xr.Dataset(terms),
            "data": data.assign_attrs(given=int(table is not None)),
            "dropped": encode_table(state["_dropped"]),
            "reasons": encode_table(pd.DataFrame({"code": codes})),
            **_history_groups(state["_history"]),
            **({} if today is None else {"terms_today": encode_table(today)}),
        }
    )


def _reduced(claims: Claims, keep: Collection[Any]) -> dict[str, Any]:
    """Give the parts of the claims' state that may name somebody, with only what is to be kept."""
    table, history = claims.data, history_of(claims)
    whole = pd.DataFrame(index=claims.index) if table is None else table
    labels = [
        name if name in whole else find_column(whole, tidy(name), "keep").name for name in keep
    ]
    levels = [
        x for x in claims.index.names if x is not None and x not in whole and named(labels, x)
    ]
    notes, lines = claims.notes, _LINES_AROUND + sum(len(some.rows) for some in claims.set_aside)
    lines += (notes.taken_from or len(claims)) * (
        len(history.dates) if history else 1
    ) + notes.summed
    index = claims.index
    are_row_numbers = index.dtype.kind in "iu" and 0 <= index.min() <= index.max() <= lines

    def chosen(frame: pd.DataFrame) -> pd.DataFrame:
        frame = frame.loc[:, [label in labels for label in frame.columns]]
        frame = with_columns(frame, _without_unused_levels)
        if isinstance(frame.columns, pd.MultiIndex):
            frame.columns = frame.columns.remove_unused_levels()
        if not (levels or are_row_numbers):
            return frame.reset_index(drop=True)
        others = [i for i, name in enumerate(frame.index.names) if levels and name not in levels]
        frame = frame.droplevel(others)
        if isinstance(frame.index, pd.CategoricalIndex):
            frame.index = frame.index.remove_unused_categories()
        return frame

    data, today = chosen(whole), claims.__getstate__()["_terms_today"]
    reasons = claims.dropped.iloc[:, -1:].set_axis(["reason"], axis=1)
    if not (are_row_numbers and reasons.index.dtype.kind in "iu"):
        reasons.index = pd.RangeIndex(len(claims), len(claims) + len(reasons))
    labelled = notes.labelled and bool(levels or are_row_numbers)
    return {
        "index": data.index,
        "_data": None if table is None else data,
        "_terms_today": None if today is None else today.loc[:, today.columns.isin(labels)],
        "_dropped": reasons,
        "_history": history and replace(history, data=chosen(history.data)),
        "notes": replace(notes, labelled=labelled, saved=True),
    }


def _without_unused_levels(column: pd.Series) -> pd.Series:
    """Forget the categories that only rows which were set aside had."""
    return column.cat.remove_unused_categories() if column.dtype == "category" else column


def _history_groups(history: History | None) -> dict[str, xr.Dataset]:
    if history is None:
        return {}
    variables = {
        "dates": ("valuation", history.dates.to_numpy().astype("datetime64[D]").view(np.int64)),
        "amounts": (("claim", "valuation"), history.amounts),
        "threshold": ("claim", history.threshold),
        "weight": ("claim", history.weight),
        "fitted": ("row", history.fitted),
    }
    return {"history": xr.Dataset(variables), "history_data": encode_table(history.data)}


def from_tree(tree: xr.DataTree) -> Claims:
    """Read the claims that `to_tree` wrote. They do not depend on the file staying open."""
    version = tree.attrs.get("claims_format")
    if not isinstance(version, int | np.integer):
        raise InputError(
            "path", "This is not a saved set of claims: it has no 'claims_format' attribute."
        )
    if version > FORMAT:
        raise InputError(
            "path",
            f"The claims were saved in format {version}, and this version of pymc-bernegger reads "
            f"up to format {FORMAT}.",
            "Upgrade the package.",
        )
    try:
        return _restore(tree)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            "path",
            f"The saved claims are damaged ({type(error).__name__}: {error}).",
            "Restore the file from a copy, or save it again.",
        ) from error


def _table(tree: xr.DataTree, group: str) -> pd.DataFrame:
    return decode_table(tree.children[group].to_dataset(inherit=False))


def _restore_history(tree: xr.DataTree, rows: int) -> History:
    saved = {name: np.array(values.values) for name, values in tree["history"].items()}
    dates = pd.DatetimeIndex(saved["dates"].astype("datetime64[D]"))
    amounts, threshold, weight = saved["amounts"], saved["threshold"], saved["weight"]
    data, fitted = _table(tree, "history_data"), saved["fitted"]
    inside = len(fitted) == rows and np.all((fitted >= 0) & (fitted < len(data)))
    if amounts.shape != (len(data), len(dates)) or not inside:
        raise ValueError("the history does not match the claims")
    return History(dates, amounts, threshold, weight, data, fitted)


def _restore(tree: xr.DataTree) -> Claims:
    data, terms, version = _table(tree, "data"), tree.children["terms"], tree.attrs["claims_format"]
    has_table = bool(tree.children["data"].attrs["given"])
    # Before format 3 nothing told an array's positions from a Series' labels.
    older: dict[str, Any] = {"labelled": has_table or data.index.dtype.kind != "i"}
    # Before format 4 the limits rose with the trend, and a saved fit keeps its meaning.
    older["trend_limits"] = True
    saved = {name: np.array(values.values) for name, values in terms.items()}
    if version < 2:
        saved |= {"threshold": np.array(0.0), "open": np.array(False)}
    if version < 4:
        saved |= {"trend": np.array(1.0), "policy_limit": saved["limit"]}
    dropped = _table(tree, "dropped")
    if version < 3:
        reasons = [_REASONS_IN_WORDS.get(words, Reason.BAD_ROW) for words in dropped["reason"]]
    else:
        reasons = list(map(Reason, _table(tree, "reasons")["code"]))
    state = {
        **{name: saved[name.lstrip("_")] for name in ARRAYS},
        "origin": float(tree.attrs["origin"]),
        "index": data.index,
        "_data": data if has_table else None,
        "_terms_today": _table(tree, "terms_today") if "terms_today" in tree.children else None,
        "_not_data": (),
        "_dropped": dropped,
        "_reasons": tuple(reasons),
        "_history": None,
        "notes": Notes(**older | json.loads(tree.attrs["notes"])),
    }
    if "history" in tree.children:
        state["_history"] = _restore_history(tree, len(data))
    claims = Claims.__new__(Claims)
    claims.__setstate__(state)
    lower, z, upper = claims.lower, claims.z, claims.upper
    if not np.all((lower >= 0) & (lower <= z) & (z <= upper) & (upper <= 1) & (claims.weight > 0)):
        raise ValueError("a claim lies outside its window, or has no weight")
    return claims
