"""The truncated and censored logistic law (Example 4.3)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.chart import Chart, Coordinate
from pymc_bernegger.curves.domain import Parameter
from pymc_bernegger.curves.families.mbbefd import MBBEFDBody, MBBEFDCase
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.xp import Value


@dataclass(frozen=True, eq=False)
class LogisticBody(MBBEFDCase):
    mu: Value
    sigma: Value
    extends = True

    def mbbefd(self) -> MBBEFDBody:
        return MBBEFDBody(-xp.log(self.sigma) - xp.softplus(self.mu / self.sigma), 1 / self.sigma)

    def mean_excess(self, start: Value) -> Value:
        score = np.maximum((self.mu - start) / self.sigma, -40.0)  # exponential from there on
        return self.sigma * xp.softplus(score) / xp.sigmoid(score)

    def rebased(self, start: Value) -> Self:
        return type(self)(self.mu - start, self.sigma)

    def parameters(self) -> dict[str, Value]:
        return {"mu": self.mu, "sigma": self.sigma}


def _from_coordinates(log_size: Value, location: Value) -> LogisticBody:
    # The divisor is close to the mean claim in units of sigma.
    sigma = xp.exp(log_size) / (1 + xp.softplus(location - 0.7))
    return LogisticBody(location * sigma, sigma)


class Logistic(Family):
    r"""A logistic loss seen above 0 and up to 1: the MBBEFD curves with :math:`bg < 1`.

    .. math:: S(z) = \frac{1 + e^{-\mu/\sigma}}{1 + e^{(z - \mu)/\sigma}}

    The density is symmetric about :math:`\mu`, and tends to the exponential as :math:`\mu`
    falls. Try it on bell-shaped claims that must be priced beyond their present terms.

    Parameters
    ----------
    mu, sigma : float or array
        Location and scale, on the normalised scale.

    Examples
    --------
    >>> print(f"{Logistic.curve(mu=0.3, sigma=0.1).mode():.3f}")
    0.300
    """

    name = "logistic"
    parameters = (
        Parameter("mu", "a finite mu", prior=Prior("Normal", mu=0, sigma=1)),
        Parameter("sigma", "sigma > 0", 0, prior=Prior("Normal", mu=-3, sigma=3)),
    )
    body = LogisticBody
    size = "sigma"
    extends = LogisticBody.extends
    chart = Chart(
        (
            Coordinate("log_size", "log of a typical claim", Prior("Normal", mu=-3.5, sigma=2.5)),
            Coordinate("location", "mu / sigma", Prior("StudentT", nu=5, mu=0, sigma=3), 1e5),
        ),
        _from_coordinates,
        {"the exponential": {"location": -40}},
        {"log_size": lambda body, by: LogisticBody(body.mu * xp.exp(by), body.sigma * xp.exp(by))},
    )
