"""The spline family: a Pareto law whose index changes smoothly with the loss.

`body` is the mathematics of one such law, `piece` that between two of its knots, and `family` its
public face. `stepped` ends a formula's shift of the index beyond the claims. `priors` gives the
coordinates that are sampled, with their priors, and `credibility` does so for a spline that is
centred on a market. `layout` places the knots for some claims, and adds the coordinates up at them.
`shortcut` is the sampler's fast route to the likelihood, and `tabulated` that of scores and prices
to the laws of many risks under many draws. Both rest on a `table` for a few sizes of risk.
"""

from pymc_bernegger.curves.families.spline.family import Spline

__all__ = ["Spline"]
