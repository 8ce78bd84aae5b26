"""The public `Claims` class, with the choosing of its rows and what printing it shows."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pymc_bernegger._base.display import html_table
from pymc_bernegger._base.labels import require_same
from pymc_bernegger._base.messages import InputError, refusing_together
from pymc_bernegger.data.claims.assembly import Choices, assemble
from pymc_bernegger.data.claims.empirical import EmpiricalCurve, product_limit
from pymc_bernegger.data.claims.inputs import TableOptions
from pymc_bernegger.data.claims.rows import (
    ClaimRows,
    compact,
    fingerprint_of,
    history_of,
    read_only,
)
from pymc_bernegger.data.claims.rules import tally
from pymc_bernegger.data.claims.scale import Scale, select
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.problems import Reason, counted

_HOW = "Give positions from 0, or True or False for each row."


_COMPARED = (
    "z",
    "lower",
    "upper",
    "weight",
    "amount",
    "deductible",
    "limit",
    "span",
    "threshold",
    "open",
)
ARRAYS = (*_COMPARED, "_trend", "_policy_limit")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Claims(ClaimRows):
    """Insurance claims, each with the window of the curve that its terms let it see.

    With `mpl` the curve describes loss / mpl. With only `limit` or `threshold` it runs from the
    lowest loss that could be reported to the highest deductible + limit; if a row has no limit,
    to at least ten times the largest loss. With none of the three, the amounts are already
    normalised to [0, 1]. Claims cannot be changed, and keep their own copy of the input.

    Parameters
    ----------
    amount : array-like, str, list of str or dict
        What the policy pays, ``min(loss - deductible, limit)``, with any reserve. With `data`,
        this and the arguments down to `ages_from` may name a column, in any letter case. A list of
        columns, such as ``["Paid", "Outstanding"]``, is added up. A dict gives the amounts at each
        valuation, by its year or date; or with `ages_from`, by its age in months.
    deductible : float, array-like or str, optional
        The part of the loss that the insured bears.
    limit : float, array-like or str, optional
        The most that is paid, on top of the deductible. A blank or ``np.inf`` means none. An
        amount within float error of it is at the limit, as is one within 0.01 of a limit of 100
        or more.
    mpl : float, array-like or str, optional
        The maximum possible loss, or sum insured.
    weight : int, array-like or str, optional
        The number of claims that each row stands for. Rows of weight zero are set aside.
    threshold : float, array-like or str, optional
        The least `amount` that would have been reported; an amount may equal it. With no `limit`
        and no `mpl`, the claims are unlimited.
    open : bool, array-like or str, optional
        Whether the claim is still open, so that its final amount is at least `amount`: yes or no,
        true or false, 1 or 0, open or closed. It is refused if the amounts include reserves.
    trend : float, array-like or str, optional
        A factor that brings the row's amount and all its terms to today's money.
    share : float, array-like or str, optional
        The cedant's share, if the amounts and their terms are at 100%. It scales them all. A
        column may be in per cent.
    id : array-like or str, optional
        The claim's number. One that repeats is an error, but for `repeats` and `valuation`.
    valuation : array-like, str or date, optional
        The year or date at which the row's amount was valued. Claims are fitted at the last
        valuation, and those that end below their threshold serve only an `Experience`. If no
        claim has two dates, the listing is one valuation, at the latest of them. One date, such
        as ``"2026-09-30"``, is that of the whole listing, or of a triangle's last diagonal.
    ages_from : array-like or str, optional
        For a triangle by age, each claim's year or date. Ages count from the start of that year.
    year_start : str or date, optional
        The month and day on which those years start, such as ``"07-01"``. By default 1 January.
    data : DataFrame or dict, optional
        A pandas or polars table, or a dict of columns. It is checked as a file is, and totals are
        set aside. All its columns are kept for formulas.
    where : dict, optional
        The only rows to read, by their entry in each of some columns, or by a list of entries:
        ``{"Basis": "Incurred"}``. What a claim states in one of its rows holds for them all.
    exclude : dict, optional
        Claims to leave out, each by its `id` and with the reason, as in ``{"F-1042": "The plant
        has closed"}``. `dropped` has their rows. A number that no claim has is refused.
    ignore : list of str, optional
        Columns that only look as if they mattered, such as a limit, a share, a currency, a reserve
        or a claim number that plays no part. They stay in `data`.
    unit : float or dict, optional
        The unit of the money that has an entry for each row, such as 1000; or a dict with that of
        each column. A single number, such as ``threshold=1e6``, is never scaled. By default, what
        the table's titles or headings plainly state.
    trend_limits : bool, optional
        Whether next year's deductibles and limits rise with the `trend`, or stay as stated. The
        fit is the same either way. A price that depends on it is refused until it is given.
    repeats : {"sum", "drop", "keep"}, optional
        Whether rows with one `id` are parts to add up, before the terms apply, or copies to drop.
        Without `id`, whether rows that are equal in every column are copies or separate claims.
    missing : {"below", "unchanged"}, optional
        Whether a claim that a later valuation lacks has fallen below the threshold, or has closed.
    threshold_on : {"whole", "share"}, optional
        With a `share`, which amount had to reach the threshold. By default the whole; but
        claims that do not bear that out are refused.
    totals : list, optional
        The labels of the rows that are totals, instead of detecting them. ``[]`` means none.
    decimal : {".", ","}, optional
        The decimal mark, for numbers written as text, such as "1.250", that do not show it.
    ground_up : bool, default False
        Whether `amount` is the whole loss. Losses that do not exceed their deductible are then
        set aside.
    cap : bool, default False
        Whether an amount above its maximum is a total loss instead of a bad row.
    invalid : {"raise", "drop"}, default "raise"
        Whether bad rows raise one error or are set aside.
    force : bool, default False
        Whether to take `open`, `missing`, `valuation`, `trend` and single numbers at their word,
        where the table speaks against them.

    Attributes
    ----------
    z, lower, upper : ndarray of float
        Each kept row's loss and window, on the curve's scale: ``lower <= z <= upper <= 1``.
    weight : ndarray of int
        The number of claims in each row.
    amount, deductible, limit, threshold : ndarray of float
        At the cedant's share and in today's money: the payment, the deductible, the most that the
        row could pay (infinite if it is unlimited), and the least payment that would be reported.
    open : ndarray of bool
        Whether each row is still open.
    origin : float
        The loss, in money, at ``z = 0``.
    span : ndarray of float
        Money per unit of `z`, so that the loss is ``origin + z * span``.
    index : pandas.Index
        The kept rows' labels in the input, or their positions if it had none.

    Raises
    ------
    ValueError
        If the table has two readings, rows are bad, none is left, or there are over 10,000,000.

    Examples
    --------
    >>> claims = Claims([500, 1250, 4999.99], deductible=2000, limit=5000)
    >>> claims.z
    array([0.1 , 0.25, 1.  ])
    >>> table = {"cost": [20, 300, 50], "value": [100, 300, None]}
    >>> Claims("cost", mpl="value", data=table, invalid="drop")
    Claims: 2 rows
      amount      'cost': 20 to 300
      mpl         100 to 300
      curve       loss / mpl
      censored    1 (50.0%)
      set aside   1 row: 'value' must not be missing
    """

    def __init__(
        self,
        amount: ArrayLike | str | Mapping[Any, Any],
        *,
        deductible: ArrayLike | str | None = None,
        limit: ArrayLike | str | None = None,
        mpl: ArrayLike | str | None = None,
        weight: ArrayLike | str | None = None,
        threshold: ArrayLike | str | None = None,
        open: ArrayLike | str | None = None,
        trend: ArrayLike | str | None = None,
        share: ArrayLike | str | None = None,
        id: ArrayLike | str | None = None,
        valuation: ArrayLike | str | dt.date | None = None,
        ages_from: ArrayLike | str | None = None,
        year_start: str | dt.date | None = None,
        data: Any = None,
        where: Mapping[Any, Any] | None = None,
        exclude: Mapping[Any, str] | None = None,
        ignore: str | Iterable[Any] | None = None,
        unit: float | Mapping[Any, float] | None = None,
        trend_limits: bool | None = None,
        repeats: Literal["sum", "drop", "keep"] | None = None,
        missing: Literal["below", "unchanged"] | None = None,
        threshold_on: Literal["whole", "share"] | None = None,
        totals: Iterable[Any] | None = None,
        decimal: Literal[".", ","] | None = None,
        ground_up: bool = False,
        cap: bool = False,
        invalid: Literal["raise", "drop"] = "raise",
        force: bool = False,
    ) -> None:
        arguments: dict[str, Any] = {"amount": amount, "deductible": deductible, "limit": limit}
        arguments |= {"mpl": mpl, "weight": weight, "threshold": threshold, "open": open}
        arguments |= {"trend": trend, "share": share, "id": id}
        arguments |= {"valuation": valuation, "ages_from": ages_from}
        choices = Choices(
            ground_up,
            cap,
            invalid,
            repeats,
            missing,
            threshold_on,
            trend_limits,
            force,
            exclude,
            year_start,
        )
        options = TableOptions(totals, decimal, ignore, unit, where)
        try:
            with refusing_together():
                self.__setstate__(assemble(arguments, data, options, choices))
        except ValueError as error:
            if isinstance(data, Table) and data.file:
                error.add_note(data.row_note)
            raise

    def take(self, rows: ArrayLike | slice) -> Self:
        """Select rows, with their terms, weights, labels and columns.

        The curve's scale stays as it is, so each row keeps its `z`, `origin` and `span` even if
        the largest claim is left out.

        Parameters
        ----------
        rows : array of int or of bool, or slice
            Positions from 0, which may repeat, or a mask with an entry for each row.

        Examples
        --------
        >>> claims = Claims([2e6, 3e6, 50e6], threshold=1e6)
        >>> small = claims.take(claims.amount < 10e6)
        >>> small.amount, bool(small.span[0] == claims.span[0])
        (array([2000000., 3000000.]), True)
        """
        at = _positions(rows, self.index)
        state = self.__getstate__()
        state |= {name: select(state[name], at) for name in ARRAYS}
        state["index"] = self.index[at]
        for name in ("_data", "_terms_today"):
            state[name] = None if state[name] is None else state[name].take(at)
        if self._sent is not None:
            state["_sent"] = {name: select(values, at) for name, values in self._sent.items()}
        taken_from = self.interpretation.taken_from or len(self)
        state["interpretation"] = replace(self.interpretation, taken_from=taken_from)
        if self._history is not None:
            state["_history"] = replace(self._history, fitted=self._history.fitted[at])
        taken = object.__new__(type(self))
        taken.__setstate__(state)
        return taken

    def empirical(self, start: float | None = None, stop: float | None = None) -> EmpiricalCurve:
        """Estimate the curve without a model, by the product-limit method with late entry.

        Parameters
        ----------
        start : float, optional
            Describe the losses above this point of the curve's scale. By default the lowest
            deductible or threshold.
        stop : float, optional
            Cap the losses at this point. By default the curve runs as far as the claims cover.

        Raises
        ------
        ValueError
            If no claim is at risk somewhere, so that the curve could start at several points.

        Warns
        -----
        UserWarning
            If an early step rests on few claims, which makes all that follows uncertain.
        """
        curve = product_limit(self, start, stop)
        if curve.warning:
            curve.warning.warn()
        return curve

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Claims):
            return NotImplemented
        return (
            self.origin == other.origin
            and all(np.array_equal(getattr(self, name), getattr(other, name)) for name in _COMPARED)
            and (other._data is None if self._data is None else self._data.equals(other._data))
            and list(self._dropped["reason"]) == list(other._dropped["reason"])
            and self._history == other._history
        )

    def __hash__(self) -> int:
        return hash(fingerprint_of(self))

    def __getstate__(self) -> dict[str, Any]:
        state = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return state | {name: compact(state[name]) for name in ARRAYS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        arrays = {name: read_only(compact(state[name]), len(state["index"])) for name in ARRAYS}
        self.__dict__.update(state | arrays)

    def __repr__(self) -> str:
        title, lines = _describe(self)
        return "\n".join([title, *(f"  {label:<12}{text}" for label, text in lines)])

    def _repr_html_(self) -> str:
        title, lines = _describe(self)
        return html_table(lines, title=title, align="left")


def _positions(rows: Any, labels: pd.Index) -> NDArray[np.intp]:
    """Give the positions that `rows` selects among the rows that have these `labels`.

    Examples
    --------
    >>> labels = pd.Index(["a", "b", "c"])
    >>> _positions([True, False, True], labels), _positions([-1, 0], labels)
    (array([0, 2]), array([2, 0]))
    """
    size = len(labels)
    given = np.arange(size)[rows] if isinstance(rows, slice) else np.atleast_1d(rows)
    if np.ma.is_masked(rows) or given.ndim > 1 or (given.size and given.dtype.kind not in "biu"):
        raise InputError(
            "rows",
            "rows must be one list of whole numbers or of booleans.",
            _HOW,
            code="not_positions",
        )
    if given.dtype.kind == "b":
        if len(given) != size:
            raise InputError(
                "rows",
                f"The mask has {len(given):,} entries, but there are {size:,} rows.",
                _HOW,
                code="mask_length",
            )
        if isinstance(rows, pd.Series):
            require_same("the mask", rows.index, "the claims", labels)
        given = np.flatnonzero(given)
    if not given.size:
        raise InputError(
            "rows", "rows selects no claims.", "Keep at least one row.", code="no_rows_selected"
        )
    if len(outside := given[(given >= size) | (given < -size)]):
        raise InputError(
            "rows",
            f"There is no position {outside[0]} among {size:,} rows.",
            "Positions count the kept rows from 0. For labels, pass claims.index.isin(labels).",
            code="position_outside",
        )
    return given.astype(np.intp) % size


def _describe(claims: ClaimRows) -> tuple[str, list[tuple[str, str]]]:
    """Say what was understood: the rows, the terms, and what was changed or set aside."""
    read = claims.interpretation

    def extent(values: NDArray) -> str:
        ends = dict.fromkeys((values.min(), values.max()))
        return " to ".join(
            f"{end:,.2f}".removesuffix(".00") if end >= 100 else f"{end:.4g}" for end in ends
        )

    def share(rows: NDArray[np.bool_]) -> str:
        count = int(claims.weight[rows].sum())
        return f"{count:,} ({count / claims.count:.1%})"

    footing = ", ground-up, of which the policy covers" if read.ground_up else ""
    lines = [("amount", f"{read.name!r}{footing}: {extent(claims.amount)}")]
    if read.unit != 1:
        lines.append(("unit", f"{read.unit:,.10g}, included in all the money shown"))
    if history := history_of(claims):
        first, last = (f"{date:%Y-%m-%d}" for date in history.dates[[0, -1]])
        several = f"{len(history.dates):,} from {first}; fitted at {last}"
        lines.append(("valued at", last) if first == last else ("valuations", several))
    if claims.deductible.any():
        lines.append(("deductible", extent(claims.deductible)))
    if claims.threshold.any():
        after = ", after the deductible" if claims.deductible.any() else ""
        lines.append(("threshold", extent(claims.threshold) + after))
    if claims.unlimited.all():
        lines.append(("limit", "none"))
    elif claims.unlimited.any():
        limits = extent(claims.limit[~claims.unlimited])
        lines.append(("limit", f"{limits}; none for {share(claims.unlimited)}"))
    elif claims.scale is Scale.COVER or claims.upper.min() < 1:
        lines.append(("limit", extent(claims.limit)))
    if (trend := extent(np.array([read.least_trend, read.most_trend]))) != "1":
        lines.append(("trend", f"{trend}, included in all the money shown"))
        if read.trend_limits is not None:
            kept = "rise with the trend" if read.trend_limits else "stay as stated"
            lines.append(("next year", f"deductibles and limits {kept}"))
    if (part := extent(np.array([read.least_share, read.most_share]))) != "1":
        lines.append(("share", f"{part}, included in all the money shown"))
    if read.currencies:
        lines.append(("currencies", "several, and not converted"))
    if claims.scale is Scale.MPL:
        lines += [("mpl", extent(claims.span)), ("curve", "loss / mpl")]
    elif claims.unlimited.any():
        lines.append(("curve", f"losses from {extent(np.array([claims.origin]))} up"))
    elif claims.scale is Scale.COVER:
        ends = np.array([claims.origin, claims.origin + claims.span[0]])
        lines.append(("curve", f"losses from {extent(ends)}"))
    else:
        lines.append(("curve", "the amounts, already normalised"))
    lines.append(("censored", share(claims.censored)))
    if claims.open.any():
        lines.append(("open", f"{share(claims.open)}, counted among the censored"))
    if claims.nil.any():
        lines.append(("nil", share(claims.nil)))
    if read.taken_from:  # What follows was counted before the rows were chosen.
        lines.append(("taken from", counted(read.taken_from, "row")))
    if read.rounded:
        lines.append(("rounded", f"{counted(read.rounded, 'row')} within rounding of the limit"))
    if read.capped:
        lines.append(("capped", f"{counted(read.capped, 'row')} above the maximum"))
    if read.summed:
        lines.append(("summed", f"{counted(read.summed, 'row')} added to another of its claim"))
    counts = {"totals": read.totals, "not data": read.clutter}
    for reason in (Reason.HIDDEN, Reason.NOT_SELECTED):
        rows = (some.rows for some in claims.set_aside if some.reason is reason)
        counts[reason.replace("_", " ")] = sum(map(len, rows))
    for kind, count in counts.items():
        if count:
            lines.append(("set aside", f"{counted(count, 'row')}: {kind}"))
    lines += [("set aside", reason) for reason in tally(claims.dropped)]
    title = f"Claims: {counted(len(claims), 'row')}"
    if claims.count != len(claims):
        title += f" standing for {counted(claims.count, 'claim')}"
    return title, lines
