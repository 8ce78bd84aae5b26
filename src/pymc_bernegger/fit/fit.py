"""`Fit`: a model with its posterior."""

import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.utils import ELPDData
from threadpoolctl import threadpool_limits

from pymc_bernegger._arguments import Seed
from pymc_bernegger.claims import Claims
from pymc_bernegger.core.law import Law
from pymc_bernegger.fit import diagnostics, elpd, storage
from pymc_bernegger.fit.diagnostics import ConvergenceWarning, Diagnosis
from pymc_bernegger.fit.part import Part
from pymc_bernegger.fit.posterior import Posterior, spaced
from pymc_bernegger.model import predictive
from pymc_bernegger.model.likelihood import Sums
from pymc_bernegger.model.model import Model


class Fit(Posterior):
    """The posterior of a `Model`, from `Model.fit` or `load`.

    Attributes
    ----------
    model : Model
        What was fitted.
    idata : xarray.DataTree
        ArviZ's groups. The posterior holds the paper's parameters and the sampling coordinates;
        with a formula, they are those of the average claim. Fixed values are in
        ``constant_data``.
    """

    def __init__(self, model: Model, idata: xr.DataTree, record: Mapping[str, Any]) -> None:
        self.model, self.idata, self._record = model, idata, dict(record)
        self._criteria: dict[str, ELPDData] = {}

    def __repr__(self) -> str:
        sizes, verdict = self._posterior.sizes, "NOT converged" if self._problems else "converged"
        return (
            f"Fit of {self.model.name} to {self.claims.count:,} claims: {sizes['chain']} chains "
            f"of {sizes['draw']:,} draws, {verdict}"
        )

    @property
    def claims(self) -> Claims:
        """The data."""
        return self.model.claims

    @property
    def attempts(self) -> pd.DataFrame:
        """A row for each run of the sampler, with its settings and errors. The last was kept."""
        return pd.DataFrame(self._record["attempts"]).rename_axis("attempt").rename(lambda i: i + 1)

    @property
    def _posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    @property
    def _sums(self) -> Sums:
        return self.model._sums(self._record["pieces"])

    def _thinned(self, draws: int | None) -> xr.Dataset:
        posterior = self._posterior
        return posterior.isel(draw=spaced(posterior.sizes["draw"], draws))

    def _parts(self, draws: int | None) -> list[Part]:
        return [Part(self.model._structure, self._thinned(draws))]

    def summary(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate the parameters with `az.summary`, which takes the keyword arguments.

        A model without covariates also shows its curve's ``mean`` and ``point_mass``. Sampling
        coordinates appear if `var_names` asks for them.
        """
        structure, posterior = self.model._structure, self._posterior
        if not structure.regression.predictors:
            curve, dims = self.curve, ("chain", "draw")
            derived = {"mean": curve.mean(), "point_mass": curve.point_mass()}
            posterior = posterior.assign(
                {k: (dims, v) for k, v in derived.items() if k not in posterior}
            )
        shown = {p.name for p in self.model.family.parameters} | {"q", "q0"}
        hidden = {u.name for u in structure.unknowns} - shown - set(structure.regression.designs)
        hidden |= {group.raw for group in structure.regression.groups}
        kwargs.setdefault("var_names", [name for name in posterior if name not in hidden])
        with np.errstate(all="ignore"):  # a constant has no R-hat, and the table shows that
            return az.summary(posterior, **kwargs)

    @cached_property
    def _problems(self) -> list[str]:
        return diagnostics.find_problems(self.model, self.idata, self._record)[1]

    def _warn_if_bad(self, name: str, stacklevel: int) -> None:
        if self._problems:
            text = f"The fit of {name} cannot be trusted. "
            warnings.warn(
                text + " ".join(self._problems), ConvergenceWarning, stacklevel=stacklevel
            )

    def diagnose(self) -> Diagnosis:
        """Check convergence, the optimum reached, rival modes and collapse to a simpler family."""
        return diagnostics.diagnose(self.model, self._sums, self.idata, self._record)

    def _criterion(self, ic: str) -> ELPDData:
        if ic not in ("loo", "waic"):
            raise ValueError(f"ic must be 'loo' or 'waic', not {ic!r}.")
        if ic not in self._criteria:
            arguments = self.model._structure, self.claims, self._posterior, self._record["exact"]
            with threadpool_limits(1):
                self._criteria[ic] = getattr(elpd, ic)(*arguments)
        return self._criteria[ic]

    def loo(self) -> ELPDData:
        """Estimate the expected log predictive density by PSIS-LOO, for each claim.

        A row of weight 3 has three entries, each the result of leaving out one claim.
        """
        result = self._criterion("loo")
        elpd.warn_if_unreliable(result, self.model.name)
        return result

    def waic(self) -> ELPDData:
        """Estimate the expected log predictive density by WAIC, for each claim."""
        result = self._criterion("waic")
        elpd.warn_if_unreliable(result, self.model.name)
        return result

    def log_likelihood(self, draws: int | None = None) -> xr.DataArray:
        """Compute the log-likelihood by chain, draw and claim; `draws` thins each chain."""
        structure = self.model._structure
        return predictive.by_claim(structure, self.claims, self._thinned(draws), Law.logp)

    def posterior_predictive(
        self, draws: int | None = None, *, random_seed: Seed = None
    ) -> xr.DataArray:
        """Draw new claims on the curve's scale, each under its row's terms and covariates."""
        rng = np.random.default_rng(random_seed)
        return predictive.replicate(self.model._structure, self.claims, self._thinned(draws), rng)

    def to_arviz(self, draws: int | None = None, *, random_seed: Seed = None) -> xr.DataTree:
        """Copy `idata` and add the full log-likelihood and posterior predictive groups.

        ArviZ needs them for `az.loo_pit`, `az.plot_ppc_dist` and the like.
        """
        kept = self._thinned(draws)["draw"]
        groups = {name: node.to_dataset() for name, node in self.idata.children.items()}
        groups = {k: v.sel(draw=kept) if "draw" in v.dims else v for k, v in groups.items()}
        groups["log_likelihood"] = self.log_likelihood(draws).to_dataset()
        replicas = self.posterior_predictive(draws, random_seed=random_seed)
        return xr.DataTree.from_dict({**groups, "posterior_predictive": replicas.to_dataset()})

    def psense(self, **kwargs: Any) -> pd.DataFrame:
        """Tabulate sensitivity to the prior and the likelihood with `az.psense_summary`."""
        posterior = self._posterior
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        law_at = self.model._structure.law_at(predictive.flatten(posterior))
        # Power-scaling needs only the total, which costs nothing like the pointwise array.
        total = self._sums.total(law_at, shape[0] * shape[1]).reshape(shape)
        likelihood = self.model._structure.dataset({"z": total})
        groups = {"posterior": posterior, "log_prior": self.idata["log_prior"].to_dataset()}
        tree = xr.DataTree.from_dict({**groups, "log_likelihood": likelihood})
        return az.psense_summary(tree, **kwargs)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file that `load` reads. A failed save leaves an old file whole."""
        storage.write(path, self.model, self.idata, self._record)


def load(path: str | os.PathLike[str], *, family: Any = None) -> Fit:
    """Read a fit that `Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path
        The file.
    family
        The result of `define_family`, if the fit used one: a file holds only its name.
    """
    return Fit(*storage.read(path, family))
