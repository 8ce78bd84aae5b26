"""From a specification to posterior draws, or to a maximum of the likelihood.

1. `likelihood` writes the log-likelihood as weighted sums over the claims, and `compression`
   replaces the claims by a few weighted ones.
2. `variables` lays the unknowns out as one unconstrained vector. `terms` compiles the sums as a
   function of that vector, and `log_posterior` adds the priors and whitens the coordinates.
3. `search` finds the posterior's modes, around which `starts` places the chains.
4. `samplers` runs NUTS once. `sampling` checks the result, refines or retries, and gives a
   `FitContents`.
   If the chains stay in separate modes, its retry is made by `jumps`.

`mle` uses steps 1 and 3 to maximise the likelihood instead.
"""
