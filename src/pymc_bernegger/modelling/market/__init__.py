"""A market's curve, as the prior of a book's own spline.

The user's `Market`, in `core`, holds one source: a Pareto index, an exposure curve or a curve with
a profile (`sources`); another book's fit (`other_book`), perhaps with a profile
(`book_on_profile`); or several books (`pooled`, which `pooling` makes with `random_effects`). What
was learnt from claims is kept as a `table`, so `saving` can write any source as `plain` values. Its
`provenance` shows whether it was learnt from the claims that it is to serve.

A source reaches the prior in the steps that `centring` takes:

1. The source restates itself as a `MarketView`: a survival function for the losses of the claims
   in hand.
   If it cannot, it refuses them with the reason.
2. The knots are laid out so that they cover the claims and can follow the view.
3. `projection` finds the log Pareto index at the knots that reproduces the view.
4. That index, with the market's description and notes, is the `MarketPrior` that a model keeps.

The spline's prior is then that index plus a Gaussian process, as `families.spline.credibility`
describes. After the fit, `agreement` says whether the claims contradict their market.
"""

from pymc_bernegger.modelling.market.market import Market, as_market, market_of, source_of

__all__ = ["Market", "as_market", "market_of", "source_of"]
