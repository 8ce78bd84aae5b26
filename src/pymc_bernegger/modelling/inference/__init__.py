"""From a specification to posterior draws, or to a maximum of the likelihood.

1. `likelihood` writes the censored and truncated log-likelihood as weighted sums over the claims,
   and `compression` replaces the claims by a few weighted ones.
2. `variables` lays the unknowns out as one unconstrained vector. `compiled_likelihood` compiles the
   sums as a function of that vector, and `log_posterior` adds the priors and whitens the
   coordinates.
3. `search` finds the posterior's modes.
4. `samplers` runs NUTS once from around those modes, under the user's `settings`. `nutpie_model`
   hands the log posterior to nutpie.
5. `sampling` leads all these steps. It checks the compression and the `convergence`, and refines or
   retries. If the chains stay in separate modes, its retry is made by `jumps`. The result is a
   fit's `contents`.

`mle` uses steps 1 and 3 to maximise the likelihood instead. `reweighting` moves a fit's draws to a
slightly different model without sampling, and `parallel` runs fits side by side.
"""
