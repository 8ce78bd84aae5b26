"""The censored exponential law (Example 5.3)."""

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
class ExponentialBody(Body):
    lam: Value
    extends = True

    def log_sf(self, z: Value) -> Value:
        return -self.lam * z

    def log_pdf(self, z: Value) -> Value:
        return xp.log(self.lam) - self.lam * z

    def lev(self, z: Value) -> Value:
        return -xp.expm1(-self.lam * z) / self.lam

    def isf(self, log_s: Value) -> Value:
        return -log_s / self.lam

    def mean_excess(self, start: Value) -> Value:
        return np.ones(np.shape(start)) / self.lam

    def peak(self) -> Value:
        return 0.0

    def rebased(self, start: Value) -> Self:
        return self

    def parameters(self) -> dict[str, Value]:
        return {"lam": self.lam}


class Exponential(Family):
    r"""An exponential loss seen up to 1.

    .. math:: S(z) = e^{-\lambda z}

    The density decreases, and a deductible does not change it. Use it as a baseline: several
    families collapse to it on claims that they cannot describe.

    Parameters
    ----------
    lam : float or array
        The rate, on the normalised scale.

    Examples
    --------
    >>> print(f"{Exponential.curve(lam=2).point_mass():.4f}")
    0.1353
    """

    name = "exponential"
    parameters = (Parameter("lam", "lam > 0", 0),)
    body = ExponentialBody
    size = "lam"
    extends = ExponentialBody.extends
    chart = Chart(
        (Coordinate("log_lam", "log lam", Prior("Normal", mu=3.5, sigma=2.5)),),
        lambda log_lam: ExponentialBody(xp.exp(log_lam)),
    )
