"""The columns that checked claims hold, and the package's own ways of reading them.

`ClaimRows` is the base of `Claims`. It stands apart so that the empirical curve, which `Claims`
offers as a method, can read the columns too.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.data.claims.history import History
from pymc_bernegger.data.claims.scale import Scale
from pymc_bernegger.data.tables.columns import MissingColumnError, find_column
from pymc_bernegger.data.tables.problems import Problem, Reason, SetAside, raise_problems

# From pandas 3 a shallow copy is enough to protect a frame from its borrower.
_DEEP = int(pd.__version__.split(".")[0]) < 3


@dataclass(frozen=True)
class Interpretation:
    """How the input was understood: what messages and the repr need beyond the numbers."""

    name: str
    scale: Scale
    ground_up: bool
    rounded: int
    capped: int
    least_trend: float = 1.0
    most_trend: float = 1.0
    taken_from: int = 0
    """The number of rows before `Claims.take` chose among them, or 0 if it did not."""
    labelled: bool = True
    """Whether the index came with the input. That of an array or a dict of lists is made up."""
    least_share: float = 1.0
    most_share: float = 1.0
    summed: int = 0
    """The number of rows that were added to another of the same claim."""
    totals: int = 0
    clutter: int = 0
    """With `totals`, the numbers of rows that the table's checks found not to be data."""
    currencies: str = ""
    """Only in files up to format 4: the warning that the table had several currencies."""
    unit: float = 1.0
    """What the table's amounts were multiplied by."""
    trend_limits: bool | None = None
    """Whether next year's deductibles and limits rise with the trend, if the user has said."""
    saved: bool = False
    """Whether the claims come from a file that holds only some of their table's columns."""
    stated_valuation: str = ""
    """The date at which the table's title or the amounts' heading says that they were valued."""


@dataclass(frozen=True, init=False, eq=False, repr=False)
class ClaimRows:
    """The base of `Claims`, whose docstring describes these columns."""

    z: NDArray[np.float64]
    lower: NDArray[np.float64]
    upper: NDArray[np.float64]
    weight: NDArray[np.int64]
    amount: NDArray[np.float64]
    deductible: NDArray[np.float64]
    limit: NDArray[np.float64]
    threshold: NDArray[np.float64]
    open: NDArray[np.bool_]
    span: NDArray[np.float64]
    origin: float
    index: pd.Index
    _trend: NDArray[np.float64]
    _policy_limit: NDArray[np.float64]
    _data: pd.DataFrame | None
    _terms_today: pd.DataFrame | None
    _not_data: tuple[SetAside, ...]
    _dropped: pd.DataFrame
    _reasons: tuple[Reason, ...]
    _history: History | None
    interpretation: Interpretation
    """:meta private:"""
    _sent: dict[str, NDArray[np.float64]] | None = None  # for `sent_of`

    @property
    def scale(self) -> Scale:
        """What the curve describes.

        :meta private:
        """
        return self.interpretation.scale

    @property
    def mpl(self) -> NDArray[np.float64] | None:
        """Each row's maximum possible loss, or None if none was given."""
        return self.span if self.scale is Scale.MPL else None

    @cached_property
    def censored(self) -> NDArray[np.bool_]:
        """Whether each row is at its limit or open, so that its loss may be larger."""
        return read_only((self.z == self.upper) | self.open, len(self))

    @cached_property
    def unlimited(self) -> NDArray[np.bool_]:
        """Whether each row has neither a limit nor an mpl. Its `upper` is then 1, but no cap."""
        return read_only(np.isinf(self.limit), len(self))

    @cached_property
    def nil(self) -> NDArray[np.bool_]:
        """Whether each row was settled with no payment."""
        return read_only((self.amount == 0) & ~self.open, len(self))

    @property
    def data(self) -> pd.DataFrame | None:
        """The kept rows of the table, as given and with all its columns and its labels, or None."""
        return None if self._data is None else self._data.copy(deep=_DEEP)

    @property
    def dropped(self) -> pd.DataFrame:
        """The rows of claims that are not used, as given, with a ``reason`` column."""
        return self._dropped.copy(deep=_DEEP)

    @property
    def set_aside(self) -> tuple[SetAside, ...]:
        """Every row that is not used, totals and notes too: each ``reason`` with its ``rows``."""
        rows: dict[Reason, list] = {}
        for reason, label in zip(self._reasons, self._dropped.index.tolist(), strict=True):
            rows.setdefault(reason, []).append(label)
        return (*self._not_data, *(SetAside(reason, tuple(x)) for reason, x in rows.items()))

    @cached_property
    def count(self) -> int:
        """The number of claims, which is the sum of the weights."""
        return int(self.weight.sum())

    @cached_property
    def _fingerprint(self) -> str:
        digest = hashlib.sha256(f"{len(self)} {self.origin.hex()}".encode())
        columns: list[NDArray] = [self.z, self.lower, self.upper, self.weight, self.span]
        marks = [self.threshold > 0, self.open, self.unlimited]
        if any(mark.any() for mark in marks):  # Other claims keep the digest in saved markets.
            columns += marks
        for values in map(compact, columns):
            digest.update(f" {values.ndim} ".encode())
            digest.update(np.ascontiguousarray(values, values.dtype.newbyteorder("<")).data)
        return digest.hexdigest()

    def __len__(self) -> int:
        return len(self.index)


def history_of(claims: ClaimRows) -> History | None:
    """Give the claims at all their valuations, or None if they came without any."""
    return claims._history  # noqa: SLF001 (hidden from users)


def reasons_of(claims: ClaimRows) -> tuple[Reason, ...]:
    """Give the reason for each row of ``claims.dropped``."""
    return claims._reasons  # noqa: SLF001 (hidden from users)


def sent_of(claims: ClaimRows) -> pd.DataFrame:
    """Give each row's ``amount`` as the listing has it, with its ``trend`` and its ``share``.

    The money is in whole units, with a claim's parts added up, but before any trend, share or
    terms. ``previous`` is the same at the valuation before, or NaN if there was none. The claims
    must have been made from a table, and not read from a saved file.
    """
    sent, trend = claims._sent, claims._trend  # noqa: SLF001 (hidden from users)
    assert sent is not None
    columns = {**sent, "trend": trend}
    rows = {name: np.broadcast_to(values, len(claims)) for name, values in columns.items()}
    return pd.DataFrame(rows, claims.index)


def fingerprint_of(claims: ClaimRows) -> str:
    """Give a digest of the values, windows, weights and scale, in the order of the rows."""
    return claims._fingerprint  # noqa: SLF001 (hidden from users)


def covariates_of(claims: ClaimRows) -> pd.DataFrame | None:
    """Give the table that a formula reads, whose columns of terms are in today's money.

    A new risk's terms are in today's money, so a coefficient must be learnt from the same.
    """
    table, terms = claims.data, claims._terms_today  # noqa: SLF001 (hidden from users)
    if table is not None and terms is not None:
        for label, column in terms.items():
            table[label] = column.to_numpy()
    return table


def column_of(claims: ClaimRows, name: str, argument: str) -> pd.Series:
    """Look a column up in the claims' table. If saving has left it out, say how to keep it."""
    table = claims.data
    if table is None and not claims.interpretation.saved:
        rule = message(
            "{given} names a column, but the claims have no table.", given=Option(argument, name)
        )
        raise InputError(argument, rule, "Use Claims(..., data=).")
    try:
        return find_column(
            pd.DataFrame(index=claims.index) if table is None else table, name, argument
        )
    except MissingColumnError as error:
        if not claims.interpretation.saved:
            raise
        remedy = message(
            "A saved fit holds only the columns that its model needs. Save it with {keep}.",
            keep=Option("keep", [name]),
        )
        raise MissingColumnError(argument, error.rule, remedy, column=name) from None


def terms_next_year(
    claims: ClaimRows, *, trend_limits: bool
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Give each row's deductible next year, and the most that it could then pay.

    The risk's mpl rises with the trend on either reading, and still bounds the payment.
    """
    if trend_limits:
        return claims.deductible, claims.limit
    trend, limit = claims._trend, claims._policy_limit  # noqa: SLF001 (hidden from users)
    deductible = claims.deductible / trend
    mpl = claims.span if claims.scale.curve_is_relative else np.inf
    return deductible, np.clip(mpl - deductible, 0.0, limit / trend)


def require_rows(
    claims: ClaimRows, bad: ArrayLike, rule: str, remedy: str, column: str | None = None
) -> None:
    """Raise the usual error if any rows are `bad`. The `rule` follows the name of the `column`."""
    rows = np.broadcast_to(np.asarray(bad, dtype=bool), len(claims))
    argument, name = ("amount", claims.interpretation.name) if column is None else ("", column)
    raise_problems([Problem(rows, name, rule, remedy, argument=argument)], claims.index)


def compact(values: ArrayLike) -> NDArray:
    """Reduce a column whose rows are all equal to its one value."""
    array = np.asarray(values)
    if array.ndim and (array.strides == (0,) or array.min() == array.max()):
        return np.array(array[0])
    return array


def read_only(values: NDArray, size: int) -> NDArray:
    """Give a column, or a value that all rows share, as an array that cannot be changed."""
    values.flags.writeable = False
    return np.broadcast_to(values, size)
