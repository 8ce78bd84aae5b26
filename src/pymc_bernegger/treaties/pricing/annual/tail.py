"""Next year's survival function where it is too small for the FFT to tell from rounding.

A charge for risk can give such rare years much weight. A year that far out is made in one of two
ways, and the function is continued by whichever is likelier:

- by many claims, and it then falls about exponentially, at the rate at which it was last seen to;
- by one huge claim beside an ordinary year, and it then falls as the number of claims above a loss.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import PchipInterpolator

from pymc_bernegger.treaties.pricing.annual.exceedance import Exceedance
from pymc_bernegger.treaties.pricing.annual.tabulation import UNDERFLOW

_LOSSES_ON_PANELS = 512  # at which R(y) is read, in equal ratios
# The losses beyond the horizon, as the log of their ratio to it. They thin out as every family's
# tail nears a power law or vanishes, and end well before a loss would overflow.
_FAR_LOGS = 400 * np.linspace(0, 1, 201)[1:] ** 2
_LAST_FALL = 1000  # the exponential rate is measured over the last fall by this factor
# Each cell is this share wider than the last, so the midpoint rule follows a power law to 1e-5.
_WIDENING = 0.01
_FIRST_CELL = 1e-3  # of the distance over which the exponential falls by a factor of e


class SurvivalCells(NamedTuple):
    """A survival function as steps. Each holds up to its `top`, from the one before or from 0."""

    top: np.ndarray
    survival: np.ndarray

    @classmethod
    def end_to_end(cls, *parts: Self) -> Self:
        """Join ranges that follow one another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def above(self, chance: float) -> Self:
        """Keep the cells as far as the last whose survival exceeds a chance, and at least one."""
        count = 1 + np.flatnonzero(self.survival > chance).max(initial=0)
        return type(self)(self.top[:count], self.survival[:count])


def _tail_indices(log_losses: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Give each draw's Pareto index at the highest losses; infinite if it has no claims there."""
    last, draws = (rates > UNDERFLOW).sum(axis=0) - 1, np.arange(rates.shape[1])
    fall = np.log(rates[last - 1, draws] / rates[last, draws])
    return np.where(last > 0, fall / (log_losses[last] - log_losses[last - 1]), np.inf)


@dataclass(frozen=True, eq=False)
class ClaimTail:
    """Next year's number of claims above some losses, both as logs, and each draw's tail index."""

    log_losses: np.ndarray
    log_rates: np.ndarray
    indices: np.ndarray

    @classmethod
    def of(cls, exceedance: Exceedance) -> Self:
        """Tabulate the mean of the draws' R(y), as far as a claim can reach."""
        least, most = exceedance.high.min() / 2, np.nextafter(exceedance.high.max(), 0)
        losses = np.geomspace(least, most, _LOSSES_ON_PANELS)
        rates, indices = exceedance.averaged().above(losses)[0], np.full(exceedance.draws, np.inf)
        if np.isinf(exceedance.top):
            far = most * np.exp(_FAR_LOGS)
            by_draw = exceedance.beyond.above(np.r_[losses, far])
            indices = _tail_indices(np.log(far), by_draw[len(losses) :])
            losses, rates = np.r_[losses, far], np.r_[rates, 0 * far] + by_draw.mean(axis=1)
        log_rates = np.log(np.minimum.accumulate(rates).clip(UNDERFLOW))
        kept = max(2, np.count_nonzero(log_rates > np.log(UNDERFLOW)))
        return cls(np.log(losses[:kept]), log_rates[:kept], indices)

    def continued(
        self, known: SurvivalCells, floor: float, terms: np.ndarray, power: float
    ) -> SurvivalCells:
        """Replace a survival function by its continuation, from where it falls below `floor`.

        The `terms` are totals at which a cell must end. If the claims have no top, a last cell
        stands for all the rest in the integral of the function raised to ``1 / power``.
        """
        trusted = known.above(floor)
        if len(trusted.top) == len(known.top) or known.survival[len(trusted.top)] <= UNDERFLOW:
            return trusted
        # The first cell below the floor is still far above rounding, unless a point mass came just
        # before it. The continuation starts from its middle.
        edge, chance = trusted.top[-1], known.survival[len(trusted.top)]
        start = (edge + known.top[len(trusted.top)]) / 2
        run = start - known.above(_LAST_FALL * floor).top[-1]
        decay_length = run / np.log(_LAST_FALL * floor / chance)
        claim = np.exp(np.interp(-np.log(chance), -self.log_rates, self.log_losses))

        reach = max(np.exp(self.log_losses[-1]) - claim, -np.log(UNDERFLOW) * decay_length)
        count = int(np.log(reach / (_FIRST_CELL * decay_length)) / _WIDENING)
        tops = edge + np.geomspace(_FIRST_CELL * decay_length, reach, count)
        tops = np.union1d(tops, terms[(terms > edge) & (terms < edge + reach)])
        excess = (np.r_[edge, tops[:-1]] + tops) / 2 - start
        of_many = chance * np.exp(-np.maximum(excess, 0) / decay_length)
        log_rate = PchipInterpolator(self.log_losses, self.log_rates, extrapolate=False)
        of_one = np.exp(log_rate(np.log(claim + np.maximum(excess, 0))))
        cells = SurvivalCells(tops, np.fmax(of_many, np.minimum(of_one, chance)))
        if (index := self.indices.min()) <= power or np.isinf(index):
            return SurvivalCells.end_to_end(trusted, cells)
        last = np.array([tops[-1] / (1 - power / index)]), np.exp(self.log_rates[-1:])
        return SurvivalCells.end_to_end(trusted, cells, SurvivalCells(*last))
