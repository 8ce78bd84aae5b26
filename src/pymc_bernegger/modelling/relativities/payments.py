"""The book's mean expected payment, with one covariate set to the same value in every row.

That is a price for each value, row and draw, which in a large book are billions. But the ratio of
two such means differs little from row to row, so a sample of the rows serves:

1. Under a few pilot draws, every row is priced at every value.
2. Systematic samples are taken in the order of the rows' costs, and in proportion to them. The
   pilot shows how far each sample's ratios lie from the book's, on average and from draw to draw.
3. The smallest sample whose scatter is far below the posterior's own is priced under every draw,
   and its average error is taken off. If no sample will do, every row is priced.

This is the ratio estimator of Cochran, *Sampling Techniques* (1977), chapter 6.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import track
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.weighted_samples import systematic_sample
from pymc_bernegger.data.claims import Claims, covariates_of
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.modelling.contracts.cover import Cover
from pymc_bernegger.modelling.deductibles_and_limits.costs import Costs
from pymc_bernegger.modelling.deductibles_and_limits.new_terms import NewTerms
from pymc_bernegger.modelling.relativities.covariates import Covariate
from pymc_bernegger.modelling.risks.modelled import new_laws
from pymc_bernegger.modelling.risks.placed import PlacedClaims
from pymc_bernegger.modelling.risks.tabulation.prices import in_parts, kinds_of
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.modelling.specification.regression import Sizes

_PILOT_DRAWS = 32
_SAMPLES = tuple(2**power for power in range(4, 14))  # their numbers of rows
# A sample's scatter may be this share of the posterior's standard deviation. That widens an
# interval by 0.5%, and leaves the mean with half the Monte Carlo error of a thousand draws.
_MOST_SCATTER = 0.1
_NO_SCATTER = 1e-6  # of a ratio; for a value that the draws hardly move
_FEW_PRICES = 2**17  # these take a fraction of a second, and are all found
# So many rows' covariates are read at a time, and so many of their prices are held.
_ROWS_AT_ONCE, _PRICES_AT_ONCE = 2**15, 2**23


class InfiniteMeanError(ArithmeticError):
    """In some draw, an unlimited row's tail has no finite mean."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of the claims: their covariates, present terms and weights, and any new `terms`.

    `table` lacks the columns that hold the mpl. `cap` is a further limit on every payment.
    """

    table: pd.DataFrame
    present: Cover
    weight: np.ndarray
    terms: NewTerms
    cap: float = np.inf

    @classmethod
    def of(cls, claims: Claims, parts: list[Draws], terms: NewTerms) -> Self:
        """Take every row of the claims, with the columns that some models use."""
        table = covariates_of(claims)
        table = pd.DataFrame(index=claims.index) if table is None else table
        table = table.drop(columns=list(Sizes.of(claims).columns)).reset_index(drop=True)
        used = {i for part in parts for name in part.covariates for i in named(table.columns, name)}
        placed = PlacedClaims(claims, Cover.of(claims), claims.z)
        cover, _ = placed.terms(trend_limits=claims.interpretation.trend_limits is not False)
        return cls(table.iloc[:, sorted(used)], cover, claims.weight.astype(float), terms)

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, rows: np.ndarray, weight: np.ndarray | None = None) -> Self:
        """Select or repeat rows, perhaps with other weights."""
        table, weight = self.table.iloc[rows], self.weight[rows] if weight is None else weight
        present = self.present.take(rows)
        return replace(self, table=table.reset_index(drop=True), present=present, weight=weight)

    def merged(self, apart_from: str) -> Self:
        """Merge the rows that differ only in one column, which is about to be set."""
        skipped = named(self.table.columns, apart_from)
        others = (column for i, (_, column) in enumerate(self.table.items()) if i not in skipped)
        kinds = kinds_of(*(pd.factorize(c)[0] for c in others), *vars(self.present).values())
        return self.take(np.unique(kinds, return_index=True)[1], np.bincount(kinds, self.weight))

    def with_each(self, covariate: Covariate, values: pd.Index) -> Self:
        """Repeat all the rows for each value of a covariate."""
        rows, column = (
            self.take(np.tile(np.arange(len(self)), len(values))),
            values.repeat(len(self)),
        )
        if not covariate.is_size:
            (place,) = named(rows.table.columns, covariate.name)
            rows.table.isetitem(place, column.to_numpy())
            return rows
        # Deductibles and limits stay the same in money. A risk with no limit has none at any size.
        cover, span = rows.present, column.to_numpy(float)
        start, entry, stop = (z * cover.span / span for z in (cover.start, cover.entry, cover.stop))
        stop = np.where(cover.stop < 1, np.minimum(stop, 1), 1.0)
        return replace(rows, present=Cover(start, entry, stop, span))

    def payments(self, part: Draws) -> tuple[np.ndarray, np.ndarray]:
        """Give the expected payment by draw and row, and mark the rows that can have a claim."""
        cover = self.terms.cover(0, self.present)
        is_paid = (cover.stop > cover.start) & ((cover.entry < 1) | (not self.terms.has_mpl))
        stop = np.minimum(cover.stop, cover.start + self.cap / cover.span)
        # A row that can have none is given terms that any law takes, and has no weight.
        start, entry = (np.where(is_paid, z, 0.0) for z in (cover.start, cover.entry))
        cover = Cover(start, entry, np.where(is_paid, stop, 1.0), cover.span)
        laws = new_laws(part, self.table, cover.span if self.terms.has_mpl else None, 0)
        logs = Costs(part.spec, laws, part.size, cover).log_payments()
        if logs.max() == np.inf:
            raise InfiniteMeanError
        return np.exp(logs, out=logs), is_paid

    def by_value(
        self, part: Draws, covariate: Covariate, values: pd.Index
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield what `payments` gives at each value."""
        at_once = min(_ROWS_AT_ONCE, _PRICES_AT_ONCE // part.size) // len(self)
        for some in track(in_parts(np.arange(len(values)), at_once), "Relativities"):
            payments, is_paid = self.with_each(covariate, values[some]).payments(part)
            by_value = np.split(payments, len(some), axis=1), np.split(is_paid, len(some))
            yield from zip(*by_value, strict=True)


class _Sample(NamedTuple):
    """Some rows' numbers, and their weights."""

    rows: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, weight: np.ndarray, payment: np.ndarray, count: int) -> Self:
        order = np.argsort(payment)
        taken = order[systematic_sample((weight * payment)[order], count)]
        rows, times = np.unique(taken, return_counts=True)
        return cls(rows, times * (weight @ payment) / count / payment[rows])


def _smallest_sample(
    book: Rows, pilot: Draws, covariate: Covariate, values: pd.Index, most_scatter: float
) -> tuple[Rows, np.ndarray]:
    """Take steps 1 and 2. Give the rows, and what turns their total at each value into a mean."""
    samples, totals, counts = list[_Sample](), [], []
    for payments, is_paid in book.by_value(pilot, covariate, values):
        if not samples:
            typical = np.median(payments, axis=0) + np.finfo(float).tiny
            samples = [_Sample.of(book.weight, typical, n) for n in _SAMPLES if 2 * n < len(book)]
            samples.append(_Sample(np.arange(len(book)), book.weight))
        totals.append([payments[:, rows] @ (weight * is_paid[rows]) for rows, weight in samples])
        counts.append(book.weight @ is_paid)
    logs = np.log(totals)  # by value, sample and draw
    errors, ratios = logs - logs[:, -1:], logs - logs[:1]
    scatter, allowed = (
        (errors - errors[:1]).std(axis=-1),
        most_scatter * ratios[:, -1:].std(axis=-1),
    )
    will_do = (scatter <= allowed + _NO_SCATTER).all(axis=0)
    if not will_do.any():  # some value has no claims, which the caller refuses
        return book, 1 / np.array(counts)
    best = will_do.argmax()
    return book.take(*samples[best]), np.exp(-errors[:, best].mean(axis=-1)) / counts


@np.errstate(divide="ignore", invalid="ignore")  # a value at which no claim is paid
def mean_payments(
    book: Rows,
    parts: list[Draws],
    covariate: Covariate,
    values: pd.Index,
    most_scatter: float = _MOST_SCATTER,
) -> np.ndarray:
    """Give the mean expected payment by draw and value. The first value is the base."""
    book, found = book.merged(covariate.name), []
    for part in parts:
        if part.size <= 2 * _PILOT_DRAWS or part.size * len(book) * len(values) <= _FEW_PRICES:
            each = book.by_value(part, covariate, values)
            exact = [x @ (book.weight * is_paid) / (book.weight @ is_paid) for x, is_paid in each]
            found.append(np.transpose(exact))
            continue
        pilot = part.thinned(-(-_PILOT_DRAWS // part.shape[0]))
        rows, factors = _smallest_sample(book, pilot, covariate, values, most_scatter)
        each = rows.by_value(part, covariate, values)
        found.append(np.transpose([x @ (rows.weight * is_paid) for x, is_paid in each]) * factors)
    means = np.concatenate(found)
    if not (is_priced := (means > 0).all(axis=0)).all():
        value: Any = values.tolist()[is_priced.argmin()]
        raise InputError(
            "at",
            f"With {covariate.name!r} at {value!r}, no row could have a claim under its terms.",
            "Choose other values, or a lower deductible.",
            code="no_claim_paid",
        )
    return means
