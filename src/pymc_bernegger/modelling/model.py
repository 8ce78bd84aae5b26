"""`Model`, which joins claims to a family and its priors, and `load`, which opens a saved fit.

The claims go down through the parts once. `Model` resolves its arguments into a `Specification`.
`Model.fit` hands that to `inference.sampling`, which gives back a `FitContents`, and a `Fit` is the
public face of that.
"""

import os
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from pymc_bernegger._base.arguments import Seed
from pymc_bernegger._base.display import html_table
from pymc_bernegger._base.messages import InputError, refusing_together
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.families import look_up
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.diagnostics import warn_of_draws
from pymc_bernegger.modelling.fit import Fit, FitOrStack, contents_of, specification_of
from pymc_bernegger.modelling.inference.mle import MLE, maximise
from pymc_bernegger.modelling.inference.sampling import sample
from pymc_bernegger.modelling.inference.settings import Settings
from pymc_bernegger.modelling.market import Market, as_market, source_of
from pymc_bernegger.modelling.market.projection import market_prior_for
from pymc_bernegger.modelling.market.saving import is_market_file
from pymc_bernegger.modelling.specification import predictive
from pymc_bernegger.modelling.specification.call_limits import limited_count
from pymc_bernegger.modelling.specification.market_prior import MarketPrior
from pymc_bernegger.modelling.specification.pymc_model import public_model
from pymc_bernegger.modelling.specification.specification import Specification, as_claims
from pymc_bernegger.modelling.storage import fits as storage


class Model:
    """A Bayesian model of claim sizes. Fitting does not change it; printing shows its priors.

    Parameters
    ----------
    claims
        The data.
    family
        A name such as ``"mbbefd"``, a family class, or the result of `define_family`. The default
        is the spline, since a curve of two or three parameters often misprices real claims.
    inflated, zero_inflated
        Give the mass at 1 (`q`) or at 0 (`q0`) a parameter of its own.
    unimodal
        Keep to the paper's domain Θ, in which the density can have a peak.
    shifted
        False gives the textbook log-normal or gamma, whose losses start at 0 and are only hidden
        by a deductible or a threshold. A formula then multiplies the whole loss. ``log_size`` is
        the log of its median or, for the gamma, its mean: in money, or as a share of any mpl.
    components
        Fit a mixture of this many curves, at most 20, reported in order of rising mean claim.
    priors
        By the name of a formula's term, of a sampling coordinate or of one of the paper's
        parameters: a `Prior`, a PreliZ or pymc-extras object, or a number that fixes it. Mass
        outside the domain is cut off. None turns off the spline's ``far_log_index``, its prior for
        the far end. Under the spline's plain formula, a prior by a term's name is for ``log_odds``,
        and takes that term out of ``log_index``.
    formula
        Such as ``"Build + s(Age) + (1 | Region)"``, for the claims' size. That is the spline's
        ``log_odds`` and ``log_index``, and any other family's first coordinate. A dict gives
        formulas by coordinate, by one of the paper's parameters, or for ``"size"``, ``"q"`` or
        ``"q0"``. No prior on a parameter changes what a formula moves. ``mpl`` means the claims'
        mpl, unless a column has that name.
    market
        For the spline: a `Market` to centre it on, or a curve or a fit that makes one. The prior of
        ``market_sd`` says how far this book's log index may differ from the market's.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> claims = bg.datasets.simulate_property(n=1000)
    >>> print(Model(claims, "swiss_re", priors={"c": bg.Prior("Normal", mu=3, sigma=0.5)}))
    Model swiss_re for 1,000 claims
      c ~ Normal(mu=3, sigma=0.5)  # cut off to c >= 0
    """

    def __init__(
        self,
        claims: Claims,
        family: str | type[Family] = "spline",
        *,
        inflated: bool = False,
        zero_inflated: bool = False,
        unimodal: bool = False,
        shifted: bool = True,
        components: int = 1,
        priors: Mapping[str, Any] | None = None,
        formula: str | Mapping[str, str] | None = None,
        market: Market | Curve | FitOrStack | None = None,
    ) -> None:
        prior = None if market is None else _market_prior(claims, family, market, priors)
        with refusing_together():
            self._spec = Specification.resolve(
                claims,
                family,
                components,
                priors,
                formula,
                market=prior,
                shifted=shifted,
                inflated=inflated,
                zero_inflated=zero_inflated,
                unimodal=unimodal,
            )
        # Not the specification's rule, since a saved fit of such claims must still open.
        if np.all((claims.z == claims.lower) & ~claims.nil & ~claims.open):
            raise InputError(
                "claims",
                f"All {claims.count:,} claims are equal to their threshold, so they say nothing of "
                "how far a loss goes above it.",
                "Check the amounts.",
            )

    def __getstate__(self) -> dict[str, Any]:
        return {"_spec": self._spec}  # the graph is rebuilt on demand

    @property
    def claims(self) -> Claims:
        """The data."""
        return self._spec.claims

    @property
    def family(self) -> type[Family]:
        """The family."""
        return self._spec.family

    @property
    def name(self) -> str:
        """A short label, such as ``"power_exp_inflated"`` or ``"mbbefd_x2"``."""
        return self._spec.name

    @property
    def priors(self) -> Mapping[str, Prior | float]:
        """The priors in force, defaults included, and the fixed values."""
        return MappingProxyType(self._spec.stated())

    def __repr__(self) -> str:
        title, lines = self._spec.describe()
        shown = (f"  {name} {text}" + (f"  # {note}" if note else "") for name, text, note in lines)
        return "\n".join([title, *shown])

    def _repr_html_(self) -> str:
        title, lines = self._spec.describe()
        return html_table(lines, title=title, align="left")

    @cached_property
    def pymc(self) -> pm.Model:
        """The plain PyMC model, whose observed `pm.CustomDist` is ``"z"``."""
        return public_model(self._spec)

    def prior_predictive(
        self, draws: int = 500, *, money: bool = False, random_seed: Seed = None
    ) -> xr.DataTree:
        """Draw parameters from the priors, and for each a claim under every row's terms.

        With `money` the claims are payments, named ``amount``, and not losses on the curve's scale.
        There can be at most a million `draws`, and a thousand million claims in all.
        """
        draws = limited_count("draws", draws)
        self._spec.check_draws(draws)
        return predictive.prior_groups(self._spec, draws, np.random.default_rng(random_seed), money)

    def mle(self, *, starts: int | None = None, random_seed: Seed = 0) -> MLE:
        """Maximise the likelihood from several starts. Priors play no part; fixed values do.

        The spline keeps its smoothing penalty, whose strength is estimated. There can be at most
        10,000 `starts`.
        """
        starts = None if starts is None else limited_count("starts", starts)
        return maximise(self._spec, starts, np.random.default_rng(random_seed))

    def fit(
        self,
        draws: int = 1000,
        *,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        random_seed: Seed = None,
        target_accept: float | None = None,
        progressbar: bool = True,
        exact: bool = False,
        retry: bool = True,
        **kwargs: Any,
    ) -> Fit:
        """Sample the posterior with nutpie.

        If the chains disagree or diverge, this gives a `ConvergenceWarning` and a fit that can be
        diagnosed, but that every price refuses. If the effective draws are only few, it gives that
        warning too, and prices carry a note.

        Parameters
        ----------
        draws, chains, cores, random_seed, progressbar
            As in `pm.sample`. There can be at most a million `draws`, as many to `tune`, and 1,000
            `chains`. In all there can be about four million draws, or a million for the spline.
        tune
            By default 500, or 200 for a rating model whose posterior is close to a normal.
        target_accept
            By default 0.8 or 0.9, or more for a posterior that is far from normal.
        exact
            Sum over every claim in the likelihood, and compute LOO and WAIC claim by claim.
        retry
            If the chains fail to converge, try stricter settings. `Fit.attempts` records them.
        **kwargs
            Any argument of `pm.sample`. `initvals` may name any variable of the posterior. The
            options of NUTS, such as `max_treedepth`, may stand alone or in `nuts`, under PyMC's
            names or nutpie's. Only what nutpie lacks, such as `init`, `callback` and
            `early_max_treedepth`, hands the sampling to PyMC's own NUTS, which is far slower.
        """
        settings = Settings.of(
            draws=draws,
            tune=tune,
            chains=chains,
            cores=cores,
            target_accept=target_accept,
            progressbar=progressbar,
            exact=exact,
            retry=retry,
            **kwargs,
        )
        fit = fit_without_warning(self, settings, random_seed)
        warn_of_draws(contents_of(fit), self.name)
        return fit


def fit_without_warning(model: Model, settings: Settings, seed: Seed) -> Fit:
    """Sample as `Model.fit` does, for a caller that judges the draws itself."""
    contents = sample(specification_of(model), settings, seed)
    fit = Fit(model, contents.idata, contents.record)
    vars(fit).update(_contents=contents)  # whose convergence the sampler has measured already
    return fit


def _market_prior(claims: Claims, family: Any, market: Any, priors: Any) -> MarketPrior:
    if not look_up(family).takes_market:
        raise InputError(
            "market",
            f"Only the spline can be centred on a market, and {look_up(family).name!r} has too few "
            "parameters to follow one.",
            'Use Model(claims, "spline", market=...), or state what the market says of its '
            "parameters with priors=.",
        )
    return market_prior_for(source_of(as_market(market)), as_claims(claims), priors or {})


def model_of(spec: Specification) -> Model:
    """Wrap a specification as it is, so that a saved spline keeps its knots."""
    model = Model.__new__(Model)
    vars(model).update(_spec=spec)
    return model


def load(path: str | os.PathLike[str], *, family: Any = None) -> Fit:
    """Read a fit that `Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path
        The file.
    family
        The result of `define_family`, if the fit used one: a file holds only its name.
    """
    path = Path(path).expanduser()
    if is_market_file(path):
        raise InputError("path", f"{path} is a saved market.", "Open it with Market.load(path).")
    contents = storage.read(path, family)
    return Fit(model_of(contents.spec), contents.idata, contents.record)


def saved_market(path: str | os.PathLike[str], profile: Any, *, force: bool = False) -> Market:
    """Open a saved market, or make one of a saved fit. `force` is as for `Market`."""
    if not is_market_file(Path(path)):
        return Market(load(path), profile=profile, force=force)
    if profile is not None:
        raise InputError("profile", "A saved market takes no profile, since it keeps its own.")
    return Market.load(path)
