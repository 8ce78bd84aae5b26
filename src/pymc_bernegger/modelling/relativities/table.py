"""`relativities`: the ratios of the book's mean payments, with their intervals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import as_real, check_prob
from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.modelling.deductibles_and_limits.expected_claims import assumptions
from pymc_bernegger.modelling.deductibles_and_limits.new_terms import NewTerms
from pymc_bernegger.modelling.relativities.covariates import Covariate, covariates_in, look_up
from pymc_bernegger.modelling.relativities.payments import InfiniteMeanError, Rows, mean_payments
from pymc_bernegger.modelling.risks.extrapolation import check_covariates
from pymc_bernegger.modelling.risks.mix import require_one_currency
from pymc_bernegger.modelling.specification.draws import Posterior


def book_of(
    posterior: Posterior, deductible: Any, limit: Any, extrapolate: bool
) -> tuple[Rows, bool]:
    """Give the claims' rows under any new terms, and say whether those are extrapolated."""
    claims, given = posterior.claims, {"deductible": deductible, "limit": limit}
    amounts = [None if value is None else as_real(name, value) for name, value in given.items()]
    require_one_currency(claims)
    terms = NewTerms.read(claims, amounts[0], amounts[1], None, None)
    book = Rows.of(claims, posterior.parts(None), terms)
    if deductible is None and limit is None:
        return book, False
    cover = terms.cover(0, book.present)
    if not (cover.stop > cover.start).any():
        raise InputError(
            "deductible",
            "The deductible reaches the top of every cover, so no claim would be paid.",
            "Choose a lower one, or give a limit.",
            code="no_claim_paid",
        )
    return book, bool(terms.extrapolated(cover, extrapolate).any())


def capped_if_infinite[T](book: Rows, work: Callable[[Rows], T]) -> tuple[T, float | None]:
    """Do some work on a book. If a mean is infinite, cap the payments, and also give that cap.

    A ratio of infinite means says nothing. Up to the largest claim the claims speak for the law,
    and beyond it they do not, so that is the cap.
    """
    try:
        return work(book), None
    except InfiniteMeanError:
        cap = float(book.terms.claims.amount.max())
        return work(replace(book, cap=cap)), cap


def _values(covariate: Covariate, at: Any, base: Any) -> pd.Index:
    """Give the base, and then the values to be shown."""
    first = covariate.read("base", covariate.base if base is None else base)
    if len(first) > 1:
        raise InputError("base", f"base must be one value of {covariate.name!r}, not several.")
    if at is not None:
        return first.append(covariate.read("at", at))
    usual = covariate.usual_values
    return first.append(
        covariate.read("at", usual if covariate.levels is not None else usual.union(first))
    )


def relativities(
    posterior: Posterior,
    name: str,
    *,
    at: Any,
    base: Any,
    deductible: Any,
    limit: Any,
    prob: float,
    extrapolate: bool,
    draws: int | None,
) -> pd.DataFrame:
    """Compute the result of `Fit.relativities`."""
    prob, parts = check_prob(prob), posterior.parts(draws)
    covariate = look_up(covariates_in(posterior), name)
    values = _values(covariate, at, base)
    book, beyond = book_of(posterior, deductible, limit, extrapolate)
    asked = values.to_frame(index=False, name=covariate.name)
    far = check_covariates(posterior, asked, None, extrapolate=extrapolate).any()
    codes, distinct = values.factorize()
    means, cap = capped_if_infinite(book, lambda x: mean_payments(x, parts, covariate, distinct))
    ratios = (means / means[:, :1])[:, codes[1:]]
    lower, upper = np.quantile(ratios, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    columns = {"relativity": ratios.mean(axis=0), "lower": lower, "upper": upper}
    table = pd.DataFrame(columns, values[1:].rename(covariate.name))
    table.attrs = {"base": values.tolist()[0], "prob": prob, **assumptions(beyond, far)}
    if cap is not None:
        note = message(
            "In some draws the tail is too heavy to have a finite mean, so the payments are capped "
            "at the largest claim, {cap}. Give {limit} to choose another cap.",
            cap=money(cap),
            limit=Option("limit"),
        )
        table.attrs |= {"cap": cap, "notes": [str(note)]}
    return table
