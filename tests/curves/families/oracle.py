"""The paper's definitions in 100-digit arithmetic, with none of the library's rearrangements.

A member of the Bernegger class is ``B = link(constant + inner(z))``. Its survival function is
``B'(z) / B'(0)`` (Theorem 2.1), with the derivatives of `inner` taken numerically.
"""

from typing import NamedTuple

import mpmath

mp = mpmath.mp.clone()
mp.dps = 100

# A link and its first two derivatives.
LOG = (mp.log, lambda x: 1 / x, lambda x: -1 / x**2)
EXP = (mp.exp, mp.exp, mp.exp)


class Exact(NamedTuple):
    sf: object
    pdf: object
    lev: object


def power(p):
    return lambda x: x**p, lambda x: p * x ** (p - 1), lambda x: p * (p - 1) * x ** (p - 2)


def linked(link, inner, constant=0):
    """The constant is apart, or differencing would lose an inner function of size exp(-1e6)."""
    h, h1, h2 = link

    def slope(z):
        return h1(constant + inner(z)) * mp.diff(inner, z)

    def bend(z):
        b = constant + inner(z)
        return h2(b) * mp.diff(inner, z) ** 2 + h1(b) * mp.diff(inner, z, 2)

    start = slope(mp.zero)
    return Exact(
        lambda z: slope(z) / start,
        lambda z: -bend(z) / start,
        lambda z: (h(constant + inner(z)) - h(constant + inner(mp.zero))) / start,
    )


def shifted(tail, density, tail_mean, shift):
    """Section 6.6, from P(X > x), the density and E[X; X > x]."""
    norm = tail(shift)

    def lev(z):
        top = shift + z
        return (tail_mean(shift) - tail_mean(top) + top * tail(top)) / norm - shift

    return Exact(lambda z: tail(shift + z) / norm, lambda z: density(shift + z) / norm, lev)


def mbbefd(b, g=None, a=None):
    if a is not None:
        sign = mp.sign(a + 1)
        return linked(LOG, lambda z: sign * b**z, sign * a)
    if b == 1:
        return linked(LOG, lambda z: (g - 1) * z, 1)
    if b * g == 1:
        return linked(power(1), lambda z: b**z)
    return linked(LOG, lambda z: (1 - b * g) * b**z / (1 - b), (g - 1) * b / (1 - b))


def swiss_re(c):
    log_b = mp.mpf("3.1") - mp.mpf("0.15") * (1 + c) * c
    return mbbefd(mp.exp(log_b), mp.exp((mp.mpf("0.78") + mp.mpf("0.12") * c) * c))


def lognormal(mu, sigma, shift):
    # Only differences of the tail mean matter, so take the side on which it is small.
    side = 1 if mp.log(shift + 1) > mu + sigma**2 else -1
    mean = side * mp.exp(mu + sigma**2 / 2)
    return shifted(
        lambda x: mp.ncdf((mu - mp.log(x)) / sigma),
        lambda x: mp.npdf(mp.log(x), mu, sigma) / x,
        lambda x: mean * mp.ncdf(side * ((mu - mp.log(x)) / sigma + sigma)),
        shift,
    )


def gamma(alpha, beta, shift):
    def tail(shape, x):
        return mp.gammainc(shape, beta * x, regularized=True)

    return shifted(
        lambda x: tail(alpha, x),
        lambda x: beta**alpha * x ** (alpha - 1) * mp.exp(-beta * x) / mp.gamma(alpha),
        lambda x: alpha / beta * tail(alpha + 1, x),
        shift,
    )


DEFINITIONS = {
    "mbbefd": mbbefd,
    "swiss_re": swiss_re,
    "power_log": lambda alpha, delta, a: linked(LOG, lambda z: (1 - z / alpha) ** delta, a),
    "sine_log": lambda alpha, beta, a: linked(LOG, lambda z: mp.sin(alpha * z + beta), a),
    "quadratic_exp": lambda alpha, beta: linked(EXP, lambda z: alpha * z**2 + beta * z),
    "power_exp": lambda alpha, beta, delta, epsilon: linked(
        EXP, lambda z: epsilon * (z + delta) ** alpha - beta * z
    ),
    "logistic": lambda mu, sigma: linked(LOG, lambda z: mp.exp((mu - z) / sigma), 1),
    "exponential": lambda lam: linked(EXP, lambda z: -lam * z),
    "pareto": lambda alpha, sigma: linked(
        LOG if alpha == 1 else power(1 - alpha), lambda z: z / sigma, 1
    ),
    "lognormal": lognormal,
    "gamma": gamma,
}


def inflate(law, q):
    """Corollary 2.5."""
    p = law.sf(mp.one)
    factor = (1 - q) / (1 - p)
    return Exact(
        lambda z: q + factor * (law.sf(z) - p),
        lambda z: factor * law.pdf(z),
        lambda z: q * z + factor * (law.lev(z) - p * z),
    )


def figures(law, points):
    """Log mass, mean, and logp and the exposure curve at each point."""
    mean = law.lev(mp.one)
    found = {"log mass": mp.log(law.sf(mp.one)), "mean": mean}
    for z in points:
        found[f"logp({z})"] = mp.log(law.pdf(mp.mpf(z)))
        found[f"G({z})"] = law.lev(mp.mpf(z)) / mean
    return found
