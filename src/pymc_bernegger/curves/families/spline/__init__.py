"""The spline family: a Pareto law whose index changes smoothly with the loss.

`body` is the mathematics of one such law, and `family` its public face. `layout` places the knots
for some claims, and `priors` gives the coordinates that are sampled, with their priors;
`credibility` does so for a spline that is centred on a market. `assembly` adds those coordinates
up, and `shortcut` is the route by which the sampler evaluates it.
"""

from pymc_bernegger.curves.families.spline.family import Spline

__all__ = ["Spline"]
