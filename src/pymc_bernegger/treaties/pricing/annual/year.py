"""One layer's year: its figures, quantiles and premium, and what makes any of them unreliable."""

import reprlib
from dataclasses import dataclass, replace
from operator import length_hint
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from pymc_bernegger._base.arguments import as_reals
from pymc_bernegger._base.messages import InputError, Note, Option, message, refuse
from pymc_bernegger._base.threads import one_blas_thread
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.treaties.pricing.annual.exceedance import Exceedance
from pymc_bernegger.treaties.pricing.annual.lattice import MANY_DRAWS
from pymc_bernegger.treaties.pricing.annual.moments import GRID_ERROR, figures_of
from pymc_bernegger.treaties.pricing.annual.outcomes import ClaimTail
from pymc_bernegger.treaties.pricing.annual.premium import PREMIUM_ERROR, Premium, premium_of
from pymc_bernegger.treaties.pricing.annual.quantiles import QUANTILE_ERROR, quantiles_of
from pymc_bernegger.treaties.pricing.annual.representatives import BOOK_ERROR, MOST_ERROR
from pymc_bernegger.treaties.pricing.annual.tabulation import SAME_INDEX
from pymc_bernegger.treaties.pricing.loadings import Loadings

QUANTILES = (0.5, 0.9, 0.95, 0.99, 0.995)
"""The levels that are reported by default, up to Solvency II's one year in 200."""

NO_LEVELS = np.zeros(0)
"""The levels for a price that needs no quantiles."""

_MOST_LEVELS = 10_000  # a plot of the whole distribution needs a few hundred
_HIGHEST_LEVEL = 1 - 1e-6  # beyond it, rounding in the FFT would show
# With representative rows the grid gets this share of their stated error, so the sum is about it.
_GRID_SHARE = 0.2
# A moment counts as infinite if a draw has this chance of making it so. A long run of 100,000 draws
# would then meet such a draw one time in ten, so a finite figure would rest on the seed.
_CHANCE_OF_INFINITE = 1e-6
_DRAWS_FOR_A_SPREAD = 100  # fewer say too little of the tail index's spread to go beyond them
_FORCE = Option("force", True)


def check_levels(quantiles: Any) -> np.ndarray:
    """Require the probabilities of quantiles."""
    if (count := max(length_hint(quantiles), getattr(quantiles, "size", 0))) > _MOST_LEVELS:
        rule = f"At most {_MOST_LEVELS:,} quantiles can be found at once, not {count:,}."
        raise InputError("quantiles", rule)
    levels = np.atleast_1d(as_reals("quantiles", quantiles))
    if levels.ndim > 1 or not np.all((levels > 0) & (levels <= _HIGHEST_LEVEL)):
        raise InputError(
            "quantiles",
            f"quantiles must be probabilities above 0 and at most {_HIGHEST_LEVEL}, not "
            f"{reprlib.repr(quantiles)}.",
        )
    return np.unique(levels)


def _inexact(layer: Layer, results: str, error: float, stated: float, why: str) -> Note:
    return Note(
        "inexact",
        f"The {results} of {layer} may be off by {float(f'{100 * error:.2g}'):g}%, not the "
        f"usual {100 * stated:g}%, because {why}.",
    )


def _infinite(indices: np.ndarray, order: float, subject: str) -> Note | None:
    """Say if a figure is infinite, or may well be, given that it needs a tail index above `order`.

    Beyond the draws, the log of the index is taken to be normal. Its spread is measured on the
    lower half alone, since a light tail's index has no bound.
    """
    if count := np.count_nonzero(indices <= order + SAME_INDEX):
        draws = f" in {count:,} of {len(indices):,} draws" if len(indices) > 1 else ""
        return Note("infinite", f"The tail is so heavy that the {subject} is infinite{draws}.")
    low, middle = np.log(np.quantile(indices, special.ndtr([-2, 0]), method="lower"))
    least = middle + special.ndtri(_CHANCE_OF_INFINITE) * (middle - low) / 2
    if len(indices) < _DRAWS_FOR_A_SPREAD or not least < np.log(order):
        return None
    return Note(
        "infinite",
        f"The {subject} is finite only if the tail's index exceeds {order:g}. The draws come as "
        f"low as {indices.min():.3g}, so more of them could make it infinite.",
    )


def _on_the_moments(
    exceedance: Exceedance, layer: Layer, loadings: Loadings, force: bool
) -> list[Note]:
    """Refuse an unlimited layer whose premium has no bound, and note a deviation that has none."""
    if np.isfinite(exceedance.top) or np.isfinite(layer.annual_limit):
        return []
    indices = ClaimTail.of(exceedance).indices
    of_mean = _infinite(indices, 1, f"expected loss to {layer}")
    of_spread = _infinite(indices, 2, f"standard deviation of {layer}")
    order = 2 if loadings.sd else loadings.hazard or 1
    # A load that is infinite cannot be forced, and `premium_of` refuses it under its own name.
    is_loaded = loadings.sd or loadings.cost_of_capital or order > 1
    if is_loaded and (indices <= order + SAME_INDEX).any():
        return []
    fault = of_mean or _infinite(indices, order, f"charge for the risk of {layer}")
    if fault and not force:
        remedy = message(
            "Give the layer a limit: the largest loss to allow for. To see the draws and their "
            "median as they are, pass {force}.",
            force=_FORCE,
        )
        refuse(fault.code, "force", fault.text, remedy)
    return [note for note in (fault, of_spread) if note]


class YearFigures(NamedTuple):
    """What a price reports of a layer's year, each with an entry for each draw."""

    expected_loss: np.ndarray
    initial_premium: np.ndarray
    std: np.ndarray
    prob_attach: np.ndarray
    prob_exhaust: np.ndarray
    loss_before_terms: np.ndarray
    claim_count: np.ndarray


@dataclass(frozen=True, eq=False)
class Year:
    """A layer's results: `figures` by draw, `quantiles` by level, and one `premium`.

    `influence` is each draw's on the premium, from which its Monte Carlo error follows.
    """

    layer: Layer
    figures: YearFigures
    quantiles: np.ndarray
    loadings: Loadings
    premium: Premium
    influence: np.ndarray
    notes: list[Note]

    @classmethod
    @one_blas_thread()  # on a busy machine, more threads take several times as long
    def of(
        cls,
        exceedance: Exceedance,
        rows_error: float | None,
        layer: Layer,
        levels: np.ndarray,
        loadings: Loadings,
        force: bool,
    ) -> Self:
        """Apply a layer's annual terms to its claims.

        `rows_error` is that of the rows which stood for the book, or None if all of them were used.
        """
        notes = _on_the_moments(exceedance, layer, loadings, force)

        def judge(results: str, error: float, stated: float, why: str, advice: str) -> None:
            note = _inexact(layer, results, error, stated, why)
            if error > MOST_ERROR and not force:
                remedy = message("{advice}, or pass {force}.", advice=advice, force=_FORCE)
                refuse(note.code, "force", note.text, remedy)
            if error > stated:
                notes.append(note)

        grid = "the grid"
        if exceedance.draws > MANY_DRAWS:
            grid += ", which fewer draws= would refine"
        too_unlike = "its risks are too many and too unlike"
        advice: str = message(
            "Let every risk be used by giving fewer {draws}", draws=Option("draws")
        )
        judge("figures", rows_error or 0.0, BOOK_ERROR, too_unlike, advice)
        stated = GRID_ERROR if rows_error is None else BOOK_ERROR
        aim = stated if rows_error is None else _GRID_SHARE * stated
        found, error = figures_of(exceedance, layer, aim)
        advice = "Check the limit and the number of claims, leave out the annual terms"
        judge("figures", error, stated, f"its year is too wide for {grid}", advice)
        quantiles, error = quantiles_of(exceedance, layer, found, levels)
        advice = message("Do without them by {none}", none=Option("quantiles", []))
        judge("quantiles", error, QUANTILE_ERROR, f"of {grid}", advice)
        charged = premium_of(exceedance, layer, found, loadings, max(aim, PREMIUM_ERROR))
        too_rare = f"it rests on years too rare to compute, or too wide for {grid}"
        advice = "Give the layer an aggregate limit, charge by another principle"
        judge("loaded premium", charged.error, max(stated, PREMIUM_ERROR), too_rare, advice)
        figures = YearFigures(
            expected_loss=found.expected_loss,
            initial_premium=found.expected_loss / found.multiple,
            std=np.sqrt(found.variance),
            prob_attach=found.prob_attach,
            prob_exhaust=found.prob_exhaust,
            loss_before_terms=exceedance.mean,
            claim_count=exceedance.count,
        )
        return cls(layer, figures, quantiles, loadings, charged.premium, charged.influence, notes)

    def with_closed_forms(self, loss: np.ndarray, count: np.ndarray) -> Self:
        """Replace numerical estimates by closed forms, where they exist.

        `loss` and `count` are the exact expected loss and Poisson mean, before the annual terms.
        The estimates that they replace are within the stated accuracy of them.
        """
        exact = self.figures._replace(loss_before_terms=loss, claim_count=count)
        if not self.layer.aggregate_deductible:
            exact = exact._replace(prob_attach=-np.expm1(-count))
        if self.layer.has_annual_terms:
            return replace(self, figures=exact)
        exact = exact._replace(expected_loss=loss, initial_premium=loss.copy())
        premium = self.premium.with_pure(float(loss.mean()), self.loadings)
        return replace(self, figures=exact, premium=premium)
