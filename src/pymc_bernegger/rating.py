"""Prices of reinsurance layers, from a curve, a fit or a stack."""

from collections.abc import Iterable
from typing import Any

from numpy.typing import ArrayLike

from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.fitted import Fitted, posterior_of, warn_if_mispriced
from pymc_bernegger.pricing.layer import Layer
from pymc_bernegger.treaties import core, exposure
from pymc_bernegger.treaties.frequency import Frequency
from pymc_bernegger.treaties.rated import Rated


def _source(curve: Curve | Fitted) -> Any:
    return posterior_of(curve) if isinstance(curve, Fitted) else curve


def _vetted(rated: Rated, curve: Curve | Fitted) -> Rated:
    if isinstance(curve, Fitted):
        warn_if_mispriced(curve)
    return rated


def rate_annual(
    frequency: Frequency | float,
    layers: Layer | Iterable[Layer],
    curve: Curve | Fitted,
    *,
    mpl: float | None = None,
    quantiles: ArrayLike = core.QUANTILES,
    extrapolate: bool = False,
    draws: int | None = None,
    random_seed: int = 0,
) -> Rated:
    """Price a year of excess-of-loss layers, with their annual terms, from a number of claims.

    Parameters
    ----------
    frequency
        A `Frequency`, or the mean of a Poisson. With a fit it counts claims like those fitted:
        above the same thresholds, from the same mix of risks, nil claims included.
    layers
        The layers. Each applies to what the policy pays, under the row's own terms.
    curve
        A `Fit`, a `Stack`, or a `Curve` of a claim's payment / mpl.
    mpl
        The money that 1 stands for, on a curve or in a fit of normalised claims.
    quantiles
        The probabilities of ``loss_quantile``.
    extrapolate
        Allow layers that attach below what a fit's claims cover. The family then also says how
        many unreported claims reach them.
    draws, random_seed
        `draws` thins each chain. The seed pairs the draws with a frequency that is in doubt.

    Returns
    -------
    xarray.Dataset
        By ``layer``, and for a fit by ``chain`` and ``draw``:

        - ``expected_loss`` and ``std`` of the year's payment, after the annual terms;
        - ``initial_premium``, which with the reinstatement premiums pays the expected loss;
        - ``prob_attach`` and ``prob_exhaust``: that the year pays something, and all that it can;
        - ``loss_before_terms``, ``claim_count`` (of claims that reach the layer) and
          ``rate_on_line`` (the expected loss over the limit).

        ``loss_quantile``, by ``layer`` and ``quantile``, is of next year's payment, with the doubt
        about the parameters. The result prints as a table, which ``summary(prob=0.9)`` gives as a
        DataFrame.

    Warns
    -----
    UserWarning
        If an expected loss is infinite, or the grid misses its accuracy of 1e-5. A book of many
        distinct risks is good to 1e-3; the printed notes say if not, and past 1e-2 so does this.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> layer = Layer(attachment=0, limit=100, aggregate_deductible=100, reinstatements=[1, 1])
    >>> rated = rate_annual(0.5, layer, bg.Pareto.curve(alpha=1.2, sigma=0.1), mpl=1000)
    >>> print(f"{rated.expected_loss.item():.5f} {rated.initial_premium.item():.5f}")
    4.51306 4.31935
    """
    options: dict[str, Any] = {
        "mpl": mpl,
        "quantiles": quantiles,
        "draws": draws,
        "seed": random_seed,
    }
    rated = core.rate(frequency, layers, _source(curve), extrapolate=extrapolate, **options)
    return _vetted(rated, curve)


def rate_profile(
    profile: Any,
    layers: Layer | Iterable[Layer],
    curve: Curve | Fitted,
    *,
    mpl: ArrayLike | str | None = None,
    premium: ArrayLike | str | None = None,
    loss_ratio: ArrayLike | str | None = None,
    deductible: ArrayLike | str | None = None,
    limit: ArrayLike | str | None = None,
    quantiles: ArrayLike = core.QUANTILES,
    extrapolate: bool = False,
    draws: int | None = None,
    random_seed: int = 0,
) -> Rated:
    """Rate per-risk excess-of-loss layers from a profile's exposure.

    Each row's expected loss, ``premium * loss_ratio``, is shared among the layers by the curve.
    For annual terms, a row has a Poisson number of claims: that loss over its mean payment.

    Parameters
    ----------
    profile
        A table, or a file's path, with a row for each risk or band:
        ``mpl`` (a band's average), ``premium``, ``loss_ratio``, optionally ``deductible`` and
        ``limit`` (blank for none), and a fit's covariates.
    layers
        The layers.
    curve
        The distribution of loss / mpl: a `Fit`, a `Stack`, or a `Curve`, whose parameters may be
        one for each row. If they have labels, those are matched to the profile's.
    mpl, premium, loss_ratio, deductible, limit
        A column's name, a number or an array; by default the column of that name.
    quantiles
        As for `rate_annual`. An empty list saves their time.
    extrapolate
        Allow policies whose cover reaches beyond the range that a fit's claims cover.
    draws, random_seed
        As for `Fit.curve_for`.

    Returns
    -------
    xarray.Dataset
        All that `rate_annual` gives, and ``rate_on_premium``, the expected loss over the profile's
        premium. ``expected_loss_by_risk`` and ``claim_count_by_risk`` are by ``risk`` and
        ``layer``; for a fit they are posterior means. The risks share the effect of annual terms
        in proportion to their loss before them.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> profile = {"mpl": [8e6, 20e6], "premium": [60e3, 120e3], "loss_ratio": 0.6}
    >>> rated = rate_profile(profile, [Layer(attachment=5e6, limit=5e6)], bg.SwissRe.curve(c=3))
    >>> print(f"{rated.expected_loss.sel(layer='5m xs 5m').item():,.0f}")
    18,411
    """
    columns = {"mpl": mpl, "premium": premium, "loss_ratio": loss_ratio}
    columns |= {"deductible": deductible, "limit": limit}
    options: dict[str, Any] = {"quantiles": quantiles, "draws": draws, "seed": random_seed}
    rated = exposure.rate(
        profile, layers, _source(curve), columns=columns, extrapolate=extrapolate, **options
    )
    return _vetted(rated, curve)
