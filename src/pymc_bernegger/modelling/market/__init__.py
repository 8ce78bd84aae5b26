"""A market's curve, as the prior of a book's own spline.

The user's `Market`, in `market`, holds one `MarketSource`:

- a Pareto index, an exposure curve, or a curve with a profile (`stated`);
- another book's fit, perhaps with a profile (`fitted`);
- several books (`pooling`), whose common curve `random_effects` estimates.

`risk_mix` turns curves of loss / mpl into one law in money. `provenance` shows whether a market was
learnt from the claims that it is to serve, and `saving` writes any source to a file.

A source reaches the prior in the steps that `projection` takes:

1. The source restates itself as a `MarketView` (in `view`): a survival function for the losses of
   the claims in hand. If it cannot, it refuses them with the reason.
2. The knots are laid out so that they cover the claims and can follow that function.
3. The log Pareto index at the knots is found that reproduces it.
4. That index, with the market's description and notes, is the `MarketPrior` that a model keeps.

The spline's prior is then that index plus a Gaussian process: see
`curves.families.spline.credibility`. After the fit, `modelling.market_agreement` says whether the
claims contradict their market.
"""

from pymc_bernegger.modelling.market.market import Market, as_market, market_of, source_of

__all__ = ["Market", "as_market", "market_of", "source_of"]
