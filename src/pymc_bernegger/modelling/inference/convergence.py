"""The convergence standard: rank-normalised split R-hat, bulk ESS, divergences and BFMI.

The thresholds for R-hat and the effective sample size (ESS) are those of Vehtari and others,
*Rank-normalization, folding, and localization*, Bayesian Analysis 16 (2021). That for the Bayesian
fraction of missing information (BFMI) is Stan's and ArviZ's.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from pymc_bernegger.modelling.inference.mixing import r_hat_and_ess

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3

# The sampler aims at MAX_R_HAT, but chance alone takes short chains past it, by an excess that
# falls as one over the draws in all. For the worst of a spline's many variables it is typically
# 20 / draws and seldom twice that, so 80 / draws is no chance. The limit stays between Stan's 1.05
# and the older rule of 1.2, beyond which draws are useless whatever the cause.
_CHANCE_EXCESS, _R_HAT_LIMITS = 80, (1.05, 1.2)

LEAST_IN_CHAIN = 4  # each half of a split chain needs two for a variance
_LARGEST = 1e150  # the square of a larger value overflows, and that of its reciprocal underflows


def scalar_chains(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """Split draws into (chain, draw) arrays, without those that are constant or overflow."""
    chains = {}
    for name, variable in posterior.data_vars.items():
        array = variable.transpose("chain", "draw", ...)
        labels, values = [array[dim].to_numpy() for dim in array.dims[2:]], array.to_numpy()
        for index in np.ndindex(values.shape[2:]):
            label = ", ".join(str(names[i]) for names, i in zip(labels, index, strict=True))
            column = values[(..., *index)]
            if np.abs(column).max() < _LARGEST and np.ptp(column) > 1 / _LARGEST:
                chains[f"{name}[{label}]" if index else str(name)] = column
    return chains


@dataclass(frozen=True)
class Convergence:
    """The worst of each measure over the variables. The BFMI is NaN for jumps."""

    r_hat: float
    r_hat_of: str
    ess_bulk: float
    ess_of: str
    divergences: int
    bfmi: float
    chains: int
    draws: int

    @classmethod
    def of(cls, posterior: xr.Dataset, stats: Mapping[Any, Any]) -> Self:
        """Measure a posterior and its sampler's statistics."""
        columns = scalar_chains(posterior)
        shape = posterior.sizes["chain"], posterior.sizes["draw"]
        names, r_hat, ess = ["any variable"], np.array([np.nan]), np.array([0.0])
        bfmi = np.nan
        if columns and shape[1] >= LEAST_IN_CHAIN:
            names, array = list(columns), np.stack(list(columns.values()))
            with np.errstate(all="ignore"):  # a chain that never moved has no variance
                r_hat, ess = r_hat_and_ess(array)
                ess = np.nan_to_num(ess)
                if "energy" in stats:
                    bfmi = np.min(array_stats.bfmi(np.asarray(stats["energy"])))
        return cls(
            float(r_hat.max()),
            names[r_hat.argmax()],
            float(ess.min()),
            names[ess.argmin()],
            int(np.sum(stats.get("diverging", 0))),
            float(bfmi),
            *shape,
        )

    @property
    def r_hat_limit(self) -> float:
        """The R-hat above which chains of this length disagree by more than chance."""
        return float(np.clip(1 + _CHANCE_EXCESS / (self.chains * self.draws), *_R_HAT_LIMITS))

    @property
    def disagree(self) -> bool:
        """Whether the chains, or their halves, describe different distributions or never move."""
        return not self.r_hat <= self.r_hat_limit

    @property
    def unmixed(self) -> bool:
        """Whether longer chains might help. A low BFMI is the posterior's own, and would stay."""
        return self.r_hat > MAX_R_HAT or self.ess_bulk < MIN_ESS

    @property
    def long_enough(self) -> bool:
        """Whether a retry could meet the standard. Nothing makes up for too few draws."""
        return self.chains * self.draws >= 2 * MIN_ESS
