"""The truncated and censored log-normal law (Section 6.6)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.special import erfcx, ndtri_exp

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.chart import Chart, Coordinate
from pymc_bernegger.curves.domain import Condition, Parameter, Values
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.tails import log_normal_tail
from pymc_bernegger.curves.xp import Value

# Stands for a shift of 0, whose log has no value. A condition keeps the mass below it nil.
_NO_SHIFT = 1e-140


@dataclass(frozen=True, eq=False)
class LogNormalBody(Body):
    """`cut` is the shift's normal score, and z lies ``log1p(z / shift) / sigma`` beyond it."""

    cut: Value
    sigma: Value
    shift: Value
    extends = True

    @cached_property
    def log_kept(self) -> Value:
        return 0.0 if xp.is_always(self.shift, _NO_SHIFT) else log_normal_tail(self.cut)

    def _step(self, z: Value) -> Value:
        return xp.log1p(z / self.shift) / self.sigma

    @cached_property
    def _remote(self) -> Value:
        """Whether the log tails are too large to subtract; their leading terms then go by hand."""
        return np.False_ if xp.is_always(self.shift, _NO_SHIFT) else self.cut > 300

    def _remote_hazard(self, step: Value) -> Value:
        score = xp.where(self._remote, self.cut + step, 300.0)
        return score + 1 / (score + 2 / score)

    def _log_density(self, step: Value) -> Value:
        near = -((self.cut + step) ** 2) / 2 - (xp.LOG_SQRT_2PI + self.log_kept)
        if xp.is_always(self._remote, False):
            return near
        remote = xp.log(self._remote_hazard(0.0)) - step * (self.cut + step / 2)
        return xp.where(self._remote, remote, near)

    def log_sf(self, z: Value) -> Value:
        step = self._step(z)
        # Over a short step the two tails cancel, and the corrected midpoint rule is exact.
        short = step * (1 + xp.abs(self.cut)) < 1e-3
        ratio = log_normal_tail(self.cut + step) - self.log_kept
        if xp.is_always(short | self._remote, False):
            return ratio
        width = xp.where(short, step, 0.0)
        middle = self.cut + width / 2
        cdf = width * xp.exp(self._log_density(width / 2)) * (1 + width**2 * (middle**2 - 1) / 24)
        remote = self._log_density(step) - xp.log(self._remote_hazard(step))
        return xp.where(short, xp.log1p(-cdf), xp.where(self._remote, remote, ratio))

    def log_pdf(self, z: Value) -> Value:
        x = z + self.shift
        value = self._log_density(self._step(z)) - xp.log(self.sigma * x)
        return xp.where(xp.eq(x, _NO_SHIFT), -np.inf, value)

    def lev_and_scale(self, z: Value) -> tuple[Value, Value]:
        biased = type(self)(self.cut - self.sigma, self.sigma, self.shift)
        log_tail = self.log_kept
        log_mean = self.sigma * (self.sigma / 2 - self.cut) + biased.log_kept - log_tail
        log_s, log_biased = self.log_sf(z), biased.log_sf(z)
        reached = log_biased < -1e-300  # nearer to 0, the gradient of the next line overflows
        log_below = log_mean + xp.log1mexp(xp.where(reached, log_biased, -1.0))
        gross = z * xp.exp(log_s) + self.shift * xp.exp(xp.where(reached, log_below, -np.inf))
        # The differences of log tails have lost up to three digits, and more far in the tail.
        scale = 300 * gross * (1 - log_tail + self.sigma**2)
        return gross + self.shift * xp.expm1(log_s), scale

    def rough_isf(self, log_s: np.ndarray) -> np.ndarray:
        score = -ndtri_exp(log_s + self.log_kept)
        return self.shift * np.expm1(self.sigma * (score - self.cut))

    def mean_excess(self, start: Value) -> Value:
        def log_mills(u: Value) -> Value:
            far = np.log(erfcx(u * np.sqrt(0.5)) / 2)
            return np.where(u > 0, far, u * u / 2 + log_normal_tail(u))

        cut = self.cut + self._step(start)
        low = self.sigma * (self.sigma / 2 - cut) + log_normal_tail(cut - self.sigma)
        high = log_mills(cut - self.sigma) - log_mills(cut)
        return (self.shift + start) * np.expm1(np.where(cut > 0, high, low - log_normal_tail(cut)))

    def peak(self) -> Value:
        return self.shift * np.expm1(-self.sigma * (self.cut + self.sigma))

    def rebased(self, start: Value) -> Self:
        return _from_parameters(self.parameters()["mu"], self.sigma, self.shift + start)  # type: ignore[return-value]

    def parameters(self) -> dict[str, Value]:
        mu = xp.log(self.shift) - self.sigma * self.cut
        shift = xp.where(xp.eq(self.shift, _NO_SHIFT), np.float64(0), self.shift)
        return {"mu": mu, "sigma": self.sigma, "shift": shift}


def _from_parameters(mu: Value, sigma: Value, shift: Value) -> LogNormalBody:
    shift = xp.where(xp.eq(shift, 0), np.float64(_NO_SHIFT), shift)
    return LogNormalBody((xp.log(shift) - mu) / sigma, sigma, shift)


def _from_coordinates(log_size: Value, log_spread: Value, cut: Value) -> LogNormalBody:
    # Roughly the mean and the spread of a normal score's excess over the cut. Holding the
    # claims' size and spread fixed, the limits of no shift and of the Pareto are straight lines.
    excess = (xp.sqrt(cut**2 + 2.5) - cut) / 2
    spread = xp.exp(log_spread)
    width = xp.sqrt(1 + excess**2)
    return LogNormalBody(cut, spread * width / excess, xp.exp(log_size) / xp.expm1(spread * width))


@lru_cache  # so that models of the same claims share their compiled likelihood
def _unshifted(origin: float, span: float) -> Chart:
    """Give the textbook's coordinates, for a loss that is ``origin + span * z``."""
    shift = np.float64(origin / span)

    def build(log_size: Value, log_sigma: Value) -> LogNormalBody:
        return _from_parameters(log_size - np.log(span), xp.exp(log_sigma), shift)

    def scaled(body: LogNormalBody, by: Value) -> LogNormalBody:
        return LogNormalBody(body.cut - by / body.sigma, body.sigma, body.shift)

    spread = Coordinate("log_sigma", "log sd of the log loss", Prior("Normal", mu=0, sigma=1), 12)
    coordinates = (whole_loss_size("median", origin + span), spread)
    return Chart(coordinates, build, moves={"log_size": scaled}, constants={"shift": shift})


def whole_loss_size(average: str, top: float) -> Coordinate:
    """Give the coordinate for the log of an average loss, on a curve that ends at `top`."""
    # Wider than a prior for the claims' size, since most losses may lie far below a threshold.
    prior = Prior("Normal", mu=round(float(np.log(top)) - 3.5, 1), sigma=4)
    return Coordinate("log_size", f"log of the {average} loss from 0", prior, 100)


class LogNormal(Family):
    r"""A log-normal loss :math:`X` seen above a shift and up to the shift plus 1.

    .. math:: S(z) = \frac{P(X > \text{shift} + z)}{P(X > \text{shift})}

    The density has a peak if the shift lies below the mode of :math:`X`. The Pareto and the
    exponential are limits, so it suits light and heavy tails alike; it has the best fit in the
    paper. `Model` fits the shift, unless ``shifted=False`` makes :math:`X` the whole loss.

    Parameters
    ----------
    mu, sigma : float or array
        Mean and standard deviation of :math:`\log X`, on the normalised scale.
    shift : float or array
        At least 0; the paper's :math:`\tilde d`.

    Examples
    --------
    >>> print(f"{LogNormal.curve(mu=-0.947, sigma=0.563, shift=0.11).mean():.3f}")
    0.340
    """

    name = "lognormal"
    parameters = (
        Parameter("mu", "a finite mu", prior=Prior("Normal", mu=-3, sigma=4)),
        Parameter("sigma", "sigma > 0", 0, prior=Prior("Normal", mu=0, sigma=1)),
        Parameter("shift", "shift >= 0", 0, closed=True, prior=Prior("Normal", mu=-4, sigma=4)),
    )
    body = staticmethod(_from_parameters)
    size = "mu"
    extends = LogNormalBody.extends
    depth = "shift"
    unshifted = staticmethod(_unshifted)
    chart = Chart(
        (
            Coordinate("log_size", "log of a typical claim", Prior("Normal", mu=-3.5, sigma=2.5)),
            Coordinate(
                "log_spread",
                "log spread of log X above the shift",
                Prior("Normal", mu=-0.3, sigma=1),
                12,
            ),
            Coordinate(
                "cut", "(log shift - mu) / sigma", Prior("StudentT", nu=5, mu=-1, sigma=2), 1e3
            ),
        ),
        _from_coordinates,
        {"the Pareto": {"cut": 1e3}},
        {"log_size": lambda body, by: LogNormalBody(body.cut, body.sigma, body.shift * xp.exp(by))},
    )

    @classmethod
    def _conditions(cls, values: Values) -> list[Condition]:
        nil_below = values["mu"] - 8 * values["sigma"] > np.log(_NO_SHIFT)
        rule = f"a positive shift when mu - 8 sigma < {np.log(_NO_SHIFT):.0f}"
        return [*super()._conditions(values), Condition(rule, (values["shift"] > 0) | nil_below)]
