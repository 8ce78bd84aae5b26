"""`plot_gain`."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from scipy.special import ndtri

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger._base.display import track
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.threads import one_blas_thread
from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.cross_validation.loo import tail_scorer
from pymc_bernegger.modelling.fit import Fit, contents_of
from pymc_bernegger.plots import style
from pymc_bernegger.plots.style import Band, check_log, labelled

_AMOUNTS = 20  # each costs a score of every fit
_FIRST_QUANTILE = 0.02  # below it, a few tiny claims would take up most of a log axis
_DECIDES_NOTHING = 4.0  # the usual rule for a difference in elpd, which `az.compare` has too
_CROWDED = 10  # with the largest claim so many times the median, a linear axis hides the rest
_WIDE = 50  # beside gains this large, those that matter need an axis that is not linear


def _amounts(claims: Claims, log: bool | None) -> tuple[np.ndarray, bool]:
    """Choose the amounts, up to the largest claim, and say whether their axis is logarithmic."""
    paid = claims.amount > 0
    amounts, weights = claims.amount[paid], claims.weight[paid]
    if len(np.unique(amounts)) < 2:
        raise InputError("fits", "This plot needs claims of at least two different amounts.")
    first, median = (float(weighted_quantiles(amounts, weights, q)) for q in (_FIRST_QUANTILE, 0.5))
    first = claims.threshold.min() or (first if first < amounts.max() else amounts.min())
    log = bool(amounts.max() > _CROWDED * median if log is None else log)
    return (np.geomspace if log else np.linspace)(first, amounts.max(), _AMOUNTS), log


def plot_gain(
    fits: Mapping[str, Fit] | Sequence[Fit],
    ic: Literal["loo", "waic"] = "loo",
    *,
    prob: float = 0.9,
    log: bool | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot how far each fit's tail score lies above the first fit's, by the amount it starts at.

    At each amount the line is the difference that ``compare(fits, above=amount)`` would give. So it
    begins near that of the plain scores. Where it is above 0, the fit predicts the larger claims
    better than the first does. Where it falls, the fit gains among claims of that size.

    Parameters
    ----------
    fits
        Two or more fits of the same claims, in a dict or a list. The first is the reference.
    ic
        The estimate to use. `compare` says whether a Pareto k is too high for it.
    prob
        The probability of the bands, which come from the standard error of each difference.
    log
        Whether the axis of amounts is logarithmic. By default it is if they span a wide range.
    ax
        The axes to draw on. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    prob = check_prob(prob)
    check_log(log)
    pairs, claims = labelled(fits)
    contents = [contents_of(fit) for _, fit in pairs if isinstance(fit, Fit)]
    if len(contents) < max(2, len(pairs)):
        raise InputError(
            "fits",
            "This plot needs two or more fits, and no Stack, which has no LOO.",
            code="too_few_fits",
        )
    if ic not in ("loo", "waic"):
        raise InputError("ic", f"ic must be 'loo' or 'waic' for this plot, not {ic!r}.")
    amounts, log = _amounts(claims, log)
    gains, errors = np.empty((2, len(pairs) - 1, len(amounts)))
    with one_blas_thread():
        scorers = [
            tail_scorer(ic, each.draws, each.record["exact"])
            for each in track(contents, "Scoring fits")
        ]
    for place in track(range(len(amounts)), "Scoring tails"):
        with one_blas_thread():
            first, *others = (score(float(amounts[place])) for score in scorers)
        differences = np.array(others) - first
        gains[:, place] = differences.sum(axis=1)
        errors[:, place] = np.sqrt(claims.count * differences.var(axis=1))
    margins = ndtri((1 + prob) / 2) * errors
    bands = [Band(gain, gain - m, gain + m) for gain, m in zip(gains, margins, strict=True)]

    ax = style.prepare(ax)
    for level in (-_DECIDES_NOTHING, _DECIDES_NOTHING):
        rule = ax.axhline(level, color="0.3", linewidth=0.8, linestyle=":", zorder=1)
    ax.axhline(0, color="0.3", linewidth=0.6, zorder=1)
    *entries, (swatch, _) = style.draw_fits(ax, amounts, [k for k, _ in pairs[1:]], bands, prob)
    ax.set(xscale="log" if log else "linear", xlim=amounts[[0, -1]])
    if np.abs(bands).max() > _WIDE:
        ax.set_yscale("symlog", linthresh=10)
    ax.set_xlabel("Amount above which claims are scored" + (" (log scale)" if log else ""))
    ax.set_ylabel(f"Gain in elpd on {pairs[0][0]}")
    style.ticks(ax.xaxis, style.money if claims.scale.amounts_are_money else style.percent)
    style.ticks(ax.yaxis, lambda gain, _: f"{gain:,.8g}".replace("-", "−"))
    interval = swatch, f"{style.percent(prob)} interval"
    style.legend(ax, [*entries, interval, (rule, f"Within ±{_DECIDES_NOTHING:g} decides nothing")])
    return ax
