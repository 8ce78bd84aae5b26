"""`Fit`, a model with its posterior, and what it shares with a stack of fits."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from pymc_bernegger._base.messages import Note, Option, joined
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling import summaries
from pymc_bernegger.modelling.assessment import Assessment
from pymc_bernegger.modelling.check import PROB, Check, Checker
from pymc_bernegger.modelling.diagnostics import Diagnosis, diagnose, findings_of
from pymc_bernegger.modelling.inference.run import FitContents, SamplerOutput
from pymc_bernegger.modelling.new_terms import expected_claims, factors
from pymc_bernegger.modelling.risks.layer import Layer
from pymc_bernegger.modelling.risks.source import (
    Priceable,
    PriceWarning,
    check_force,
    refuse_unless_forced,
)
from pymc_bernegger.modelling.scoring import results
from pymc_bernegger.modelling.scoring.request import Scoring
from pymc_bernegger.modelling.specification import predictive
from pymc_bernegger.modelling.specification.draws import Posterior
from pymc_bernegger.modelling.specification.limits import check_terms
from pymc_bernegger.modelling.specification.specification import Specification
from pymc_bernegger.modelling.storage import fits as storage

if TYPE_CHECKING:
    from pymc_bernegger.modelling.model import Model


def convergence_faults(assessments: Mapping[str, Assessment]) -> Iterator[Note]:
    """Give one note on all of some fits that have not converged, if there are any."""
    if faults := [f.text for name, each in assessments.items() if (f := each.fault(name))]:
        yield Note("not_converged", joined(faults))


def _with_notes[T: (xr.DataArray, pd.DataFrame)](result: T, notes: Sequence[Note]) -> T:
    if notes:
        result.attrs["notes"] = [*result.attrs.get("notes", ()), *map(str, notes)]
    return result


class FitOrStack(Priceable):
    """What a `Fit` and a `Stack` of fits have in common: draws that give curves and prices."""

    _last_checker: Checker | None = None

    @property
    def _checker(self) -> Checker:
        self._last_checker = Checker.of(self._posterior, self._last_checker)
        return self._last_checker

    @property
    def _assessments(self) -> Mapping[str, Assessment]:
        """What is known of each fit that supplies draws, by its name."""
        raise NotImplementedError

    def _faults(self) -> Iterator[Note]:
        yield from convergence_faults(self._assessments)
        yield from self._check_faults()

    def _check_faults(self) -> Iterator[Note]:
        if not self._checker.reprices:
            yield Note("fails_check", self.check().verdict)

    def _notes_on_prediction(self, force: bool) -> list[Note]:
        """Refuse draws that are not the model's posterior, and say if that model fails its check.

        A prediction describes the model that was chosen, so a failed check does not stop it.
        """
        notes = refuse_unless_forced(convergence_faults(self._assessments), force)
        for fault in self._check_faults():
            notes.append(Note(fault.code, joined(["This price may be far off.", fault.text])))
            if not force:
                notes[-1].warn(PriceWarning)
        return [*notes, *self._uncertainties()]

    def _uncertainties(self) -> list[Note]:
        rough = [n for name, each in self._assessments.items() for n in each.shortfalls(name)]
        return [*rough, *self._checker.open_claims_notes()]

    def _check_terms(self, terms: Mapping[str, Any], options: Mapping[str, Any]) -> None:
        draws = sum(part.size for part in self._posterior.parts(options.get("draws")))
        check_terms(terms, {name: options.get(name) for name in ("mpl", "data")}, draws)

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

    def curve_for(self, data: Any, *, draws: int | None = None, random_seed: int = 0) -> Curve:
        """Make the curves, of shape (chain, draw, row), for the covariates in a table.

        A group that the claims did not hold gets an effect drawn from the population, which
        depends only on its label and `random_seed`. `draws` thins each chain. Without a formula
        `data` may be None, and there is then no axis for rows.
        """
        return self._posterior.curve_for(data, draws, random_seed)

    def check(
        self,
        *,
        by: str | Sequence[str] | None = None,
        layers: Layer | Iterable[Layer] | None = None,
        prob: float = PROB,
        claims: Claims | None = None,
    ) -> Check:
        """Compare what the claims cost with what the fit expects, under each row's own terms.

        The cells are the whole book, four layers, and four bands of the mpl if it varies. One is
        flagged if expected and actual differ by more than 10%, and by more than chance explains.
        The same fit always gets the same result.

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
        checker = self._checker if claims is None else self._checker.against(claims)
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
        self._check_terms({"deductible": deductible, "limit": limit}, options)
        options |= {"ignore": ignore, "unit": unit}
        notes = self._notes_on_prediction(force)
        found = expected_claims.price(
            self._posterior, deductible, limit, extrapolate=extrapolate, **options
        )
        return _with_notes(found, notes)

    def deductible_credits(
        self,
        deductibles: Sequence[float],
        *,
        limit: float | None = None,
        prob: float = 0.9,
        force: bool = False,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Tabulate the share of the present cost that each deductible saves.

        The columns are the posterior mean ``credit``, an equal-tailed interval of probability
        `prob`, and ``extrapolated``. The other arguments are those of `expected_claim`.
        """
        self._check_terms({"deductibles": deductibles}, kwargs)
        notes = self._notes_on_prediction(force)
        found = factors.credits(self._posterior, deductibles, limit, prob, kwargs)
        return _with_notes(found, notes)

    def increased_limit_factors(
        self,
        limits: Sequence[float],
        *,
        base: float | None = None,
        deductible: float | None = None,
        prob: float = 0.9,
        force: bool = False,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Tabulate the cost at each limit over the cost at the limit `base`, by default the lowest.

        The columns are the posterior mean ``factor``, an equal-tailed interval of probability
        `prob`, and ``extrapolated``. The other arguments are those of `expected_claim`.
        """
        self._check_terms({"limits": limits}, kwargs)
        notes = self._notes_on_prediction(force)
        found = factors.limit_factors(self._posterior, limits, base, deductible, prob, kwargs)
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
        self._last_assessment = Assessment(
            FitContents(specification_of(model), idata, dict(record))
        )

    @property
    def _assessment(self) -> Assessment:
        self._last_assessment = self._last_assessment.current()
        return self._last_assessment

    @property
    def _assessments(self) -> Mapping[str, Assessment]:
        return {self.model.name: self._assessment}

    @property
    def _title(self) -> str:
        chains, draws = self._run.draws.shape
        return (
            f"Fit of {self.model.name} to {self.claims.count:,} claims: {chains} chains of "
            f"{draws:,} draws, {'NOT converged' if self._assessment.problems else 'converged'}"
        )

    @property
    def _remarks(self) -> list[str]:
        assessment = self._assessment
        notes = [*assessment.findings.shortfalls, *assessment.market_notes]
        return [*assessment.problems, *map(str, notes)]

    def __repr__(self) -> str:
        return "\n".join([self._title, *self._remarks])

    def _repr_html_(self) -> str:
        return html_table(*summaries.brief(self._run.draws), title=self._title, notes=self._remarks)

    @property
    def _run(self) -> FitContents:
        return self._last_assessment.run

    @property
    def _posterior(self) -> Posterior:
        return Posterior((self._run.draws,))

    @property
    def idata(self) -> xr.DataTree:
        """ArviZ's groups.

        The posterior holds the paper's parameters and the sampling coordinates; with a formula,
        they are those of the average claim. Fixed values are in ``constant_data``.
        """
        return self._run.idata

    @idata.setter
    def idata(self, idata: xr.DataTree) -> None:
        self._last_assessment = Assessment(replace(self._run, idata=idata))

    @property
    def attempts(self) -> pd.DataFrame:
        """A row for each run of the sampler, with its settings and errors. The last was kept."""
        return (
            pd.DataFrame(self._run.record["attempts"])
            .rename_axis("attempt")
            .rename(lambda i: i + 1)
        )

    def summary(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate the parameters with `az.summary`, which takes the keyword arguments.

        The median is added. A model without covariates also shows its curve's ``mean`` and
        ``point_mass``, unless claims are unlimited. Sampling coordinates appear if `var_names`
        asks for them.
        """
        return summaries.summary(self._run.draws, kwargs)

    def diagnose(self) -> Diagnosis:
        """Check convergence, the optimum reached, rival modes and collapse to a simpler family."""
        return diagnose(self._run)

    def _elpd(self, ic: str, money: bool, force: bool = False, **options: Any) -> ELPDData:
        name, force = self.model.name, check_force(force)
        result = self._assessment.score(Scoring.of(self.claims, ic, **options), name)
        refuse_unless_forced(results.refit_faults(result, name), force)
        results.warn_of_claims(result, self.claims, name, Option("reloo", written="fit.reloo()"))
        return results.in_money(result, self._run.spec) if money else result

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

    def log_likelihood(self, draws: int | None = None, *, money: bool = False) -> xr.DataArray:
        """Compute the log-likelihood by chain, draw and claim; `draws` thins each chain.

        Densities are on the curve's scale, or with `money` in the claims' own unit.
        """
        return predictive.log_likelihood(self._run.draws.thinned(draws), money)

    def posterior_predictive(
        self, draws: int | None = None, *, random_seed: Seed = None
    ) -> xr.DataArray:
        """Draw new claims on the curve's scale, each under its row's terms and covariates.

        They are settled, and those of unlimited rows may exceed 1.
        """
        rng = np.random.default_rng(random_seed)
        return predictive.replicate(self._run.draws.thinned(draws), rng)

    def to_arviz(self, draws: int | None = None, *, random_seed: Seed = None) -> xr.DataTree:
        """Copy `idata` and add the full log-likelihood and posterior predictive groups.

        ArviZ needs them for `az.loo_pit`, `az.plot_ppc_dist` and the like.
        """
        return summaries.to_arviz(self._run, draws, np.random.default_rng(random_seed))

    def psense(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate sensitivity to the prior and the likelihood with `az.psense_summary`."""
        return summaries.psense(self._run, kwargs)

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
        storage.write(path, self._run, [keep] if isinstance(keep, str) else list(keep))


# The public classes hide their plain values, which the modules above them need.


def specification_of(model: "Model") -> Specification:
    """Give the value behind a model."""
    return model._spec  # noqa: SLF001


def fit_from(model: "Model", sampled: SamplerOutput) -> Fit:
    """Make the fit of new draws, without measuring their convergence a second time."""
    fit = Fit(model, sampled.idata, sampled.record)
    assessment = assessment_of(fit)
    assessment.findings = findings_of(assessment.run, sampled.convergence)
    return fit


def assessment_of(fit: Fit) -> Assessment:
    """Give a fit's run, with what is known of it."""
    return fit._assessment  # noqa: SLF001


def reprices(fitted: FitOrStack) -> bool:
    """Give ``check().ok``, without the work that only its table needs."""
    return fitted._checker.reprices  # noqa: SLF001
