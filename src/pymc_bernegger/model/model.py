"""`Model`: claims, a family and priors."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from pymc_bernegger._arguments import Seed, check_count
from pymc_bernegger.claims import MAX_ROWS, Claims
from pymc_bernegger.core.family import Family
from pymc_bernegger.families import FAMILIES
from pymc_bernegger.model import predictive
from pymc_bernegger.model.graph import public_model
from pymc_bernegger.model.likelihood import Sums
from pymc_bernegger.model.mle import MLE, maximise
from pymc_bernegger.model.regression import Regression
from pymc_bernegger.model.sampling import sample
from pymc_bernegger.model.settings import Settings
from pymc_bernegger.model.structure import Structure
from pymc_bernegger.model.unknowns import Unknowns
from pymc_bernegger.priors import Prior, as_prior

if TYPE_CHECKING:
    from pymc_bernegger.fit.fit import Fit


def look_up(family: str | type[Family]) -> type[Family]:
    """Find a family by name."""
    if isinstance(family, type) and issubclass(family, Family):
        return family
    if not isinstance(family, str) or family not in FAMILIES:
        raise ValueError(
            f"Unknown family {family!r}. Choose from {', '.join(FAMILIES)}, or pass one from "
            "define_family."
        )
    return FAMILIES[family]


class Model:
    """A Bayesian model of claim sizes. Fitting does not change it; printing shows its priors.

    Parameters
    ----------
    claims
        The data.
    family
        A name such as ``"mbbefd"``, a family class, or the result of `define_family`.
    inflated, zero_inflated
        Give the mass at 1 (`q`) or at 0 (`q0`) a parameter of its own.
    unimodal
        Keep to the paper's domain Θ, in which the density can have a peak.
    components
        Fit a mixture of this many curves, reported in order of rising mean claim.
    priors
        By the name of a sampling coordinate or of one of the paper's parameters: a `Prior`, a
        PreliZ or pymc-extras object, or a number that fixes it. Mass outside the domain is cut off.
    formula
        Such as ``"BuildType + log(SumInsured) + (1 | Region)"``, for the coordinate that sets the
        claims' size; or a dict of formulas by coordinate, ``"size"``, ``"q"`` or ``"q0"``.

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
        family: str | type[Family] = "mbbefd",
        *,
        inflated: bool = False,
        zero_inflated: bool = False,
        unimodal: bool = False,
        components: int = 1,
        priors: Mapping[str, Any] | None = None,
        formula: str | Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(claims, Claims):
            raise TypeError(f"Model needs Claims, not {type(claims).__name__}. Use bg.Claims(...).")
        given = {name: as_prior(name, prior) for name, prior in (priors or {}).items()}
        flags = {"inflated": inflated, "zero_inflated": zero_inflated, "unimodal": unimodal}
        flags = {name: bool(flag) for name, flag in flags.items()}
        components = check_count("components", components)
        unknowns = Unknowns.resolve(look_up(family), given, components=components, **flags)
        regression = Regression.resolve(formula, unknowns, claims, given)
        self._claims, self._structure = claims, Structure(unknowns, regression)
        self._options: dict[str, Any] = {
            **flags,
            "components": components,
            "priors": given,
            "formula": dict(formula) if isinstance(formula, Mapping) else formula,
        }
        self._known_sums: dict[int | None, Sums] = {}
        self._check_priors(given)
        self._check_claims()

    def __reduce__(self) -> tuple[Any, ...]:
        # Graphs and sums are rebuilt on demand, so that a model travels light.
        return _rebuild, (self._claims, self.family, self._options)

    def _check_priors(self, given: Mapping[str, Prior | float]) -> None:
        unknowns = self._structure.unknowns
        valid = unknowns.names + self._structure.regression.names
        wrong = [name for name in given if name not in valid]
        if wrong:
            hint = ""
            if unknowns.chart is None:
                hint = (
                    " A prior on one of the paper's parameters replaces the family's coordinates."
                )
            raise ValueError(
                f"No prior can be set on {wrong}. Valid names: {', '.join(valid)}.{hint}"
            )
        for name in [u.name for u in unknowns] + [g.sd for g in self._structure.regression.groups]:
            prior = given.get(name)
            if isinstance(prior, Prior) and prior.dist().ndim:
                raise ValueError(
                    f"The prior for {name!r} must have single numbers as its parameters. A "
                    "mixture's components share one prior."
                )
        if not self._structure.priors():
            raise ValueError("Every parameter is fixed, so there is nothing to fit. Use a curve.")

    def _check_claims(self) -> None:
        claims = self._claims
        if not self._options["zero_inflated"]:
            claims.check(
                claims.nil,
                "must be above zero in a model with no mass at 0",
                "Pass zero_inflated=True, or leave the nil claims out.",
            )
        claims.check(
            claims.nil & (claims.lower > 0),
            "must be above zero under a deductible above the curve's origin",
            "Such a loss did not exceed its deductible: leave it out.",
        )
        inner = claims.z[~(claims.censored | claims.nil)]
        shaped = sum(not unknown.fixed for unknown in self._structure.unknowns.own) > 1
        if shaped and claims.count > 1 and len(inner) == len(claims) and np.ptp(inner) == 0:
            raise ValueError(
                f"All {claims.count:,} claims are equal ({inner[0]:.6g} of the cover), and a "
                "density can pile up there without bound. Check the amounts, or use a "
                "one-parameter family such as 'swiss_re'."
            )

    @property
    def claims(self) -> Claims:
        """The data."""
        return self._claims

    @property
    def family(self) -> type[Family]:
        """The family."""
        return self._structure.unknowns.family

    @property
    def name(self) -> str:
        """A short label, such as ``"power_exp_inflated"`` or ``"mbbefd_x2"``."""
        components = self._structure.unknowns.components
        flags = [key for key in ("unimodal", "inflated", "zero_inflated") if self._options[key]]
        return "_".join([self.family.name, *[f"x{components}"] * (components > 1), *flags])

    @property
    def priors(self) -> Mapping[str, Prior | float]:
        """The priors in force, defaults included, and the fixed values."""
        fixed = {k: v for k, v in self._options["priors"].items() if not isinstance(v, Prior)}
        return MappingProxyType({**self._structure.priors(), **fixed})

    def __repr__(self) -> str:
        structure = self._structure
        notes = {
            u.name: f"cut off to {u.parameter.rule}"
            if u.parameter and u.stated
            else u.coordinate.meaning
            for u in structure.unknowns
        }
        lines = [f"Model {self.name} for {self._claims.count:,} claims"]
        for name, prior in self.priors.items():
            note = f"  # {notes[name]}" if notes.get(name, name) != name else ""
            lines.append(
                f"  {name} ~ {prior}{note}" if isinstance(prior, Prior) else f"  {name} = {prior:g}"
            )
        lines += [
            f"  {group.name} ~ Normal(0, {group.sd})" for group in structure.regression.groups
        ]
        lines += [f"  {k} moves with {d.formula}" for k, d in structure.regression.designs.items()]
        return "\n".join(lines)

    @cached_property
    def pymc(self) -> pm.Model:
        """The plain PyMC model, whose observed `pm.CustomDist` is ``"z"``."""
        return public_model(self._structure, self._claims, predictive.claim_rows(self._claims))

    def _sums(self, pieces: int | None) -> Sums:
        """Give the likelihood's sums: exact, or compressed with `pieces` rules a panel."""
        if pieces not in self._known_sums:
            cell, nil = self._structure.regression.cell, bool(self._options["zero_inflated"])
            self._known_sums[pieces] = (
                self._sums(None).compressed(pieces) if pieces else Sums.of(self._claims, cell, nil)
            )
        return self._known_sums[pieces]

    def prior_predictive(self, draws: int = 500, *, random_seed: Seed = None) -> xr.DataTree:
        """Draw parameters from the priors, and for each a claim under every row's terms."""
        rng = np.random.default_rng(random_seed)
        prior = predictive.draw_prior(self._structure, check_count("draws", draws), rng)
        claims = predictive.replicate(self._structure, self._claims, prior, rng).to_dataset()
        observed = predictive.observed(self._claims)
        groups = {"prior": prior, "prior_predictive": claims, "observed_data": observed}
        return xr.DataTree.from_dict(groups)

    def mle(self, *, starts: int | None = None, random_seed: Seed = 0) -> MLE:
        """Maximise the likelihood from several starts. Priors play no part; fixed values do."""
        starts = 12 * self._structure.unknowns.components if starts is None else starts
        rng = np.random.default_rng(random_seed)
        arguments = self._sums, check_count("starts", starts), rng
        with threadpool_limits(1):
            return maximise(self._structure, self._claims, *arguments)

    def fit(
        self,
        draws: int = 1000,
        *,
        tune: int = 500,
        chains: int = 4,
        cores: int | None = None,
        random_seed: Seed = None,
        target_accept: float = 0.9,
        progressbar: bool = True,
        exact: bool = False,
        retry: bool = True,
        **kwargs: Any,
    ) -> "Fit":
        """Sample the posterior with nutpie, and warn if the result cannot be trusted.

        Parameters
        ----------
        draws, tune, chains, cores, random_seed, target_accept, progressbar
            As in `pm.sample`.
        exact
            Sum over every claim in the likelihood, and compute LOO and WAIC claim by claim.
        retry
            If the chains fail to converge, try stricter settings. `Fit.attempts` records them.
        **kwargs
            Any other argument hands the sampling to `pm.sample`, by default with PyMC's NUTS.
        """
        # Imported here because a fit is built on a model, not the reverse.
        from pymc_bernegger.fit.fit import Fit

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
        fit = Fit(self, *self._sample(settings, random_seed))
        fit._warn_if_bad(self.name, stacklevel=3)
        return fit

    def _sample(self, settings: Settings, seed: Seed) -> tuple[xr.DataTree, dict[str, Any]]:
        structure, rng = self._structure, np.random.default_rng(seed)
        # One BLAS thread is faster on these small matrices, and rounds the same on any machine.
        with threadpool_limits(1):
            posterior, stats, record = sample(structure, self._sums, settings, rng)
        structure.verify(predictive.flatten(posterior))
        groups = {
            "posterior": posterior,
            "sample_stats": structure.dataset(stats),
            "log_prior": predictive.log_prior(structure, posterior),
        }
        if self._claims.count <= MAX_ROWS:
            groups["observed_data"] = predictive.observed(self._claims)
        if structure.unknowns.constants:
            groups["constant_data"] = xr.Dataset(structure.unknowns.constants)
        return xr.DataTree.from_dict(groups), record


def _rebuild(claims: Claims, family: type[Family], options: dict[str, Any]) -> Model:
    return Model(claims, family, **options)
