"""Prices of reinsurance layers, from a curve, a fit or a stack."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.fitted import Fitted, posterior_of
from pymc_bernegger.pricing import exposure
from pymc_bernegger.pricing.layer import Layer


def rate_profile(
    profile: Any,
    layers: Layer | Iterable[Layer],
    curve: Curve | Fitted,
    *,
    extrapolate: bool = False,
    draws: int | None = None,
    random_seed: int = 0,
) -> xr.Dataset:
    """Rate per-risk excess-of-loss layers from a profile's exposure.

    Each row's expected loss, ``premium * loss_ratio``, is shared among the layers by the curve.

    Parameters
    ----------
    profile
        A table with a row for each risk or band: ``mpl`` (a band's average), ``premium``,
        ``loss_ratio``, optionally ``deductible`` and ``limit`` (blank for none), and a fit's
        covariates.
    layers
        The layers.
    curve
        The distribution of loss / mpl: a `Curve`, whose parameters may be one for each row, a
        `Fit` or a `Stack`.
    extrapolate
        Allow policies whose cover reaches beyond the range that a fit's claims cover.
    draws, random_seed
        As for `Fit.curve_for`.

    Returns
    -------
    xarray.Dataset
        ``expected_loss``, ``claim_count``, ``rate_on_premium`` (over the profile's premium) and
        ``rate_on_line`` (over the layer's limit), by ``layer``, and for a fit by ``chain`` and
        ``draw``. ``expected_loss_by_risk`` and ``claim_count_by_risk`` split the first two by
        ``risk``; for a fit they are posterior means.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> profile = {"mpl": [8e6, 20e6], "premium": [60e3, 120e3], "loss_ratio": 0.6}
    >>> rated = rate_profile(profile, [Layer(attachment=5e6, limit=5e6)], bg.SwissRe.curve(c=3))
    >>> print(f"{rated.expected_loss.sel(layer='5m xs 5m').item():,.0f}")
    18,411
    """
    source = posterior_of(curve) if isinstance(curve, Fitted) else curve
    return exposure.rate(profile, layers, source, extrapolate, draws, random_seed)
