"""One price for each of many risks under each of many draws, without evaluating them all.

A caller describes its `Prices`, and asks `routes` for `each` of them or for their `sums`. Those
evaluate every price if that is quick, and otherwise use what the prices have in common:

- Within a draw, a formula reaches a risk only through its shifts of one to three coordinates. So
  the price of risks with the same terms is a smooth function of those, which `shifts` tabulates.
- The draws are so alike that a sum over the risks is a weighted sum over a few of them, and a mean
  over the draws is one over a few draws. `skeleton` finds those few, and their weights.

Both estimate their error in every draw. Whatever misses `ERROR` is evaluated exactly, so the choice
of a route changes the time that a price takes, and not its accuracy.
"""

from pymc_bernegger.modelling.risks.tabulation.prices import ERROR, LogPrices, Prices, ShiftedLaws
from pymc_bernegger.modelling.risks.tabulation.routes import each, sums

__all__ = ["ERROR", "LogPrices", "Prices", "ShiftedLaws", "each", "sums"]
