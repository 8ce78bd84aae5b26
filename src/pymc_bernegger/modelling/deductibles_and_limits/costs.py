"""How many claims some covers pay, and what those cost, for each claim that the present one pays.

Both are closed forms in a risk's law, and are found in logs, since a deductible far out in the tail
leaves a share of the claims that would underflow.

The cost of an unlimited cover has a pole where the tail's index falls to 1. If a formula moves that
index, no polynomial follows the cost. The far tail is then priced apart, and the rest is tabulated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.modelling.contracts.cover import Cover, Window
from pymc_bernegger.modelling.risks import tabulation
from pymc_bernegger.modelling.risks.extrapolation import extended, zero_for
from pymc_bernegger.modelling.risks.modelled import Known, limited_payments, once_if_alike
from pymc_bernegger.modelling.risks.tabulation import LogPrices, Prices, ShiftedLaws
from pymc_bernegger.modelling.specification.specification import Specification

_PAST_THE_KNOTS = 1.1  # the far tail starts at this multiple of the last, whose label is rounded
_REMOTE = (1e100, 1e150)  # a power law has the same index at both, and a log-normal's has risen
_SAME_INDEX, _RISEN = 1e-6, 1.1


def _log_count(law: Law, cover: Cover, known: Known) -> np.ndarray:
    """Give the log of the claims under a cover, for each loss above the law's zero."""
    log_count = np.where(cover.stop > cover.start, 0.0, -np.inf) + known.log_sf(cover.entry)
    if law.q0 is None:
        return log_count
    # In a cover from the law's own zero, a nil claim still counts, as it does in the mean.
    return log_count + np.where(cover.entry == 0, 0.0, np.log1p(-law.q0))


def _log_payment(law: Law, cover: Cover, known: Known) -> np.ndarray:
    """Give the log of the mean payment for a claim that `_log_count` counts."""
    # After a falling trend, a deductible as stated may lie above the least loss reported.
    entry = np.maximum(cover.entry, cover.start)
    below_entry = np.minimum(entry, cover.stop) - cover.start  # which every claim pays
    (above_entry,) = limited_payments(law.body, entry, np.maximum(entry, cover.stop), known=known)
    log_payment = np.log(cover.span * (below_entry + above_entry))
    if law.q0 is None and not (entry > cover.entry).any():
        return log_payment
    return log_payment + law.log_sf_given_entry(entry, cover.entry)


def _log_tail(law: Law, cover: Cover, far: np.ndarray) -> np.ndarray:
    """Give the log of the cost beyond `far`, for each claim under a cover, if there is no limit."""
    far, entry = once_if_alike(far), once_if_alike(cover.entry)
    log_share = law.log_sf_given_entry(far, entry)
    log_cost = log_share + np.log(cover.span * law.body.mean_excess(far))
    return np.where(log_share > -np.inf, log_cost, -np.inf)


def _log_add(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Give `np.logaddexp`, several times as quickly."""
    larger = np.maximum(a, b)
    return np.fmax(larger, larger + np.log1p(np.exp(np.minimum(a, b) - larger)))


@dataclass(frozen=True, eq=False)
class Costs:
    """Some risks under one model's draws, with their `present` cover and some `new` ones.

    The figures are the present cost, then the cost under each new cover, then the number of claims
    under each.
    """

    spec: Specification
    laws: ShiftedLaws
    draws: int
    present: Cover
    new: Sequence[Cover] = ()

    @property
    def _covers(self) -> list[Cover]:
        return [self.present, *self.new]

    @cached_property
    def _far(self) -> np.ndarray | None:
        """Where each row's far tail starts, if some cover is unlimited and a formula applies."""
        stops = np.array([cover.stop for cover in self._covers])
        if not (self.spec.regression.predictors and np.isinf(stops).any()):
            return None
        last_knot = max((0.0, *self.spec.unknowns.chart.knots)) / self.present.span
        terms = [end for cover in self._covers for end in (cover.start, cover.entry)]
        ends = np.max([*terms, *np.where(np.isinf(stops), 1.0, stops)], axis=0)
        return np.maximum(ends, _PAST_THE_KNOTS * last_knot)

    @cached_property
    @np.errstate(all="ignore")
    def _tail_is_apart(self) -> bool:
        """Whether the far tail is a power law whose index differs from row to row."""
        if self._far is None or not self.spec.extends:
            return False
        body = self.laws(np.zeros(1, dtype=int), np.arange(len(self._far))).body
        nearer, further = (body.log_sf(np.r_[z]) - body.log_sf(np.r_[z * np.e]) for z in _REMOTE)
        return bool(np.ptp(further) > _SAME_INDEX and (further < _RISEN * nearer).any())

    def _prices(self) -> Prices:
        """Give the figures, without the far tail if that is apart."""
        covers, far = self._covers, self._far
        start = np.min([cover.entry for cover in covers], axis=0)
        stop = np.max([np.where(c.stop > c.entry, c.stop, start) for c in covers], axis=0)

        def price(law: Law, rows: np.ndarray) -> list[np.ndarray]:
            window = Window(start[rows], stop[rows])
            law, zero = extended(self.spec, law, window), zero_for(window)
            known, top = Known(law.body), np.inf if far is None else far[rows] - zero
            present, *new = (cover.take(rows).measured_from(zero) for cover in covers)
            now = _log_count(law, present, known) if new else 0.0
            counts = [_log_count(law, cover, known) - now for cover in new]
            today, *payments = (
                _log_payment(law, replace(cover, stop=np.minimum(cover.stop, top)), known)
                for cover in (present, *new)
            )
            costs = [today, *map(np.add, counts, payments)]
            if far is not None and not self._tail_is_apart:
                tail = _log_tail(law, present, far[rows] - zero)
                for place, cover in enumerate((present, *new)):
                    if (unlimited := np.isinf(cover.stop)).any():
                        costs[place] = _log_add(costs[place], np.where(unlimited, tail, -np.inf))
            return [*costs, *counts]

        bounded = far is not None or bool(np.isfinite(stop).all())
        return Prices(self.laws, self.draws, price, covers, bounded)

    def _far_tail(self, far: np.ndarray, rows: np.ndarray) -> Prices:
        """Give what some rows cost beyond `far`, under any cover that has no limit."""
        present, far = self.present.take(rows), far[rows]

        def price(law: Law, rows: np.ndarray) -> list[np.ndarray]:
            cover = present.take(rows)
            window = Window(cover.entry, np.full(len(rows), np.inf))
            law, zero = extended(self.spec, law, window), zero_for(window)
            return [_log_tail(law, cover.measured_from(zero), far[rows] - zero)]

        covers = [replace(present, stop=far)]
        return Prices(self.laws.take(rows), self.draws, price, covers, bounded=False)

    def _far_tails(self) -> Iterator[tuple[np.ndarray, np.ndarray, Prices]]:
        """Yield the figures that are unlimited in the same rows, those rows and their tail."""
        if (far := self._far) is not None and self._tail_is_apart:
            unlimited = np.isinf([cover.stop for cover in self._covers])
            for marks in {each.tobytes(): each for each in unlimited if each.any()}.values():
                figures, rows = (
                    np.flatnonzero((unlimited == marks).all(axis=1)),
                    np.flatnonzero(marks),
                )
                yield figures, rows, self._far_tail(far, rows)

    @np.errstate(invalid="ignore")  # an infinite cost beside another
    def log_totals(self, weights: np.ndarray) -> np.ndarray:
        """Give the logs of the figures' weighted sums over the rows, by figure and draw."""
        totals = tabulation.sums(self._prices(), weights).log_totals
        for figures, rows, tail in self._far_tails():
            totals[figures] = _log_add(
                totals[figures], tabulation.sums(tail, weights[rows]).log_totals
            )
        return totals

    @np.errstate(invalid="ignore")
    def fill(self, logs: Sequence[np.ndarray], places: np.ndarray) -> None:
        """Put each figure's logs in its array, by draw and row, with the draws at some `places`.

        That is quickest if the arrays are in Fortran's order.
        """

        def put(block: LogPrices) -> None:
            for own, columns in _runs(places[block.draws]):
                for figure, values in zip(logs, block.logs, strict=True):
                    figure[columns, block.rows] = values[own]

        def add(figures: np.ndarray, rows: np.ndarray, block: LogPrices) -> None:
            for own, columns in _runs(places[block.draws]):
                cells = columns, rows[block.rows]
                for figure in figures:
                    logs[figure][cells] = _log_add(logs[figure][cells], block.logs[0, own])

        tabulation.each(self._prices(), put)
        for figures, rows, tail in self._far_tails():
            tabulation.each(tail, partial(add, figures, rows))

    def log_payments(self) -> np.ndarray:
        """Give the log of each row's expected payment under its present cover, by draw."""
        logs = np.empty((self.draws, len(self.present.span)), order="F")
        replace(self, new=()).fill([logs], np.arange(self.draws))
        return logs


def _runs(numbers: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Yield the places and the values of each run of consecutive numbers, as slices."""
    ends = [0, *(np.flatnonzero(np.diff(numbers) != 1) + 1), len(numbers)]
    for first, stop in pairwise(ends if len(numbers) else ()):
        yield slice(first, stop), slice(numbers[first], numbers[stop - 1] + 1)
