"""Rank fits of the same claims by how well they predict claims that they have not seen."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import arviz as az
import numpy as np
import pandas as pd
from scipy.optimize import minimize

from pymc_bernegger._base.display import track
from pymc_bernegger._base.messages import InputError, Note, Option, joined, message
from pymc_bernegger.data.claims import Claims, fingerprint_of
from pymc_bernegger.modelling.cross_validation import holdout
from pymc_bernegger.modelling.cross_validation.request import Scoring
from pymc_bernegger.modelling.cross_validation.results import (
    ELPDDataWAIC,
    Score,
    in_money,
    refit_faults,
)
from pymc_bernegger.modelling.diagnostics import convergence_faults
from pymc_bernegger.modelling.fit import Fit, contents_of, posterior_of
from pymc_bernegger.modelling.inference.contents import FitContents
from pymc_bernegger.modelling.new_claims import NewClaims
from pymc_bernegger.modelling.soundness import FittedPosterior, check_force, refuse_unless_forced

type Criterion = Literal["loo", "waic", "reloo", "kfold"]


def check_same_claims(fits: Mapping[str, Fit]) -> None:
    """Refuse anything but fits of one set of claims."""
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise TypeError("fits must be a dict of one or more Fit by name, as from fit_families.")
    (first, reference), *others = fits.items()
    for name, fit in others:
        if fingerprint_of(fit.claims) != fingerprint_of(reference.claims):
            raise InputError(
                "fits",
                f"{first!r} and {name!r} are fits of different claims ({reference.claims.count:,} "
                f"and {fit.claims.count:,} of them), so they cannot be compared.",
                "The amounts, terms, weights and order must all be the same.",
                code="different_claims",
            )


def unwrapped(fits: Mapping[str, Fit]) -> dict[str, FitContents]:
    """Check the argument of `compare` or `Stack`, and give each fit's contents by its name."""
    check_same_claims(fits)
    return {name: contents_of(fit) for name, fit in fits.items()}


def stacking_weights(elpd: np.ndarray) -> np.ndarray:
    """Maximise the mean log score of a mixture; `elpd` has a column for each model.

    This is ArviZ's objective, rescaled so that neither many claims nor tiny densities upset it.
    """
    density = np.exp(elpd - elpd.max(axis=1, keepdims=True))
    models = density.shape[1]

    # With this penalty in place of the constraint, the optimum's weights sum to 1 by themselves.
    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        mixed = np.maximum(density @ weights, 1e-100)
        return weights.sum() - np.log(mixed).mean(), 1 - (1 / mixed) @ density / len(mixed)

    start, options = np.full(models, 1 / models), {"ftol": 1e-15, "maxiter": 1000}
    found = minimize(
        loss, start, jac=True, method="SLSQP", bounds=[(0, 1)] * models, options=options
    )
    weights = np.where(found.x > 1e-10, found.x, 0.0)
    return weights / weights.sum()


def compare(
    fits: Mapping[str, Fit],
    ic: Criterion = "loo",
    *,
    claims: Claims | None = None,
    above: float | None = None,
    method: Literal["stacking", "BB-pseudo-BMA", "pseudo-BMA"] = "stacking",
    force: bool = False,
    **kwargs: Any,
) -> pd.DataFrame:
    """Rank fits by their expected log predictive density, the best first.

    Parameters
    ----------
    fits
        Fits of the same claims, by name.
    ic
        The estimate to use: "loo", "waic", "reloo" or "kfold", which are methods of `Fit`.
    claims
        Claims that the fits have not seen. The fits are then ranked by their `Fit.score` of these.
    above
        Score only the tail above this amount, as `Fit.loo` does.
    method
        How to weight the models, as in `az.compare`.
    force
        Rank and weight even the fits that have not converged, or one of whose refits has not.
        Otherwise they come last, with no weight and no difference from the best.
    **kwargs
        For `Fit.reloo` or `Fit.kfold`, such as `k`, `by`, `executor` and `random_seed`. All the
        fits get the same folds. With `claims` they are for `Fit.score`, such as `money`.

    Returns
    -------
    pandas.DataFrame
        The table of `az.compare`, unrounded, with the columns ``converged`` and ``reprices``.
        The latter is ``check().ok``: a fit can rank first and still misprice its own claims.
    """
    force = check_force(force)
    contents = unwrapped(fits)
    scores = scores_of(contents, ic, claims=claims, above=above, **kwargs)
    table = rank(contents, scores, method, force=force)
    table["reprices"] = [
        posterior_of(fits[name]).checker.reprices
        for name in track(list(table.index), "Checking prices")
    ]
    if notes := next(iter(scores.values())).notes:
        table.attrs["notes"] = list(notes)
    return table


def _columns_kept(claims: Claims) -> int:
    return -1 if (table := claims.data) is None else table.shape[1]


def _holdout_scores(
    fits: Mapping[str, FitContents],
    ic: str,
    claims: Claims,
    *,
    extrapolate: bool = False,
    **options: Any,
) -> dict[str, Score]:
    if ic != "loo":  # which is the default, and so asks for nothing
        rule = message(
            "{ic} estimates the score of new claims, and {claims} measures it.",
            ic=Option("ic", ic),
            claims=Option("claims"),
        )
        raise InputError("ic", rule, "Leave one out.", code="ic_and_claims")
    new = NewClaims.of([fit.draws for fit in fits.values()], claims, extrapolate=extrapolate)
    scores = {}
    for name, fit in track(list(fits.items()), "Scoring fits"):
        posterior = FittedPosterior((fit.draws,), fits={name: fit})
        scores[name] = holdout.score(posterior, new, **options)
    return scores


def scores_of(
    fits: Mapping[str, FitContents],
    ic: str,
    *,
    claims: Claims | None = None,
    money: bool = False,
    **options: Any,
) -> dict[str, Score]:
    """Score fits of the same claims, all in the same way."""
    if claims is not None:
        return _holdout_scores(fits, ic, claims, money=money, **options)
    # The claims are the same, but a fit that was saved may have kept less of their table.
    fitted = max((fit.spec.claims for fit in fits.values()), key=_columns_kept)
    scoring, scores = Scoring.of(fitted, ic, **options), {}
    for name in fits if scoring.refitting else track(list(fits), "Scoring fits"):
        score = scoring.score(fits[name], str(name))
        scores[name] = in_money(score, fits[name].spec) if money else score
    return scores


def faults_of(fits: Mapping[str, FitContents], results: Mapping[str, Score]) -> Iterator[Note]:
    """Say which of some fits have not converged, and which of their refits."""
    yield from convergence_faults(fits)
    if refits := [note.text for name in fits for note in refit_faults(results[name], str(name))]:
        yield Note("refit_not_converged", joined(refits, "\n"))


def _arviz_table(results: Mapping[str, Score], method: str) -> pd.DataFrame:
    stacking = method.lower() == "stacking"
    with warnings.catch_warnings():
        # With over 11 models ArviZ tests the best against the spread of the others, and so calls
        # a lead of thousands "chance". Whether a lead is real is for elpd_diff and dse to say.
        warnings.filterwarnings("ignore", "Difference in performance potentially due to chance")
        warnings.filterwarnings("ignore", "All models have nearly identical performance")
        table = az.compare(
            {name: result.by_independent_unit() for name, result in results.items()},
            method="pseudo-BMA" if stacking else method,
            round_to="none",
        )
    if stacking:
        pointwise = np.column_stack([results[name].elpd_i for name in table.index])
        table["weight"] = stacking_weights(pointwise)
    return table


def rank(
    fits: Mapping[str, FitContents],
    results: Mapping[str, Score],
    method: str = "stacking",
    *,
    force: bool = False,
) -> pd.DataFrame:
    """Make the table of `compare`, without checking the prices."""
    converged = {name: not any(faults_of({name: fits[name]}, results)) for name in results}
    ranked = {name: results[name] for name in results if force or converged[name]}
    if not ranked:
        refuse_unless_forced(faults_of(fits, results), force)
    table = _arviz_table(ranked, method)
    if rest := {name: results[name] for name in results if name not in ranked}:
        last = _arviz_table(rest, "pseudo-BMA")
        last[["elpd_diff", "dse", "p_worse"]], last["diag_diff"] = np.nan, "not converged"
        table = pd.concat([table, last.assign(rank=last["rank"] + len(table), weight=0.0)])
    for name, result in results.items():
        if result.unconverged:
            table.loc[name, "diag_elpd"] = f"{len(result.unconverged)} of the refits not converged"
        elif isinstance(result, ELPDDataWAIC) and result.warning:
            table.loc[name, "diag_elpd"] = "high penalty"
    table["converged"] = [converged[name] for name in table.index]
    return table
