"""The power function under a logarithmic link (Section 6.2)."""

from dataclasses import dataclass

import numpy as np

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.chart import Chart, Coordinate, Subdomain
from pymc_bernegger.curves.domain import Parameter
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.xp import Value


@dataclass(frozen=True, eq=False)
class PowerLogBody(Body):
    """In ``u = 1/alpha``, ``m = delta - 1`` and ``gap = a - 1/m``, the distances to the bounds.

    Powers are exponentials of ``s = -log(1 - u z)``, which stay accurate as alpha and delta
    grow together towards the MBBEFD.
    """

    u: Value
    m: Value
    gap: Value

    @property
    def a(self) -> Value:
        return self.gap + 1 / self.m

    def log_sf(self, z: Value) -> Value:
        s = -xp.log1p(-self.u * z)
        ms = self.m * s
        # (1/S - 1)(a + 1) exp(-m s), as a sum of positive terms.
        near = xp.minimum(ms, 1.0)
        bend = xp.where(ms < 1, xp.expm1mx(near) * xp.exp(-near), 1 - (1 + ms) * xp.exp(-ms))
        odds = -self.gap * xp.expm1(-ms) + bend / self.m + xp.expm1mx(-s) * xp.exp(-ms)
        return -xp.softplus(ms + xp.log(odds) - xp.log1p(self.a))

    def log_pdf(self, z: Value) -> Value:
        s = -xp.log1p(-self.u * z)
        log_y = -(self.m + 1) * s
        return (
            xp.log((self.a + 1) * self.u)
            - (self.m - 1) * s
            + xp.log(self.gap * self.m - xp.expm1(log_y))
            - 2 * xp.log(self.a + xp.exp(log_y))
        )

    def lev(self, z: Value) -> Value:
        log_y = (self.m + 1) * xp.log1p(-self.u * z)
        fall = -xp.expm1(log_y) / (self.a + xp.exp(log_y))
        return (self.a + 1) / ((self.m + 1) * self.u) * xp.log1p(fall)

    def peak(self) -> Value:
        # The smaller root in the proof of Lemma 6.1. For delta <= 2 the density only rises.
        half, product = (self.m + 5) / 4, (self.m - 1) / (2 * self.m)
        y = self.a * self.m * product / (half + np.sqrt(half**2 - product))
        return np.where(self.m > 1, -np.expm1(np.log(y) / (self.m + 1)) / self.u, 1.0)

    def parameters(self) -> dict[str, Value]:
        return {"alpha": 1 / self.u, "delta": self.m + 1, "a": self.a}


def _chart_above(least_delta: int) -> Chart:
    def build(log_rate: Value, logit_u: Value, log_gap: Value) -> PowerLogBody:
        u = xp.sigmoid(logit_u)
        return PowerLogBody(u, least_delta - 1 + xp.exp(log_rate) / u, xp.exp(log_gap))

    def with_rate_moved(body: PowerLogBody, by: Value) -> PowerLogBody:
        least = least_delta - 1
        return PowerLogBody(body.u, least + (body.m - least) * xp.exp(by), body.gap)

    rate = f"log((delta - {least_delta}) / alpha)"
    return Chart(
        (
            Coordinate("log_rate", rate, Prior("Normal", mu=3.5, sigma=2.5)),
            Coordinate("logit_u", "logit(1 / alpha)", Prior("Normal", mu=-2, sigma=3)),
            Coordinate("log_gap", "log(a - 1/(delta - 1))", Prior("Normal", mu=0, sigma=3.5)),
        ),
        build,
        {"the exponential": {"logit_u": -30, "log_gap": 30}, "the MBBEFD": {"logit_u": -30}},
        {"log_rate": with_rate_moved},
    )


_ALPHA = Parameter("alpha", "alpha > 1", 1, prior=Prior("Normal", mu=2, sigma=3))
_A = Parameter("a", "a > 1/(delta - 1)", lambda p: 1 / (p["delta"] - 1))
_DELTA_PRIOR = Prior("Normal", mu=4, sigma=4)


class PowerLog(Family):
    r"""The logarithmic link with the inner function :math:`(1 - z/\alpha)^\delta + a`.

    .. math:: S(z) = (1 - z/\alpha)^{\delta - 1} \frac{a + 1}{a + (1 - z/\alpha)^\delta}

    The density can have a peak only if :math:`\delta > 2`. As :math:`\alpha` and :math:`\delta`
    grow it becomes an MBBEFD. Its tail is no heavier than the exponential's, so try it on
    light-tailed claims only.

    Parameters
    ----------
    alpha, delta : float or array
        Both above 1.
    a : float or array
        Above :math:`1/(\delta - 1)`.

    Examples
    --------
    >>> print(f"{PowerLog.curve(alpha=37_600, delta=195_000, a=0.393).point_mass():.3f}")
    0.020
    """

    name = "power_log"
    parameters = (_ALPHA, Parameter("delta", "delta > 1", 1, prior=_DELTA_PRIOR), _A)
    size = "delta"
    chart = _chart_above(1)
    unimodal = Subdomain(
        (_ALPHA, Parameter("delta", "delta > 2", 2, prior=_DELTA_PRIOR), _A), _chart_above(2)
    )

    @staticmethod
    def body(alpha: Value, delta: Value, a: Value) -> PowerLogBody:
        return PowerLogBody(1 / alpha, delta - 1, a - 1 / (delta - 1))
