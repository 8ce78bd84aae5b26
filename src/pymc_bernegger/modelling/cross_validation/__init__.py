"""How well a fit predicts claims that it has not seen: by cross-validation, or by a hold-out.

Each is an estimate of the expected log predictive density (elpd), claim by claim.

- `request` checks the user's arguments, and chooses the estimate.
- `loo` computes PSIS-LOO and WAIC from the fit's own draws, with the smoothing in `psis`.
- `refits` computes K-fold cross-validation and exact leave-one-out by fitting again.
- `holdout` scores new claims.
- `outcomes` says what each claim is scored on, and `pointwise` applies an estimate to every claim
  without the array of claims by draws.
- `results` holds the scores as ArviZ's `ELPDData`.
"""
