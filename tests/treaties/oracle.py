"""A year of a layer by one long FFT, with none of the product's devices.

The claim's loss to the layer is put on a fine lattice in the way that keeps its mean. The lattice
is long enough to hold every year, so nothing wraps round and nothing is tilted or extrapolated.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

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

    @property
    def totals(self):
        return self.step * np.arange(len(self.chances))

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
        total = self.step * np.argmax(np.cumsum(self.chances) >= level)
        return np.clip(total - self.layer.aggregate_deductible, 0, self.layer.annual_limit)


def plain_year(frequency, layer, curve, mpl, points=2**20):
    """Compound a frequency with claims that are `mpl` times a draw from `curve`."""
    mean, contagion = frequency.mean, (frequency.variance - frequency.mean) / frequency.mean**2
    top = min(layer.limit, mpl - layer.attachment)

    def lattice_chances(steps):
        losses = np.linspace(0, top, steps + 1)
        survival = np.diff(mpl * curve.lev((layer.attachment + losses) / mpl)) * steps / top
        return losses, -np.diff(np.r_[1, survival, 0])

    # A coarse lattice overstates the spread, which is safe for choosing the length.
    losses, chances = lattice_chances(2**14)
    expected = mean * chances @ losses
    spread = np.sqrt(mean * chances @ losses**2 + contagion * expected**2)
    length = expected + 25 * spread + 12 * top
    steps = max(1, int(points * top / length))

    transform = fft.rfft(lattice_chances(steps)[1], points)
    if contagion > 1e-12:
        transform = (1 - contagion * mean * (transform - 1)) ** (-1 / contagion)
    else:
        transform = np.exp(mean * (transform - 1))
    year = fft.irfft(transform, points)
    assert abs(year[-points // 20 :].sum()) < 1e-8, "The oracle's lattice is too short."

    count = mean * float(curve.sf(layer.attachment / mpl))
    none = (1 + contagion * count) ** (-1 / contagion) if contagion > 1e-12 else np.exp(-count)
    return PlainYear(layer, top / steps, year, count, 1 - none)


def mixed(years):
    """Give the chance that a year of a draw taken at random exceeds a total."""
    return lambda total: np.mean([year.survival(total) for year in years])
