"""A penalised spline for the local Pareto index."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.chart import Chart
from pymc_bernegger.curves.domain import Condition, Parameter, Values
from pymc_bernegger.curves.families.spline.body import SplineBody
from pymc_bernegger.curves.families.spline.layout import FAR_LOG_INDEX, LOG_INDEX, LOG_ODDS, Layout
from pymc_bernegger.curves.families.spline.priors import own_chart
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.xp import Value

_LOG_ODDS = Parameter(LOG_ODDS, "a finite log_odds")


def _from_parameters(
    knots: tuple, log_alpha: tuple, shift: Value, log_odds: Value = None
) -> SplineBody:
    # Up to the first knot the index is flat.
    edges = (np.float64(0), *(xp.log1p(knot / shift) for knot in knots))
    return SplineBody(shift, edges, (log_alpha[0], *log_alpha), log_odds=log_odds)


def _has_far_end(priors: Mapping[str, Any]) -> bool:
    """Whether the level's prior is on the last knot. The caller's priors decide, if they say."""
    if FAR_LOG_INDEX not in priors:
        return LOG_INDEX not in priors
    if priors[FAR_LOG_INDEX] is not None and LOG_INDEX in priors:
        raise InputError(
            "priors",
            f"Give a prior for {LOG_INDEX!r} or {FAR_LOG_INDEX!r}, not both: each sets the level "
            "of the whole curve.",
        )
    return priors[FAR_LOG_INDEX] is not None


class Spline(Family):
    r"""A Pareto law whose index changes smoothly with the loss.

    .. math:: -\frac{d \log S}{d u} = \alpha(u), \qquad u = \log(z + \text{shift})

    :math:`\log\alpha` is linear in :math:`u` between the knots, and constant outside them.
    `Model` places 33 knots in money and smooths their values. If the mpl varies, it also lets them
    change with the size of the risk. Try it first for a price, and with few claims give it a
    `Market`.

    Parameters
    ----------
    knots : array
        Rising losses, from 0 up, on the curve's scale. They lie along the last axis.
    log_alpha : array
        The log of the local Pareto index at each knot.
    shift : float or array
        Positive. With one index throughout, this is the `Pareto`'s sigma.
    log_odds : float or array, optional
        Multiplies the odds :math:`S / (1 - S)` of exceeding every loss by its exponential, so a
        higher value gives larger claims. `log_alpha` is then the index before that tilt, to which
        the curve's own index returns in the far tail.

    Examples
    --------
    >>> curve = Spline.curve(knots=[0, 0.1, 1], log_alpha=[-1, 0, 0.5], shift=0.01)
    >>> print(f"{curve.point_mass():.4f}")
    0.0124
    """

    name = "spline"
    parameters = (
        Parameter("knots", "rising knots >= 0", 0, closed=True),
        Parameter("log_alpha", "a finite log_alpha"),
        Parameter("shift", "shift > 0", 0),
    )
    body = staticmethod(_from_parameters)
    size = None
    vectors = ("knots", "log_alpha")
    extends = SplineBody.extends
    optional_priors = (FAR_LOG_INDEX,)
    takes_market = True

    @classmethod
    def chart_for(cls, claims: Any, priors: Mapping[str, Any], layout: Layout | None) -> Chart:
        if layout is None:
            layout = Layout.of(claims)
            if _has_far_end(priors):
                layout = layout.with_far_end(claims).rated_within(claims)
        return own_chart(layout, claims)

    @classmethod
    def _forms(cls) -> list[tuple[str, ...]]:
        (plain,) = super()._forms()
        return [plain, (*plain, LOG_ODDS)]

    @classmethod
    def _conditions(cls, values: Values) -> list[Condition]:
        knots, log_alpha, shift = cls.parameters
        rising, finite = knots.condition({"knots": values["knots"][0]}).holds, np.True_
        for low, high in zip(values["knots"], (*values["knots"][1:], np.inf), strict=True):
            rising = rising & (low < high)
        for entry in values["log_alpha"]:
            finite = finite & (xp.abs(entry) < np.inf)
        return [
            Condition(knots.rule, rising),
            Condition(log_alpha.rule, finite),
            shift.condition(values),
            *([_LOG_ODDS.condition(values)] if LOG_ODDS in values else []),
        ]
