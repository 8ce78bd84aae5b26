"""The quadratic function under an exponential link (Section 6.4)."""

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
class QuadraticExpBody(Body):
    """With ``h = -b'``: ``h0 = h(0)``, ``r = h'(0) / h0**2`` in (0, 1), and ``gap = 1 - r``."""

    h0: Value
    r: Value
    gap: Value

    def log_sf(self, z: Value) -> Value:
        # -H + log(h / h0), regrouped so that nothing cancels as r nears 1.
        x = self.h0 * z
        return -(x * (self.gap + self.r * x / 2) + xp.expm1mx(xp.log1p(self.r * x)))

    def log_pdf(self, z: Value) -> Value:
        x = self.h0 * z
        y = self.r * x
        return xp.log(self.h0 * (self.gap + y * (2 + y))) - x * (1 + y / 2)

    def lev(self, z: Value) -> Value:
        x = self.h0 * z
        return -xp.expm1(-x * (1 + self.r * x / 2)) / self.h0

    def peak(self) -> Value:
        # Lemma 6.3.
        return (np.sqrt(3 * self.r) - 1) / (self.r * self.h0)

    def parameters(self) -> dict[str, Value]:
        return {"alpha": -self.r * self.h0**2 / 2, "beta": -self.h0}


def _from_coordinates(log_h0: Value, logit_r: Value) -> QuadraticExpBody:
    return QuadraticExpBody(xp.exp(log_h0), xp.sigmoid(logit_r), xp.sigmoid(-logit_r))


def _least_h0(r: Value) -> Value:
    """Below this the density's peak would lie beyond 1."""
    return (xp.sqrt(3 * r) - 1) / r


def _with_peak(log_excess: Value, logit_r: Value) -> QuadraticExpBody:
    gap = 2 / 3 * xp.sigmoid(-logit_r)
    r = 1 - gap
    return QuadraticExpBody(_least_h0(r) + xp.exp(log_excess), r, gap)


def _with_excess_moved(body: QuadraticExpBody, by: Value) -> QuadraticExpBody:
    least = _least_h0(body.r)
    return QuadraticExpBody(least + (body.h0 - least) * xp.exp(by), body.r, body.gap)


_SIZE_PRIOR = Prior("Normal", mu=3.5, sigma=2.5)
_R_PRIOR = Prior("Normal", mu=0, sigma=3.5)
_ALPHA_PRIOR = Prior("Normal", mu=2, sigma=4)


class QuadraticExp(Family):
    r"""The exponential link with the inner function :math:`\alpha z^2 + \beta z`.

    .. math:: S(z) = e^{\alpha z^2 + \beta z}\, \frac{2 \alpha z + \beta}{\beta}

    The density has a peak if :math:`-\sqrt{-6\alpha} < \beta < -2\alpha - \sqrt{-6\alpha}`. Its
    tail is lighter than the exponential's. Try it on household claims when two parameters
    must do.

    Parameters
    ----------
    alpha : float or array
        Negative.
    beta : float or array
        Below :math:`-\sqrt{-2\alpha}`.

    Examples
    --------
    >>> print(f"{QuadraticExp.curve(alpha=-2.19, beta=-2.88).mean():.3f}")
    0.345
    """

    name = "quadratic_exp"
    parameters = (
        Parameter("alpha", "alpha < 0", upper=0, prior=_ALPHA_PRIOR),
        Parameter(
            "beta",
            "beta < -sqrt(-2 alpha)",
            upper=lambda p: -xp.sqrt(-2 * p["alpha"]),
            prior=Prior("Normal", mu=2, sigma=3),
        ),
    )
    size = "beta"
    chart = Chart(
        (
            Coordinate("log_h0", "log(-beta)", _SIZE_PRIOR),
            Coordinate("logit_r", "logit(-2 alpha / beta^2)", _R_PRIOR),
        ),
        _from_coordinates,
        {"the exponential": {"logit_r": -40}},
        {"log_h0": lambda body, by: QuadraticExpBody(body.h0 * xp.exp(by), body.r, body.gap)},
    )
    unimodal = Subdomain(
        (
            Parameter("alpha", "alpha < 0", upper=0, prior=_ALPHA_PRIOR),
            Parameter(
                "beta",
                "-sqrt(-6 alpha) < beta < min(-2 alpha - sqrt(-6 alpha), -sqrt(-2 alpha))",
                lambda p: -xp.sqrt(-6 * p["alpha"]),
                lambda p: xp.minimum(
                    -2 * p["alpha"] - xp.sqrt(-6 * p["alpha"]), -xp.sqrt(-2 * p["alpha"])
                ),
            ),
        ),
        Chart(
            (
                Coordinate("log_excess", "log of -beta's excess over its least value", _SIZE_PRIOR),
                Coordinate("logit_r", "logit of -2 alpha / beta^2 within (1/3, 1)", _R_PRIOR),
            ),
            _with_peak,
            {"a decreasing density": {"logit_r": -30}},
            {"log_excess": _with_excess_moved},
        ),
    )

    @staticmethod
    def body(alpha: Value, beta: Value) -> QuadraticExpBody:
        r = -2 * alpha / beta**2
        return QuadraticExpBody(-beta, r, xp.maximum(1 - r, 0.0))
