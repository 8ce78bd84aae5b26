"""The sine function under a logarithmic link (Section 6.3)."""

from collections.abc import Callable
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
class SineLogBody(Body):
    """With ``phi = beta + pi/2``, the inner function is ``a - cos(alpha z + phi)``.

    Small claims push phi to 0 and a to 1, so the two margins of the domain are carried apart:
    ``b0 = a - cos(phi)`` and ``n0 = 1 - a cos(phi)``. Every sum below is of positive terms.
    """

    alpha: Value
    phi: Value
    a: Value
    b0: Value
    n0: Value

    def _rise(self, z: Value) -> Value:
        half = self.alpha * z / 2
        return 2 * xp.sin(self.phi + half) * xp.sin(half)

    def log_sf(self, z: Value) -> Value:
        half = self.alpha * z / 2
        bend = self.n0 * xp.cos(half) + self.a * xp.sin(self.phi) * xp.sin(half)
        return -xp.log1p(2 * xp.sin(half) * bend / (self.b0 * xp.sin(self.phi + 2 * half)))

    def log_pdf(self, z: Value) -> Value:
        rise = self._rise(z)
        factor = self.alpha * self.b0 / xp.sin(self.phi)
        return xp.log(factor * (self.n0 + self.a * rise) / (self.b0 + rise) ** 2)

    def lev(self, z: Value) -> Value:
        return self.b0 / (self.alpha * xp.sin(self.phi)) * xp.log1p(self._rise(z) / self.b0)

    def peak(self) -> Value:
        # Lemma 6.2, with its arcsine in half-angle form.
        excess = self.b0 - 2 * np.sin(self.phi / 2) ** 2
        angle = 2 * np.arcsin(np.sqrt(np.clip(excess * (self.a + 2) / (2 * self.a), 0, 1)))
        return (angle - self.phi) / self.alpha

    def parameters(self) -> dict[str, Value]:
        return {"alpha": self.alpha, "beta": self.phi - np.pi / 2, "a": self.a}


def _chart_with(log_a_at: Callable[[Value, Value], tuple[Value, Value]]) -> Chart:
    """`log_a_at(depth, logit_s)` gives the distances of log a from -depth and from +depth."""

    def build(log_rate: Value, logit_phi: Value, logit_s: Value) -> SineLogBody:
        # The median claim is near s (1 + 2s) / c; holding it fixed straightens the ridge along s.
        s = xp.sigmoid(logit_s)
        c = xp.exp(log_rate) * s * (1 + 2 * s)
        # phi solves x (1 - 2 phi/pi) (1 - (1 + c) phi/pi) = (3 + c) phi/pi, with x = e^logit_phi.
        # It rises to the nearer of its two bounds, without the kink of a minimum.
        slack = (3 + c) * xp.exp(-logit_phi)
        phi = 2 * np.pi / (3 + c + slack + xp.sqrt((c - 1) ** 2 + slack * (6 + 2 * c + slack)))
        depth = -xp.log1p(-2 * xp.sin(phi / 2) ** 2)  # -log cos(phi)
        above, below = log_a_at(depth, logit_s)
        b0 = xp.cos(phi) * xp.expm1(above)
        return SineLogBody(c * phi, phi, xp.exp(above - depth), b0, -xp.expm1(-below))

    def with_rate_moved(body: SineLogBody, by: Value) -> SineLogBody:
        # This undoes `build`. Both distances are linear in s, which gives it from their ends.
        phi, c = body.phi, body.alpha / body.phi
        depth = -xp.log1p(-2 * xp.sin(phi / 2) ** 2)
        above, below = xp.log1p(body.b0 / xp.cos(phi)), -xp.log1p(-body.n0)
        least_above, least_below = log_a_at(depth, -np.inf)[0], log_a_at(depth, np.inf)[1]
        logit_s = xp.log((above - least_above) / (below - least_below))
        s = xp.sigmoid(logit_s)
        x = (3 + c) * phi / np.pi / ((1 - 2 * phi / np.pi) * (1 - (1 + c) * phi / np.pi))
        return build(xp.log(c / (s * (1 + 2 * s))) + by, xp.log(x), logit_s)

    return Chart(
        (
            Coordinate("log_rate", "-log of a typical claim", Prior("Normal", mu=3.5, sigma=2.5)),
            Coordinate(
                "logit_phi",
                "logit of phi's nearness to its bound",
                Prior("Normal", mu=0, sigma=2.5),
                20,
            ),
            Coordinate(
                "logit_s",
                "logit of s, log a's place between its bounds",
                Prior("Normal", mu=0, sigma=2.5),
            ),
        ),
        build,
        {"a quadratic inner function": {"logit_phi": -15}},
        {"log_rate": with_rate_moved},
    )


def _anywhere(depth: Value, logit_s: Value) -> tuple[Value, Value]:
    return 2 * depth * xp.sigmoid(logit_s), 2 * depth * xp.sigmoid(-logit_s)


def _between_1_and_2(depth: Value, logit_s: Value) -> tuple[Value, Value]:
    top = xp.minimum(depth, np.log(2))
    return depth + top * xp.sigmoid(logit_s), (depth - top) + top * xp.sigmoid(-logit_s)


_BETA = Parameter("beta", "-pi/2 < beta < 0", -np.pi / 2, 0, prior=Prior("Normal", mu=-2, sigma=3))
_ALPHA = Parameter("alpha", "0 < alpha < pi/2 - beta", 0, lambda p: np.pi / 2 - p["beta"])


class SineLog(Family):
    r"""The logarithmic link with the inner function :math:`\sin(\alpha z + \beta) + a`.

    .. math:: S(z) = \frac{\cos(\alpha z + \beta)}{\cos\beta}\,
                     \frac{\sin\beta + a}{\sin(\alpha z + \beta) + a}

    The density can have a peak only if :math:`1 \le a \le 2`. Its tail falls like :math:`1/z`
    and then bends down, so it does better on heavy-tailed losses than on household claims.

    Parameters
    ----------
    beta : float or array
        Between :math:`-\pi/2` and 0.
    alpha : float or array
        Between 0 and :math:`\pi/2 - \beta`.
    a : float or array
        Between :math:`-\sin\beta` and :math:`-1/\sin\beta`.

    Examples
    --------
    >>> print(SineLog.curve(alpha=2.57, beta=-1.25, a=1.05).density_shape())
    unimodal
    """

    name = "sine_log"
    parameters = (
        _BETA,
        _ALPHA,
        Parameter(
            "a",
            "-sin(beta) < a < -1/sin(beta)",
            lambda p: -xp.sin(p["beta"]),
            lambda p: -1 / xp.sin(p["beta"]),
        ),
    )
    size = "beta"
    chart = _chart_with(_anywhere)
    unimodal = Subdomain(
        (
            _BETA,
            _ALPHA,
            Parameter(
                "a",
                "1 < a < min(2, -1/sin(beta))",
                1,
                lambda p: xp.minimum(-1 / xp.sin(p["beta"]), 2.0),
            ),
        ),
        _chart_with(_between_1_and_2),
    )

    @staticmethod
    def body(alpha: Value, beta: Value, a: Value) -> SineLogBody:
        phi = beta + np.pi / 2 + 6.123233995736766e-17  # what np.pi / 2 lacks
        versine, small = 2 * xp.sin(phi / 2) ** 2, phi < 1
        b0 = xp.where(small, (a - 1) + versine, a + xp.sin(beta))
        n0 = xp.where(small, a * versine - (a - 1), 1 + a * xp.sin(beta))
        return SineLogBody(alpha, phi, a, b0, n0)
