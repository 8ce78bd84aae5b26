"""Bernegger's MBBEFD curves (Sections 3.1 and 6.1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize.elementwise import find_root

from pymc_bernegger._base.arguments import as_reals
from pymc_bernegger._base.labels import labels_of, shared_labels
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.chart import Chart, Coordinate, Subdomain
from pymc_bernegger.curves.curve import Curve, law_of
from pymc_bernegger.curves.domain import Condition, Parameter, Values, enforce
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.xp import Value

# Beyond this, b = exp(-t) is not a double.
_MOST_T = 700.0


@dataclass(frozen=True, eq=False)
class MBBEFDBody(Body):
    """``S(z) = 1 / (1 + k (exp(t z) - 1) / t)``, with ``t = -log b`` and ``k = f(0)``.

    One smooth formula covers the paper's four cases. Logs keep a narrow peak, which has t in
    the thousands, from overflowing.
    """

    log_k: Value
    t: Value

    def _log_odds(self, z: Value) -> Value:
        return self.log_k + xp.safe_log(z) + xp.log_exprel(self.t * z)

    def log_sf(self, z: Value) -> Value:
        return -xp.softplus(self._log_odds(z))

    def log_pdf(self, z: Value) -> Value:
        return self.log_k + self.t * z + 2 * self.log_sf(z)

    def lev(self, z: Value) -> Value:
        log_v = xp.log(z) + xp.log_exprel(-self.t * z)
        v, slope = xp.exp(log_v), xp.exp(self.log_k) - self.t
        x = slope * v
        # log1p(x) / slope, which is v at bg = 1; far from there, 1 + x is a sum of positives.
        near = xp.abs(x) < 0.5
        far = xp.logaddexp(-self.t * z, self.log_k + log_v) / xp.where(near, 1.0, slope)
        return xp.where(near, v * xp.log1p_ratio(xp.where(near, x, 0.0)), far)

    def isf(self, log_s: Value) -> Value:
        log_y = xp.log_expm1(-log_s) - self.log_k
        flat = xp.abs(self.t) < 1e-30
        t = xp.where(flat, 1.0, self.t)
        log_ty = xp.log(xp.abs(t)) + log_y
        falling = xp.log1mexp(xp.where(t < 0, xp.minimum(log_ty, 0.0), -1.0))
        y = xp.exp(xp.minimum(log_y, 1.0))
        return xp.where(
            flat, y - self.t * y * y / 2, xp.where(t > 0, xp.softplus(log_ty), falling) / t
        )

    def peak(self) -> Value:
        # Proposition 3.2: the density rises at 0 only if t > 2k.
        log_ratio = np.log(self.t) - self.log_k
        return np.where(log_ratio > np.log(2), xp.log_expm1(log_ratio) / self.t, 0.0)

    def parameters(self) -> dict[str, Value]:
        return {"b": xp.exp(-self.t), "g": 1 + xp.exp(self._log_odds(np.float64(1)))}


@dataclass(frozen=True, eq=False)
class MBBEFDCase(Body):
    """A family within the MBBEFD class, which only has to say which member it is."""

    def mbbefd(self) -> MBBEFDBody:
        raise NotImplementedError

    def log_sf(self, z: Value) -> Value:
        return self.mbbefd().log_sf(z)

    def log_pdf(self, z: Value) -> Value:
        return self.mbbefd().log_pdf(z)

    def lev(self, z: Value) -> Value:
        return self.mbbefd().lev(z)

    def isf(self, log_s: Value) -> Value:
        return self.mbbefd().isf(log_s)

    def peak(self) -> Value:
        return self.mbbefd().peak()


def _from_parameters(b: Value, g: Value = None, a: Value = None) -> MBBEFDBody:
    t = -xp.log(xp.where(b > 0, b, 1.0))
    # b = 0 and g = 1 are both the diagonal, where every loss is total and k = 0.
    ratio = g - 1 if a is None else t / (1 + 1 / xp.where(xp.eq(a, 0), 1.0, a)) * (xp.abs(a) > 0)
    total = xp.eq(b, 0) | xp.eq(ratio, 0)
    log_k = xp.log(xp.where(total, 1.0, ratio)) - (xp.log_exprel(t) if a is None else 0.0)
    return MBBEFDBody(xp.where(total, -np.inf, log_k), t)


def _from_mode(logit_mode: Value, log_t: Value) -> MBBEFDBody:
    t = xp.exp(log_t)
    return MBBEFDBody(log_t - xp.softplus(t * xp.sigmoid(logit_mode)), t)


def _with_mode_moved(body: MBBEFDBody, by: Value) -> MBBEFDBody:
    log_t = xp.log(body.t)
    mode = xp.log_expm1(log_t - body.log_k) / body.t
    return _from_mode(xp.log(mode) - xp.log1p(-mode) + by, log_t)


class MBBEFD(Family):
    r"""The MBBEFD class of Bernegger (1997), the reinsurance standard.

    .. math:: S(z) = \frac{1 - b}{(g - 1)\, b^{1 - z} + 1 - bg}

    The mass at 1 is :math:`1/g`. The density has a symmetric peak if
    :math:`b < (1 - bg)/(g - 1) < 1` and is monotone otherwise. The cases :math:`b = 1`,
    :math:`bg = 1`, :math:`g = 1` and :math:`b = 0` are included. Try it when you must quote an
    exposure curve's parameters. A mixture of two follows fire and liability losses more closely.

    Parameters
    ----------
    b : float or array
        At least 0.
    g : float or array
        At least 1.
    a : float or array
        In place of `g`: the inner function is :math:`a + b^z`, and
        :math:`g = (a + b) / ((a + 1) b)`.

    Examples
    --------
    >>> print(f"{MBBEFD.curve(b=0.00566, g=50.5).mean():.3f}")
    0.337
    """

    name = "mbbefd"
    parameters = (
        Parameter("b", "b >= 0", 0, closed=True, prior=Prior("StudentT", nu=5, mu=0, sigma=6)),
        Parameter("g", "g >= 1", 1, closed=True, prior=Prior("StudentT", nu=5, mu=4, sigma=4)),
    )
    body = staticmethod(_from_parameters)
    size = "g"
    # Heavy tails leave room for a narrow peak, where t and -log k reach the hundreds.
    chart = Chart(
        (
            Coordinate("log_k", "log density at 0", Prior("StudentT", nu=5, mu=3, sigma=3), 1e5),
            Coordinate("t", "-log b", Prior("StudentT", nu=5, mu=0, sigma=6), 1e5),
        ),
        MBBEFDBody,
        moves={
            "log_k": lambda body, by: MBBEFDBody(body.log_k + by, body.t),
            "t": lambda body, by: MBBEFDBody(body.log_k, body.t + by),
        },
        # Below 1, (b, g) and (1/b, bg) have the same shape. Only the mass tells them apart, so
        # with a free q one of each pair is enough, and both would be two modes.
        when_inflated={"t": Prior("HalfStudentT", nu=5, sigma=6)},
    )
    unimodal = Subdomain(
        (
            Parameter("b", "0 < b < 1", 0, 1, prior=Prior("StudentT", nu=5, mu=-4, sigma=5)),
            Parameter(
                "g",
                "2/(1 + b) < g < (1 + b)/(2b)",
                lambda p: 2 / (1 + p["b"]),
                lambda p: (1 + p["b"]) / (2 * p["b"]),
            ),
        ),
        Chart(
            (
                Coordinate("logit_mode", "logit of the mode", Prior("Normal", mu=-2, sigma=3)),
                Coordinate("log_t", "log(-log b)", Prior("Normal", mu=3, sigma=2.5)),
            ),
            _from_mode,
            {"a decreasing density": {"logit_mode": -30}},
            {"logit_mode": _with_mode_moved},
        ),
    )

    @classmethod
    def match(cls, *, mean: ArrayLike, point_mass: ArrayLike) -> Curve:
        """Give the curve with this mean and this chance of a total loss, both from 0 to 1.

        Raises
        ------
        ValueError
            If there is none. The message gives the means that the point mass allows.

        Examples
        --------
        >>> MBBEFD.match(mean=0.541010640, point_mass=0.25)
        MBBEFD(b=0.25, g=4)
        """
        labels = shared_labels({"mean": labels_of(mean), "point_mass": labels_of(point_mass)})
        mean, mass = np.broadcast_arrays(as_reals("mean", mean), as_reals("point_mass", point_mass))
        values = {"mean": mean, "point_mass": mass}
        in_range = Condition("0 < point_mass <= 1", (mass > 0) & (mass <= 1), "point_mass")
        enforce("match", [in_range], values)

        def mean_at(t: Value, mass: Value) -> Value:
            # It rises with t, from the point mass to 1.
            log_k = np.log1p(-mass) - np.log(mass) - xp.log_exprel(t)
            return np.where(mass == 1, 1.0, MBBEFDBody(log_k, t).lev(np.float64(1)))

        with np.errstate(all="ignore"):
            least, most = mean_at(-_MOST_T, mass), mean_at(_MOST_T, mass)
            ends = -_MOST_T, _MOST_T
            t = find_root(lambda t, m, p: np.log(mean_at(t, p) / m), ends, args=(mean, mass)).x
        possible = (least <= mean) & (mean <= most)
        first = np.argmin(possible)
        rule = (
            f"a mean above the point mass and below 1: for this mass, from "
            f"{least.flat[first]:.6g} to {most.flat[first]:.6g}"
        )
        enforce("match", [Condition(rule, possible, "mean")], values)
        curve = cls.curve(b=np.where(mass == 1, 1.0, np.exp(-t)), g=1 / mass)
        return Curve(law_of(curve), cls.__name__, curve.params, labels)

    @classmethod
    def _forms(cls) -> list[tuple[str, ...]]:
        return [("b", "g"), ("a", "b")]

    @classmethod
    def _conditions(cls, values: Values) -> list[Condition]:
        if "a" not in values:
            return super()._conditions(values)
        a, b = values["a"], values["b"]
        # The paper's a > -min(1, b) would leave out Lloyd's curve, which has a < -1.
        valid = ((b <= 1) & ((a >= 0) | (a < -1))) | ((b >= 1) & (a <= 0) & (a > -1))
        rule = "a >= 0 or a < -1 when b < 1, and -1 < a <= 0 when b > 1"
        return [cls.parameters[0].condition(values), Condition(rule, valid, "a")]
