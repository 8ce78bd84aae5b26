"""A year of a layer by one long FFT or by Panjer's recursion, and no further device.

The claim's loss to the layer is put on a fine lattice in the way that keeps its mean. The lattice
is long enough to hold every year, so nothing wraps round and nothing is tilted or extrapolated.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, optimize

import pymc_bernegger as bg

# A total within this share of an annual term is at it, as it is in the product.
TIE = 1e-11


@dataclass(frozen=True)
class PlainYear:
    """The chances of the year's total loss to `layer`, at the multiples of `step`."""

    layer: bg.Layer
    step: float
    chances: np.ndarray
    claim_count: float
    prob_any_claim: float

    @cached_property
    def totals(self):
        return self.step * np.arange(len(self.chances))

    @cached_property
    def _at_most(self):
        return np.cumsum(self.chances)

    def survival(self, total):
        """Give the chance that the year's total exceeds an amount."""
        if total <= 0:
            return self.prob_any_claim if total == 0 else 1.0
        return self.chances[int(min(total / self.step, len(self.chances))) + 1 :].sum()

    def figures(self):
        """Give the figures of `rate_annual` that are not quantiles."""
        layer, totals, chances = self.layer, self.totals, self.chances
        excess = totals - layer.aggregate_deductible
        paid = np.clip(excess, 0, layer.annual_limit)
        loss = chances @ paid
        reinstated = sum(
            rate * (chances @ np.clip(excess - used * layer.limit, 0, layer.limit)) / layer.limit
            for used, rate in enumerate(layer.reinstatements or ())
        )
        exhausting = layer.aggregate_deductible + layer.annual_limit
        return {
            "expected_loss": loss,
            "initial_premium": loss / (1 + reinstated),
            "std": np.sqrt(max(chances @ (paid - loss) ** 2, 0)),
            "prob_attach": self.survival(layer.aggregate_deductible * (1 + TIE)),
            "prob_exhaust": self.survival(exhausting * (1 - TIE)),
            "loss_before_terms": chances @ totals,
            "claim_count": self.claim_count,
        }

    def quantile(self, level):
        """Give a quantile of the year's payment."""
        total = self.step * np.argmax(self._at_most >= level)
        return np.clip(total - self.layer.aggregate_deductible, 0, self.layer.annual_limit)


def claim_on_lattice(layer, curve, mpl, steps):
    """Give the lattice of one claim's loss to a layer, and its chances there."""
    top = min(layer.limit, mpl - layer.attachment)
    losses = np.linspace(0, top, steps + 1)
    survival = np.diff(mpl * curve.lev((layer.attachment + losses) / mpl)) * steps / top
    return losses, -np.diff(np.r_[1, survival, 0])


def _year(frequency, layer, curve, mpl, step, chances):
    count, contagion = (
        frequency.mean * float(curve.sf(layer.attachment / mpl)),
        _contagion(frequency),
    )
    none = (1 + contagion * count) ** (-1 / contagion) if contagion else np.exp(-count)
    return PlainYear(layer, step, chances, count, 1 - none)


def _contagion(frequency):
    contagion = (frequency.variance - frequency.mean) / frequency.mean**2
    return contagion if contagion > 1e-12 else 0.0


def panjer_year(frequency, layer, curve, mpl, steps=1000):
    """Compound by Panjer's recursion, as far as the annual limit, where the rest is put."""
    mean, contagion = frequency.mean, _contagion(frequency)
    losses, claim = claim_on_lattice(layer, curve, mpl, steps)
    a = contagion * mean / (1 + contagion * mean)
    b = (1 / contagion - 1) * a if contagion else mean
    reach = mean * (1 - claim[0])
    year = np.zeros(round((layer.aggregate_deductible + layer.annual_limit) / losses[1]) + 1)
    year[0] = (1 + contagion * reach) ** (-1 / contagion) if contagion else np.exp(-reach)
    for k in range(1, len(year) - 1):
        j = np.arange(1, min(k, steps) + 1)
        year[k] = ((a + b * j / k) * claim[j]) @ year[k - j] / (1 - a * claim[0])
    year[-1] = 1 - year.sum()
    return _year(frequency, layer, curve, mpl, losses[1], year)


def plain_year(frequency, layer, curve, mpl, points=2**20):
    """Compound a frequency with claims that are `mpl` times a draw from `curve`."""
    mean, contagion = frequency.mean, _contagion(frequency)
    top = min(layer.limit, mpl - layer.attachment)
    # A coarse lattice overstates the spread, which is safe for choosing the length.
    losses, chances = claim_on_lattice(layer, curve, mpl, 2**14)
    expected = mean * chances @ losses
    spread = np.sqrt(mean * chances @ losses**2 + contagion * expected**2)
    length = expected + 25 * spread + 12 * top
    steps = max(1, int(points * top / length))

    transform = fft.rfft(claim_on_lattice(layer, curve, mpl, steps)[1], points)
    if contagion:
        transform = (1 - contagion * mean * (transform - 1)) ** (-1 / contagion)
    else:
        transform = np.exp(mean * (transform - 1))
    year = fft.irfft(transform, points)
    assert abs(year[-points // 20 :].sum()) < 1e-8, "The oracle's lattice is too short."
    return _year(frequency, layer, curve, mpl, top / steps, year)


def mixed(years):
    """Give the chance that a year of a draw taken at random exceeds a total."""
    return lambda total: np.mean([year.survival(total) for year in years])


def loaded_premium(layer, totals, chances, loadings):
    """Solve a principle's equation as it is defined, for years with these totals and chances."""
    paid = np.clip(totals - layer.aggregate_deductible, 0, layer.annual_limit)
    paid, place = np.unique(paid, return_inverse=True)
    chances, multiple = np.bincount(place, chances), np.ones(len(paid))
    for used, rate in enumerate(layer.reinstatements or ()):
        multiple += rate * np.clip(paid / layer.limit - used, 0, 1)

    def measure(premium):
        net = paid - premium * multiple
        mean = chances @ net
        if loadings.sd:
            return mean + loadings.sd * np.sqrt(max(chances @ (net - mean) ** 2, 0))
        worst_first = np.argsort(-net, kind="stable")
        at_least = np.r_[0, chances[worst_first].cumsum()].clip(0, 1)
        if loadings.hazard:
            return np.diff(at_least ** (1 / loadings.hazard)) @ net[worst_first]
        tail = 1 - loadings.tvar_level
        tvar = np.diff(np.minimum(at_least, tail)) @ net[worst_first] / tail
        return mean + (loadings.cost_of_capital or 0) * tvar

    if measure(0) <= 0:  # rounding, in a layer that all but never pays
        return 0.0
    return optimize.brentq(measure, 0, 3 * paid.max(), xtol=1e-12 * paid.max())
