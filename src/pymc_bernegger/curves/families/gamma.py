"""The truncated and censored gamma law (Section 6.6)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from scipy.special import gammainccinv

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.chart import Chart, Coordinate
from pymc_bernegger.curves.domain import Parameter
from pymc_bernegger.curves.families.lognormal import whole_loss_size
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.tails import log_gamma_tail
from pymc_bernegger.curves.xp import Value


@dataclass(frozen=True, eq=False)
class GammaBody(Body):
    """`cut` is ``beta * shift``. Rows that differ only in scale share it, and so the tail above."""

    alpha: Value
    beta: Value
    shift: Value
    cut: Value
    extends = True

    def _log_tail(self, z: Value) -> Value:
        return log_gamma_tail(self.alpha, self.cut + self.beta * z)

    @cached_property
    def log_kept(self) -> Value:
        return 0.0 if xp.is_always(self.cut, 0) else log_gamma_tail(self.alpha, self.cut)

    @cached_property
    def _remote(self) -> Value:
        """Whether the log tails are too large to subtract; their leading terms then go by hand."""
        return np.False_ if xp.is_always(self.cut, 0) else self.cut > 1e4 + 100 * self.alpha

    @cached_property
    def _divisor(self) -> Value:
        """The shift, but not 0: PyTensor divides by a constant even in a branch that is unused."""
        return xp.where(self.shift > 0, self.shift, 1.0)

    def _log_remote_hazard(self, z: Value) -> Value:
        x = xp.where(self._remote, self.beta * (self.shift + z), 1 + self.alpha)
        return xp.log(self.beta) + xp.log1p((1 - self.alpha) * (1 - 1 / (x + 3 - self.alpha)) / x)

    def _log_remote_pdf(self, z: Value) -> Value:
        growth = xp.log1p(z / xp.where(self._remote, self._divisor, 1.0))
        return self._log_remote_hazard(0.0) + (self.alpha - 1) * growth - self.beta * z

    def log_sf(self, z: Value) -> Value:
        # Over a short step in log X the two tails cancel, and the corrected midpoint rule is exact.
        short = z * (1 + self.alpha + self.cut) < 1e-3 * self.shift
        ratio = self._log_tail(z) - self.log_kept
        if xp.is_always(short | self._remote, False):
            return ratio
        shift = xp.where(short, self._divisor, 1.0)
        width = xp.log1p(xp.where(short, z, 0.0) / shift)
        middle = xp.where(short, shift * xp.expm1(width / 2), 1.0)
        x = self.beta * (shift + middle)
        density = (shift + middle) * xp.exp(xp.where(short, self.log_pdf(middle), 0.0))
        cdf = width * density * (1 + width**2 * ((self.alpha - x) ** 2 - x) / 24)
        remote = self._log_remote_pdf(z) - self._log_remote_hazard(z)
        return xp.where(short, xp.log1p(-cdf), xp.where(self._remote, remote, ratio))

    def log_pdf(self, z: Value) -> Value:
        x = self.beta * (self.shift + z)
        power = (self.alpha - 1) * xp.log(xp.where(xp.eq(x, 0) & xp.eq(self.alpha, 1), 1.0, x))
        near = power - x + (xp.log(self.beta) - xp.gammaln(self.alpha) - self.log_kept)
        if xp.is_always(self._remote, False):
            return near
        return xp.where(self._remote, self._log_remote_pdf(z), near)

    def lev_and_scale(self, z: Value) -> tuple[Value, Value]:
        biased = type(self)(self.alpha + 1, self.beta, self.shift, self.cut)
        log_s, log_tail = self.log_sf(z), self.log_kept
        mean = self.alpha / self.beta * xp.exp(biased.log_kept - log_tail)
        gross = z * xp.exp(log_s) - mean * xp.expm1(biased.log_sf(z))
        # The differences of log tails have lost up to three digits, and more far in the tail.
        return gross + self.shift * xp.expm1(log_s), 300 * gross * (1 - log_tail)

    def rough_isf(self, log_s: np.ndarray) -> np.ndarray:
        return gammainccinv(self.alpha, np.exp(log_s + self.log_kept)) / self.beta - self.shift

    def mean_excess(self, start: Value) -> Value:
        alpha, x = self.alpha, self.beta * (self.shift + start)
        near = alpha - x + np.exp(alpha * np.log(x) - x - xp.gammaln(alpha) - self._log_tail(start))
        # Far out those terms cancel, and what is left is the end of Legendre's continued fraction.
        rest = 0.0
        for n in range(40, 0, -1):
            rest = n * (alpha - n) / (x + 2 * n + 1 - alpha + rest)
        return np.where(x > alpha + 5 * np.sqrt(alpha) + 10, 1 + rest, near) / self.beta

    def peak(self) -> Value:
        return (self.alpha - 1) / self.beta - self.shift

    def rebased(self, start: Value) -> Self:
        shift = np.where(self.shift + start >= 0, self.shift + start, np.nan)
        return type(self)(self.alpha, self.beta, shift, self.beta * shift)

    def parameters(self) -> dict[str, Value]:
        return {"alpha": self.alpha, "beta": self.beta, "shift": self.shift}


def _from_parameters(alpha: Value, beta: Value, shift: Value) -> GammaBody:
    return GammaBody(alpha, beta, shift, shift if xp.is_always(shift, 0) else beta * shift)


def _from_coordinates(log_size: Value, log_shape: Value, log_cut: Value) -> GammaBody:
    # As the cut grows, alpha and beta follow it so that the claims keep their size and spread.
    shape, cut = xp.exp(log_shape), xp.exp(log_cut)
    alpha = shape * (1 + 2 * cut / (1 + shape)) ** ((shape - 1) / (shape + 1))
    gap = alpha - cut
    root = xp.sqrt(gap**2 + 4 * cut) + xp.abs(gap)
    excess = xp.where(gap > 0, root / 2, 2 * cut / root)  # roughly beta times the mean claim
    beta = excess * xp.exp(-log_size)
    return GammaBody(alpha, beta, cut / beta, cut)


def _scaled(body: GammaBody, by: Value) -> GammaBody:
    return GammaBody(body.alpha, body.beta * xp.exp(-by), body.shift * xp.exp(by), body.cut)


@lru_cache  # so that models of the same claims share their compiled likelihood
def _unshifted(origin: float, span: float) -> Chart:
    """Give the coordinates of a gamma GLM, for a loss that is ``origin + span * z``."""
    shift = np.float64(origin / span)

    def build(log_size: Value, log_shape: Value) -> GammaBody:
        beta = xp.exp(log_shape - log_size + np.log(span))
        return _from_parameters(xp.exp(log_shape), beta, shift)

    def scaled(body: GammaBody, by: Value) -> GammaBody:
        return _from_parameters(body.alpha, body.beta * xp.exp(-by), body.shift)

    shape = Coordinate("log_shape", "log alpha", Prior("Normal", mu=0, sigma=2), 14)
    coordinates = (whole_loss_size("mean", origin + span), shape)
    return Chart(coordinates, build, moves={"log_size": scaled}, constants={"shift": shift})


class Gamma(Family):
    r"""A gamma loss :math:`X` seen above a shift and up to the shift plus 1.

    .. math:: S(z) = \frac{P(X > \text{shift} + z)}{P(X > \text{shift})}

    The density has a peak if the shift lies below :math:`(\alpha - 1)/\beta`, and an
    exponential tail. Try it on attritional claims. `Model` fits the shift, unless
    ``shifted=False`` makes :math:`X` the whole loss.

    Parameters
    ----------
    alpha, beta : float or array
        Shape and *rate* of :math:`X`, on the normalised scale.
    shift : float or array
        At least 0; the paper's :math:`\tilde d`.

    Examples
    --------
    >>> print(f"{Gamma.curve(alpha=1.97, beta=5.46, shift=0.0154).mean():.2f}")
    0.34
    """

    name = "gamma"
    parameters = (
        Parameter("alpha", "alpha > 0", 0, prior=Prior("Normal", mu=0, sigma=2)),
        Parameter("beta", "beta > 0", 0, prior=Prior("Normal", mu=3, sigma=3)),
        Parameter("shift", "shift >= 0", 0, closed=True, prior=Prior("Normal", mu=-4, sigma=4)),
    )
    body = staticmethod(_from_parameters)
    size = "beta"
    extends = GammaBody.extends
    depth = "shift"
    unshifted = staticmethod(_unshifted)
    chart = Chart(
        (
            Coordinate("log_size", "log of a typical claim", Prior("Normal", mu=-3.5, sigma=2.5)),
            Coordinate(
                "log_shape", "log alpha at no shift", Prior("Normal", mu=0.5, sigma=1.2), 14
            ),
            Coordinate("log_cut", "log(beta shift)", Prior("Normal", mu=-5, sigma=2.5), 40),
        ),
        _from_coordinates,
        {
            "the exponential": {"log_shape": 0},
            "a density like exp(-x)/x, at shape 0": {"log_shape": -25},
        },
        {"log_size": _scaled},
    )
