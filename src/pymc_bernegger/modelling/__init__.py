"""From claims and a family to a posterior, its scores and its predictions.

`model` and `fit` hold the public classes, which leave their work to the rest:

- `specification` says what a model is, with any `formula` and any `market`.
- `inference` samples its posterior, and `storage` saves the result.
- `diagnostics` judges the sampling, `check` the fit to the claims' cost, and `market_agreement` the
  market. `soundness` uses the first two to decide whether a fit may be priced.
- `cross_validation` scores a fit by LOO, WAIC, K-fold or a hold-out, `comparison` ranks and stacks
  several, and `summaries` gives a fit in ArviZ's terms. `new_claims` puts claims and risks that a
  fit has not seen on the scale of its curve.
- `deductibles_and_limits` prices new policy terms, and `relativities` each covariate. They rest on
  `contracts`, which holds the terms, and on `risks`, which gives them their laws of loss.
"""
