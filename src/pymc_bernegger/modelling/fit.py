"""`Fit`, a model with its posterior, and what it shares with a stack of fits.

These classes are the public face. They compute nothing themselves, but hand plain values to the
modules below, none of which calls back. A public function that takes a fit or a stack unwraps it
once, with `posterior_of`, or with `contents_of` if it needs more of one fit than its draws.
"""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.utils import ELPDData
from numpy.typing import ArrayLike

from pymc_bernegger._base.arguments import Seed, check_prob
from pymc_bernegger._base.display import html_table
from pymc_bernegger._base.messages import Note, Option
from pymc_bernegger._base.threads import one_blas_thread
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.columns import as_frame
from pymc_bernegger.modelling import summaries
from pymc_bernegger.modelling.check import PROB, Check
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.cross_validation import holdout, results
from pymc_bernegger.modelling.cross_validation.request import Scoring
from pymc_bernegger.modelling.deductibles_and_limits import expected_claims, factors
from pymc_bernegger.modelling.diagnostics import Diagnosis, diagnose, problems_of, shortfalls_of
from pymc_bernegger.modelling.inference.contents import FitContents
from pymc_bernegger.modelling.market_agreement import market_notes
from pymc_bernegger.modelling.new_claims import NewClaims
from pymc_bernegger.modelling.relativities.table import relativities
from pymc_bernegger.modelling.risks.extrapolation import check_covariates
from pymc_bernegger.modelling.soundness import (
    FittedPosterior,
    check_force,
    refuse_unless_forced,
    require_converged,
)
from pymc_bernegger.modelling.specification import predictive
from pymc_bernegger.modelling.specification.call_limits import check_terms
from pymc_bernegger.modelling.specification.draws import Posterior
from pymc_bernegger.modelling.specification.specification import Specification
from pymc_bernegger.modelling.storage import fits as storage

if TYPE_CHECKING:
    from pymc_bernegger.modelling.model import Model


def _with_notes[T: (xr.DataArray, pd.DataFrame)](result: T, notes: Sequence[Note | str]) -> T:
    if notes:
        result.attrs["notes"] = [*result.attrs.get("notes", ()), *map(str, notes)]
    return result


def _check_terms(
    posterior: Posterior, terms: Mapping[str, Any], options: Mapping[str, Any]
) -> None:
    draws = sum(part.size for part in posterior.parts(options.get("draws")))
    check_terms(terms, {name: options.get(name) for name in ("mpl", "data")}, draws)


class FitOrStack(ABC):
    """What a `Fit` and a `Stack` of fits have in common: draws that give curves and prices."""

    _last_posterior: FittedPosterior | None = None

    @abstractmethod
    def _weighted_fits(self) -> tuple[dict[str, FitContents], tuple[float, ...]]:
        """Give the fits that supply draws, by name, and their weights."""

    @property
    def _posterior(self) -> FittedPosterior:
        """The draws. While they do not change this is one object, which keeps its costly check."""
        (fits, weights), last = self._weighted_fits(), self._last_posterior
        if last is None or (last.fits, last.weights) != (fits, weights):
            members = tuple(fit.draws for fit in fits.values())
            last = self._last_posterior = FittedPosterior(members, weights, fits)
        return last

    @property
    def claims(self) -> Claims:
        """The data."""
        return self._posterior.claims

    @property
    def curve(self) -> Curve:
        """The curve whose parameters are the draws, of shape (chain, draw).

        With a formula it has a third axis, for the rows of the claims; see also `curve_for`.
        Without one, a family that bends with the size of the risk gives the median mpl's curve.
        """
        return self._posterior.curve()

    def curve_for(
        self,
        data: Any,
        *,
        extrapolate: bool = False,
        draws: int | None = None,
        random_seed: int = 0,
    ) -> Curve:
        """Make the curves, of shape (chain, draw, row), for the covariates in a table.

        A group that the claims did not hold gets an effect drawn from the population, which
        depends only on its label and `random_seed`. A number far outside the range of the claims'
        is refused, unless `extrapolate` is true. `draws` thins each chain. Without a formula
        `data` may be None, and there is then no axis for rows.
        """
        posterior, frame = self._posterior, None if data is None else as_frame(data)
        curve = posterior.curve_for(frame, draws, random_seed)
        check_covariates(posterior, frame, None, extrapolate=extrapolate)
        return curve

    def score(
        self,
        claims: Claims,
        *,
        above: float | None = None,
        money: bool = False,
        extrapolate: bool = False,
        random_seed: int = 0,
    ) -> ELPDData:
        """Score claims that the fit has not seen, by the log of each one's predictive density.

        Parameters
        ----------
        claims
            New claims, in the same money as the fitted ones and with any columns that the formula
            needs. Each is scored under its own terms. Their own scale plays no part.
        above
            Score only the tail above this amount, as `Fit.loo` does.
        money
            Give densities in the claims' own unit, and not on the scale of the fit's curve. Only
            then can the score be set beside that of another tool, or of a fit of other claims.
        extrapolate
            Allow terms or covariates outside the range that the fitted claims cover, as
            `expected_claim` does. The few rows that a random split leaves there are always taken.
        random_seed
            For the effects of groups that the fit has not seen, as for `curve_for`.

        Returns
        -------
        ELPDData
            The total is ``elpd``, and ``elpd_i`` has an entry for each claim. A row of weight 3 has
            three. Its ``notes`` say whether any terms lay outside the fitted range.
        """
        posterior = self._posterior
        new = NewClaims.of(posterior.members, claims, extrapolate=extrapolate)
        options: dict[str, Any] = {"above": above, "money": money, "random_seed": random_seed}
        return holdout.score(posterior, new, **options)

    def log_likelihood(
        self,
        draws: int | None = None,
        *,
        claims: Claims | None = None,
        money: bool = False,
        extrapolate: bool = False,
        random_seed: int = 0,
    ) -> xr.DataArray:
        """Compute the log-likelihood by chain, draw and claim; `draws` thins each chain.

        The claims are those that were fitted, unless others are given. The other arguments are
        those of `score`, which sums this array up without forming it.
        """
        posterior = self._posterior
        parts, notes = posterior.parts(draws), tuple[str, ...]()
        if claims is not None:
            new = NewClaims.of(posterior.members, claims, extrapolate=extrapolate)
            parts, notes = [new.under(part, random_seed) for part in parts], new.notes
        with one_blas_thread():
            return _with_notes(predictive.log_likelihood(*parts, money=money), notes)

    def posterior_predictive(
        self,
        draws: int | None = None,
        *,
        data: Any = None,
        deductible: ArrayLike | str | None = None,
        limit: ArrayLike | str | None = None,
        mpl: ArrayLike | str | None = None,
        money: bool = False,
        ignore: Any = None,
        unit: Any = None,
        extrapolate: bool = False,
        random_seed: Seed = None,
    ) -> xr.DataArray:
        """Draw a settled claim for each fitted claim, or for each new risk, under its own terms.

        Parameters
        ----------
        draws
            The most draws to keep of each chain.
        data, deductible, limit, mpl, ignore, unit
            New risks and their terms, as for `expected_claim`. A single `deductible` or `limit`
            with no risks applies to the fitted claims' own.
        money
            Give what each claim pays. By default, give its loss on the scale of the fit's curve,
            where that of an unlimited risk may exceed 1.
        extrapolate
            As for `score`.
        random_seed
            For the claims, and for the effects of groups that the fit has not seen.

        Returns
        -------
        xarray.DataArray
            By ``chain``, ``draw``, and ``claim`` or ``risk``. Each is a claim that is reported, so
            its loss exceeds its deductible.
        """
        posterior, rng = self._posterior, np.random.default_rng(random_seed)
        parts, notes, labels = posterior.parts(draws), tuple[str, ...](), None
        given = {"data": data, "deductible": deductible, "limit": limit, "mpl": mpl}
        given |= {"ignore": ignore, "unit": unit}
        if any(value is not None for value in given.values()):
            new, labels = NewClaims.of_risks(posterior.members, given, extrapolate=extrapolate)
            seed = int(rng.integers(2**63))
            parts, notes = [new.under(part, seed) for part in parts], new.notes
        with one_blas_thread():
            found = predictive.replicate(*parts, rng=rng, money=money)
        if labels is not None:
            found = found.rename(claim="risk").assign_coords(risk=labels.to_flat_index().to_numpy())
        return _with_notes(found, notes)

    def check(
        self,
        *,
        by: str | Sequence[str] | None = None,
        layers: Layer | Iterable[Layer] | None = None,
        prob: float = PROB,
        claims: Claims | None = None,
    ) -> Check:
        """Compare what the claims cost with what the fit expects, under each row's own terms.

        The cells are the whole book, four layers, and four bands of the mpl if it varies. The
        groups of a formula's own covariates are tested too, and each covariate's worst cell is
        shown if it is flagged. A cell is flagged if expected and actual differ by more than 10%,
        and by more than chance explains. The same fit always gets the same result.

        Parameters
        ----------
        by
            A column of the claims' table, or several. Each value becomes a cell, as do the missing
            ones. More than 12 numbers or dates are cut at their quartiles, and beyond the 100
            commonest labels the rest share a cell. Each is also crossed with the layers, and those
            cells are shown if they are flagged.
        layers
            Further layers, without annual terms.
        prob
            The probability of the intervals. It does not affect the verdict.
        claims
            Claims that the fit has not seen, such as next year's, in the same money. They are
            judged in place of its own. The check is of their sizes, given their number and terms.
        """
        checker = self._posterior.checker
        if claims is not None:
            checker = checker.against(claims)
        return checker.check(by, layers, check_prob(prob))

    def expected_claim(
        self,
        deductible: ArrayLike | str | None = None,
        limit: ArrayLike | str | None = None,
        *,
        mpl: ArrayLike | str | None = None,
        data: Any = None,
        ignore: Any = None,
        unit: Any = None,
        extrapolate: bool = False,
        draws: int | None = None,
        random_seed: int = 0,
        force: bool = False,
    ) -> xr.DataArray:
        """Price new terms, in money, for each draw (Section 7 of the paper).

        By default the terms apply to the book that produced the claims, and are compared with
        its present terms. With `mpl` or `data` they apply to the risks that these describe, and
        are compared with the widest cover in the claims. There can be at most 10,000 terms for the
        book, or 500 million risks times draws.

        Parameters
        ----------
        deductible
            The new deductible; by default the present one.
        limit
            The most that is paid, on top of the deductible. By default the cover ends where it
            does now.
        mpl, data
            The risks' maximum possible losses, and a table of their covariates. Any of the first
            three arguments may name a column of it.
        ignore, unit
            The columns of `data` that only look like a deductible or a limit, which are otherwise
            refused; and what its columns of money must be multiplied by, as for `Claims`.
        extrapolate
            Allow terms outside the range that the claims cover. The result then rests on the
            family's shape alone.
        draws, random_seed
            As for `curve_for`.
        force
            Price from a fit that has not converged, which is otherwise refused. A fit that fails
            its `check` gives a `PriceWarning` unless it is forced. Both leave a note.

        Returns
        -------
        xarray.DataArray
            The expected payment for a claim that is still paid, by ``chain`` and ``draw``, and by
            ``terms`` or ``risk`` if an argument is a list. Its coordinates ``share_paid`` and
            ``cost_change`` hold the draws of the share of claims still paid and of the relative
            change in total cost, and ``extrapolated`` marks an assumption. Any notes on the fit are
            in ``attrs["notes"]``.
        """
        options = {"mpl": mpl, "data": data, "draws": draws, "random_seed": random_seed}
        posterior = self._posterior
        _check_terms(posterior, {"deductible": deductible, "limit": limit}, options)
        options |= {"ignore": ignore, "unit": unit}
        notes = require_converged(posterior, force)
        found = expected_claims.price(
            posterior, deductible, limit, extrapolate=extrapolate, **options
        )
        return _with_notes(found, notes)

    def deductible_credits(
        self,
        deductibles: Sequence[float],
        *,
        limit: float | None = None,
        by: str | None = None,
        prob: float = 0.9,
        force: bool = False,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Tabulate the share of the present cost that each deductible saves.

        The columns are the posterior mean ``credit``, an equal-tailed interval of probability
        `prob`, and ``extrapolated``. If unlimited claims have an infinite mean in some draws, the
        credit is the median. `by` names a column of the claims' table, which need not be in
        the formula. The table is then repeated for the claims of each segment, cut as for `check`,
        under a first level of the index. The other arguments are those of `expected_claim`.
        """
        posterior = self._posterior
        _check_terms(posterior, {"deductibles": deductibles}, kwargs)
        notes = require_converged(posterior, force)
        found = factors.credits(posterior, deductibles, limit, prob, kwargs, by)
        return _with_notes(found, notes)

    def increased_limit_factors(
        self,
        limits: Sequence[float],
        *,
        base: float | None = None,
        deductible: float | None = None,
        by: str | None = None,
        prob: float = 0.9,
        force: bool = False,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Tabulate the cost at each limit over the cost at the limit `base`, by default the lowest.

        The columns are the posterior mean ``factor``, an equal-tailed interval of probability
        `prob`, and ``extrapolated``. `by` is as for `deductible_credits`, and the other arguments
        are those of `expected_claim`.
        """
        posterior = self._posterior
        _check_terms(posterior, {"limits": limits}, kwargs)
        notes = require_converged(posterior, force)
        found = factors.limit_factors(posterior, limits, base, deductible, prob, kwargs, by)
        return _with_notes(found, notes)

    def relativities(
        self,
        covariate: str,
        *,
        at: Any = None,
        base: Any = None,
        deductible: float | None = None,
        limit: float | None = None,
        prob: float = 0.9,
        extrapolate: bool = False,
        draws: int | None = None,
        force: bool = False,
    ) -> pd.DataFrame:
        """Tabulate how the expected payment changes with one covariate, when all else is equal.

        A relativity is the book's mean expected payment for a paid claim, with the covariate set to
        one value in every row, over the same at the base. Unlike a coefficient, it means the same
        in every family. It says nothing of how often claims happen.

        Parameters
        ----------
        covariate
            A column that the formula uses, in any term or transform; or ``"mpl"``.
        at
            Its values. By default every level, or for a number some of the claims' quantiles.
        base
            The value whose relativity is 1. By default the first level, or a number's median.
        deductible, limit
            Terms for every row, as for `expected_claim`. By default each row keeps its own.
        prob
            The probability of the equal-tailed intervals.
        extrapolate
            Allow terms outside the range that the claims cover, and values far from theirs.
        draws, force
            As for `expected_claim`.

        Returns
        -------
        pandas.DataFrame
            A row for each value, with the posterior mean ``relativity``, ``lower`` and ``upper``.
            Its ``attrs`` hold the ``base`` and any ``notes``. If unlimited claims have an infinite
            mean in some draw, their payments are capped at the largest claim, and a note says so.
        """
        posterior = self._posterior
        notes = require_converged(posterior, force)
        found = relativities(
            posterior,
            covariate,
            at=at,
            base=base,
            deductible=deductible,
            limit=limit,
            prob=prob,
            extrapolate=extrapolate,
            draws=draws,
        )
        return _with_notes(found, notes)


class Fit(FitOrStack):
    """The posterior of a `Model`, from `Model.fit` or `load`.

    Attributes
    ----------
    model : Model
        What was fitted.
    """

    def __init__(self, model: "Model", idata: xr.DataTree, record: Mapping[str, Any]) -> None:
        self.model = model
        self._contents = FitContents(specification_of(model), idata, dict(record))

    def _weighted_fits(self) -> tuple[dict[str, FitContents], tuple[float, ...]]:
        return {self.model.name: contents_of(self)}, (1.0,)

    def _describe(self) -> tuple[str, list[str]]:
        """Give a title, and the remarks that are printed under it."""
        contents = contents_of(self)
        (chains, draws), problems = contents.draws.shape, problems_of(contents)
        title = (
            f"Fit of {self.model.name} to {self.claims.count:,} claims: {chains} chains of "
            f"{draws:,} draws, {'NOT converged' if problems else 'converged'}"
        )
        notes = [*shortfalls_of(contents), *market_notes(contents.draws)]
        return title, [*problems, *map(str, notes)]

    def __repr__(self) -> str:
        title, remarks = self._describe()
        return "\n".join([title, *remarks])

    def _repr_html_(self) -> str:
        title, remarks = self._describe()
        return html_table(*summaries.brief(self._contents.draws), title=title, notes=remarks)

    @property
    def claims(self) -> Claims:
        """The data."""
        return self.model.claims

    @property
    def idata(self) -> xr.DataTree:
        """ArviZ's groups.

        The posterior holds the paper's parameters and the sampling coordinates; with a formula,
        they are those of the average claim. Fixed values are in ``constant_data``.
        """
        return self._contents.idata

    @idata.setter
    def idata(self, idata: xr.DataTree) -> None:
        self._contents = replace(self._contents, idata=idata)

    @property
    def attempts(self) -> pd.DataFrame:
        """A row for each run of the sampler, with its settings and errors. The last was kept."""
        return (
            pd.DataFrame(self._contents.record["attempts"])
            .rename_axis("attempt")
            .rename(lambda i: i + 1)
        )

    def summary(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate the parameters with `az.summary`, which takes the keyword arguments.

        The median is added. A model without covariates also shows its curve's ``mean`` and
        ``point_mass``, unless claims are unlimited. Sampling coordinates appear if `var_names`
        asks for them.
        """
        return summaries.summary(self._contents.draws, kwargs)

    def diagnose(self) -> Diagnosis:
        """Check convergence, the optimum reached, rival modes and collapse to a simpler family."""
        return diagnose(contents_of(self))

    def _elpd(self, ic: str, money: bool, force: bool = False, **options: Any) -> ELPDData:
        name, force = self.model.name, check_force(force)
        result = Scoring.of(self.claims, ic, **options).score(contents_of(self), name)
        refuse_unless_forced(results.refit_faults(result, name), force)
        results.warn_of_claims(result, self.claims, name, Option("reloo", written="fit.reloo()"))
        return results.in_money(result, self._contents.spec) if money else result

    def loo(self, *, above: float | None = None, money: bool = False) -> ELPDData:
        """Estimate the expected log predictive density by PSIS-LOO, for each claim.

        A row of weight 3 has three entries, each the result of leaving out one claim.

        Parameters
        ----------
        above
            Score only the tail, by the censored likelihood score. A claim whose amount is at least
            this keeps its usual score, and any other scores the log of the chance of paying less.
            An open claim that has paid less so far scores both sides, weighted by the Kaplan-Meier
            estimate of where it will end.
        money
            Give densities in the claims' own unit, and not on the curve's scale.
        """
        return self._elpd("loo", money, above=above)

    def waic(self, *, above: float | None = None, money: bool = False) -> ELPDData:
        """Estimate the expected log predictive density by WAIC, as `loo` does."""
        return self._elpd("waic", money, above=above)

    def reloo(
        self,
        *,
        above: float | None = None,
        money: bool = False,
        executor: Executor | None = None,
        random_seed: Seed = 0,
        progressbar: bool = True,
        force: bool = False,
        **kwargs: Any,
    ) -> ELPDData:
        """Estimate as `loo` does, but refit without each claim whose Pareto k is too high.

        A refit keeps the model's scale, knots, priors and market. A claim that moves the posterior
        very far takes further fits, which bridge the gap. At most 1,000 claims are refitted.

        Parameters
        ----------
        above, money
            As for `loo`.
        executor
            Any `concurrent.futures.Executor`. By default a few threads, which share the compiled
            model. The result does not depend on it.
        random_seed
            For the refits.
        progressbar
            Print a line as each refit ends.
        force
            Give the score although a refit has not converged, which is otherwise refused. Its
            ``warning`` is then true, and its ``unconverged`` names what those refits left out.
        **kwargs
            For `Model.fit`. By default a refit has the draws, chains and tuning of this fit.
        """
        refitting = {"executor": executor, "random_seed": random_seed, "progressbar": progressbar}
        return self._elpd("reloo", money, force, above=above, **refitting, **kwargs)

    def kfold(
        self,
        k: int | None = None,
        *,
        by: str | ArrayLike | None = None,
        above: float | None = None,
        money: bool = False,
        executor: Executor | None = None,
        random_seed: Seed = 0,
        progressbar: bool = True,
        force: bool = False,
        **kwargs: Any,
    ) -> ELPDData:
        """Estimate the expected log predictive density by refitting without each fold in turn.

        Each claim is scored by the mean of its likelihood over the refit's draws. That is too low
        for a claim far beyond what the refit expects, where `reloo` is exact.

        Parameters
        ----------
        k
            The number of folds, at most 1,000. By default 10, or with `by` one for each group.
        by
            A column of the claims' table, such as the year, or a label for each row. A group's
            claims are left out together, and in a hierarchy they are scored as a new group's.
            The standard error then comes from the groups' sums, since their claims may be alike.
        random_seed
            For the folds and the refits. Fits of the same claims get the same folds from one seed.
        above, money, executor, progressbar, force, **kwargs
            As for `reloo`.

        Returns
        -------
        ELPDData
            Its ``fold`` holds each claim's fold, counted from 1.
        """
        refitting = {"executor": executor, "random_seed": random_seed, "progressbar": progressbar}
        return self._elpd("kfold", money, force, k=k, by=by, above=above, **refitting, **kwargs)

    def to_arviz(
        self, draws: int | None = None, *, money: bool = False, random_seed: Seed = None
    ) -> xr.DataTree:
        """Copy `idata` and add the full log-likelihood and posterior predictive groups.

        ArviZ needs them for `az.loo`, `az.loo_pit`, `az.plot_ppc_dist` and the like. Their variable
        is ``z``, the loss on the curve's scale; or with `money` it is ``amount``, the payment.
        `draws` thins each chain.
        """
        kept, rng = self._contents.draws.thinned(draws), np.random.default_rng(random_seed)
        with one_blas_thread():
            return predictive.with_predictions(self.idata, kept, rng, money)

    def psense(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate sensitivity to the prior and the likelihood with `az.psense_summary`."""
        return summaries.psense(contents_of(self), kwargs)

    def save(self, path: str | os.PathLike[str], *, keep: str | Iterable[str] = ()) -> None:
        """Write one netCDF file that `load` reads. A failed save leaves an old file whole.

        The file holds the claims' amounts and terms, and of their table only the columns that the
        model reads. Other columns, the rows' labels and the rows that were set aside are left out.

        Parameters
        ----------
        path
            The file.
        keep
            Further columns, such as the date of loss for an `Experience` of the loaded claims, or
            the name of the table's index.
        """
        if not isinstance(keep, Iterable):
            raise TypeError(f"keep must be a column's name or a list of names, not {keep!r}.")
        storage.write(path, self._contents, [keep] if isinstance(keep, str) else list(keep))


def specification_of(model: "Model") -> Specification:
    """Unwrap a model."""
    return model._spec  # noqa: SLF001 (hidden from users)


def contents_of(fit: Fit) -> FitContents:
    """Unwrap one fit, as it stands after any edits to its `idata`."""
    contents = fit._contents = fit._contents.current()  # noqa: SLF001 (hidden from users)
    return contents


def posterior_of(fitted: FitOrStack) -> FittedPosterior:
    """Unwrap a fit or a stack."""
    return fitted._posterior  # noqa: SLF001 (hidden from users)


def as_source(curve: Any) -> Curve | Posterior:
    """Check the argument that a price comes from, and unwrap it if it is a fit or a stack."""
    if isinstance(curve, FitOrStack):
        return posterior_of(curve)
    if not isinstance(curve, Curve | Posterior):
        raise TypeError(
            f"curve must be a curve such as bg.SwissRe.curve(c=3), or a fit, not {curve!r}."
        )
    return curve
