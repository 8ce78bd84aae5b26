"""The censored Pareto law: a power link. Section 8 of the paper suggests trying other links."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.chart import Chart, Coordinate
from pymc_bernegger.curves.domain import Parameter
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.xp import Value


@dataclass(frozen=True, eq=False)
class ParetoBody(Body):
    alpha: Value
    sigma: Value
    extends = True

    def log_sf(self, z: Value) -> Value:
        return -self.alpha * xp.log1p(z / self.sigma)

    def log_pdf(self, z: Value) -> Value:
        return xp.log(self.alpha / self.sigma) - (self.alpha + 1) * xp.log1p(z / self.sigma)

    def lev(self, z: Value) -> Value:
        log_base = xp.log1p(z / self.sigma)
        return self.sigma * log_base * xp.exprel((1 - self.alpha) * log_base)

    def isf(self, log_s: Value) -> Value:
        return self.sigma * xp.expm1(-log_s / self.alpha)

    def mean_excess(self, start: Value) -> Value:
        return np.where(self.alpha > 1, np.divide(self.sigma + start, self.alpha - 1), np.inf)

    def peak(self) -> Value:
        return 0.0

    def rebased(self, start: Value) -> Self:
        return type(self)(self.alpha, np.where(self.sigma > -start, self.sigma + start, np.nan))

    def parameters(self) -> dict[str, Value]:
        return {"alpha": self.alpha, "sigma": self.sigma}


def _from_coordinates(log_rate: Value, log_alpha: Value) -> ParetoBody:
    alpha = xp.exp(log_alpha)
    return ParetoBody(alpha, (1 + alpha) * xp.exp(-log_rate))


class Pareto(Family):
    r"""A Pareto loss of the second kind (Lomax) seen up to 1.

    .. math:: S(z) = (1 + z/\sigma)^{-\alpha}

    The density decreases like a power, and tends to the exponential as :math:`\alpha` grows.
    Try it on large commercial and liability losses.

    Parameters
    ----------
    alpha, sigma : float or array
        Tail index and scale, both positive.

    Examples
    --------
    >>> print(f"{Pareto.curve(alpha=1, sigma=0.25).point_mass():.2f}")
    0.20
    """

    name = "pareto"
    parameters = (
        Parameter("alpha", "alpha > 0", 0, prior=Prior("Normal", mu=0, sigma=2)),
        Parameter("sigma", "sigma > 0", 0, prior=Prior("Normal", mu=-3, sigma=3)),
    )
    body = ParetoBody
    size = "sigma"
    extends = ParetoBody.extends
    depth = "sigma"
    chart = Chart(
        (
            Coordinate("log_rate", "log((1 + alpha) / sigma)", Prior("Normal", mu=4, sigma=3)),
            Coordinate("log_alpha", "log alpha", Prior("Normal", mu=0, sigma=2)),
        ),
        _from_coordinates,
        {"the exponential": {"log_alpha": 30}},
        {
            "log_rate": lambda body, by: ParetoBody(body.alpha, body.sigma * xp.exp(-by)),
            "log_alpha": lambda body, by: _from_coordinates(
                xp.log((1 + body.alpha) / body.sigma), xp.log(body.alpha) + by
            ),
        },
    )
