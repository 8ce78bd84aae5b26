"""`Fit`: a model with its posterior."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.utils import ELPDData

from pymc_bernegger.arguments import Seed
from pymc_bernegger.assessment import elpd, reports
from pymc_bernegger.assessment.core import Assessment
from pymc_bernegger.assessment.diagnostics import Diagnosis, diagnose
from pymc_bernegger.display import html_table
from pymc_bernegger.fitted import Fitted
from pymc_bernegger.inference.run import Run
from pymc_bernegger.specification import predictive
from pymc_bernegger.specification.core import Specification
from pymc_bernegger.specification.draws import Posterior
from pymc_bernegger.storage import fits as storage

if TYPE_CHECKING:
    from pymc_bernegger.model import Model


class Fit(Fitted):
    """The posterior of a `Model`, from `Model.fit` or `load`.

    Attributes
    ----------
    model : Model
        What was fitted.
    """

    def __init__(self, model: "Model", idata: xr.DataTree, record: Mapping[str, Any]) -> None:
        self.model = model
        self._assessment = Assessment(Run(specification_of(model), idata, dict(record)))

    def __repr__(self) -> str:
        chains, draws = self._run.draws.shape
        return (
            f"Fit of {self.model.name} to {self.claims.count:,} claims: {chains} chains of "
            f"{draws:,} draws, {'NOT converged' if self._assessment.problems else 'converged'}"
        )

    def _repr_html_(self) -> str:
        problems, title = self._assessment.problems, repr(self)
        return html_table(*reports.brief(self._run.draws), title=title, notes=problems)

    @property
    def _run(self) -> Run:
        return self._assessment.run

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
        self._assessment = Assessment(replace(self._run, idata=idata))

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
        return reports.summary(self._run.draws, kwargs)

    def diagnose(self) -> Diagnosis:
        """Check convergence, the optimum reached, rival modes and collapse to a simpler family."""
        return diagnose(self._run)

    def _elpd(self, ic: str, money: bool) -> ELPDData:
        result = self._assessment.criterion(ic)
        elpd.warn_if_unreliable(result, self.model.name)
        return elpd.in_money(result, self._run.spec) if money else result

    def loo(self, *, money: bool = False) -> ELPDData:
        """Estimate the expected log predictive density by PSIS-LOO, for each claim.

        A row of weight 3 has three entries, each the result of leaving out one claim. Densities
        are on the curve's scale, or with `money` in the claims' own unit.
        """
        return self._elpd("loo", money)

    def waic(self, *, money: bool = False) -> ELPDData:
        """Estimate the expected log predictive density by WAIC, as `loo` does."""
        return self._elpd("waic", money)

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
        return reports.to_arviz(self._run, draws, np.random.default_rng(random_seed))

    def psense(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate sensitivity to the prior and the likelihood with `az.psense_summary`."""
        return reports.psense(self._run, kwargs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that `load` reads. A failed save leaves an old file whole."""
        storage.write(path, self._run)


# The public classes hide their plain values, which the modules above them need.


def specification_of(model: "Model") -> Specification:
    """Give the value behind a model."""
    return model._spec  # noqa: SLF001


def assessment_of(fit: Fit) -> Assessment:
    """Give a fit's run, with what is known of it."""
    return fit._assessment  # noqa: SLF001
