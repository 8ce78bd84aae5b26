"""The power function under an exponential link (Section 6.5)."""

from dataclasses import dataclass

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.chart import Chart, Coordinate
from pymc_bernegger.curves.domain import Parameter, Values
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.xp import Value


@dataclass(frozen=True, eq=False)
class PowerExpBody(Body):
    """With ``h = -b'``: ``h0 = h(0)``, ``r = h'(0) / h0**2`` in (0, 1), and ``gap = 1 - r``.

    The paper's estimates have ``lam = alpha - 1`` near 0 and epsilon near minus infinity, where
    its formulas cancel. In these quantities that limit is a regular point.
    """

    h0: Value
    r: Value
    gap: Value
    delta: Value
    lam: Value

    def _terms(self, z: Value) -> tuple[Value, Value, Value, Value]:
        """``log1p(z / delta)``, ``h / h0 - 1``, and two parts of ``H = b(0) - b(z)``."""
        w = z / self.delta
        log_base = xp.log1p(w)
        bend = xp.expm1mx(self.lam * log_base) / self.lam
        box_cox, shortfall = log_base + bend, xp.expm1mx(log_base) - bend  # they add up to w
        unit = self.r * self.h0 * self.delta
        curvature = unit * self.h0 * self.delta * (w * box_cox - shortfall) / (1 + self.lam)
        return log_base, unit * box_cox, unit * shortfall, curvature

    def log_sf(self, z: Value) -> Value:
        # -H + log(h / h0), regrouped so that nothing cancels as r nears 1.
        _, y, shortfall, curvature = self._terms(z)
        return -(self.gap * self.h0 * z + shortfall + curvature + xp.expm1mx(xp.log1p(y)))

    def log_pdf(self, z: Value) -> Value:
        log_base, y, _, curvature = self._terms(z)
        slack = self.gap + y * (2 + y) - self.r * xp.expm1((self.lam - 1) * log_base)
        return xp.log(self.h0 * slack) - self.h0 * z - curvature

    def lev(self, z: Value) -> Value:
        return -xp.expm1(-self.h0 * z - self._terms(z)[3]) / self.h0

    def parameters(self) -> dict[str, Value]:
        pull = self.r * self.h0**2 * self.delta / self.lam
        epsilon = -pull / ((1 + self.lam) * self.delta**self.lam)
        return {
            "alpha": 1 + self.lam,
            "delta": self.delta,
            "epsilon": epsilon,
            "beta": self.h0 - pull,
        }


def _from_coordinates(
    log_h0: Value, logit_r: Value, log_knee: Value, logit_lam: Value
) -> PowerExpBody:
    r, gap = xp.sigmoid(logit_r), xp.sigmoid(-logit_r)
    return PowerExpBody(xp.exp(log_h0), r, gap, xp.exp(log_knee - log_h0), xp.sigmoid(logit_lam))


def _with_h0_moved(body: PowerExpBody, by: Value) -> PowerExpBody:
    return PowerExpBody(body.h0 * xp.exp(by), body.r, body.gap, body.delta * xp.exp(-by), body.lam)


def _pull_and_slope(p: Values) -> tuple[Value, Value]:
    """``h(0) - beta`` and ``h'(0)``."""
    pull = -p["epsilon"] * p["alpha"] * p["delta"] ** (p["alpha"] - 1)
    return pull, pull * (p["alpha"] - 1) / p["delta"]


def _least_beta(p: Values) -> Value:
    pull, slope = _pull_and_slope(p)
    return xp.sqrt(slope) - pull


class PowerExp(Family):
    r"""The exponential link with the inner function :math:`\epsilon (z + \delta)^\alpha - \beta z`.

    .. math:: S(z) = e^{b(z) - b(0)}\, \frac{b'(z)}{b'(0)},
              \qquad b(z) = \epsilon (z + \delta)^\alpha - \beta z

    It allows a peak with a skew to the right, and is the paper's best member of the Bernegger
    class. Try it on household and motor claims; its tail is no heavier than the exponential's.

    Parameters
    ----------
    alpha : float or array
        Between 1 and 2.
    delta : float or array
        Positive.
    epsilon : float or array
        Negative.
    beta : float or array
        Above :math:`\epsilon\alpha\delta^{\alpha - 1}
        + \sqrt{-\epsilon\alpha(\alpha - 1)\delta^{\alpha - 2}}`.

    Examples
    --------
    >>> print(PowerExp.curve(alpha=1.2, delta=0.1, epsilon=-6, beta=-1.4).density_shape())
    unimodal
    """

    name = "power_exp"
    parameters = (
        Parameter("alpha", "1 < alpha < 2", 1, 2),
        Parameter("delta", "delta > 0", 0),
        Parameter("epsilon", "epsilon < 0", upper=0, prior=Prior("Normal", mu=2, sigma=4)),
        Parameter(
            "beta",
            "beta > epsilon alpha delta^(alpha-1) + sqrt(-epsilon alpha (alpha-1) delta^(alpha-2))",
            _least_beta,
            prior=Prior("Normal", mu=2, sigma=3),
        ),
    )
    size = "beta"
    # delta is sampled relative to the claims' size, so that log_h0 is a pure change of scale.
    chart = Chart(
        (
            Coordinate("log_h0", "log h(0), with h = -b'", Prior("Normal", mu=3.5, sigma=2.5)),
            Coordinate("logit_r", "logit(h'(0) / h(0)^2)", Prior("Normal", mu=0, sigma=3.5)),
            Coordinate("log_knee", "log(delta h(0))", Prior("Normal", mu=0, sigma=2)),
            Coordinate("logit_lam", "logit(alpha - 1)", Prior("Normal", mu=-1, sigma=2.5)),
        ),
        _from_coordinates,
        {"the exponential": {"logit_r": -40}, "the quadratic": {"log_knee": 30}},
        {"log_h0": _with_h0_moved},
    )

    @staticmethod
    def body(alpha: Value, delta: Value, epsilon: Value, beta: Value) -> PowerExpBody:
        pull, slope = _pull_and_slope({"alpha": alpha, "delta": delta, "epsilon": epsilon})
        h0 = beta + pull
        r = slope / h0**2
        return PowerExpBody(h0, r, xp.maximum(1 - r, 0.0), delta, alpha - 1)
