"""The plots, in matplotlib.

`curves` and `tail` draw fits against their claims. `check`, `calibration` and `gain` show how well
the fits describe them, `effects` what each covariate does, and `treaties` an experience and its
prices. All share one `style`, and `segments` cuts the claims of any by a column.
"""

from pymc_bernegger.plots.calibration import plot_calibration
from pymc_bernegger.plots.check import plot_check
from pymc_bernegger.plots.curves import plot_density, plot_exposure, plot_survival
from pymc_bernegger.plots.effects import plot_effects
from pymc_bernegger.plots.gain import plot_gain
from pymc_bernegger.plots.tail import plot_market, plot_tail
from pymc_bernegger.plots.treaties import plot_annual, plot_development, plot_layer

__all__ = [
    "plot_annual",
    "plot_calibration",
    "plot_check",
    "plot_density",
    "plot_development",
    "plot_effects",
    "plot_exposure",
    "plot_gain",
    "plot_layer",
    "plot_market",
    "plot_survival",
    "plot_tail",
]
