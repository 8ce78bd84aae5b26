"""What a model is: its unknowns, their priors, and the law that their values give each claim.

- `specification` holds `Specification`, the claims with all that is assumed of them.
- `unknowns` chooses the variables, and gives each the user's prior or the family's default.
  `regression` does so for the terms of a formula, and `effects` for the vectors that are pooled.
  `market_prior` holds the market on which a spline's prior is centred.
- `pymc_model` builds the PyMC model: the priors, and the censored likelihood.
- `draws` turns draws into curves and laws, and `row_laws` evaluates those for each claim.
  `predictive` draws from the priors, and scores or replicates each claim.
- `call_limits` holds the most that one call may ask for.
"""
