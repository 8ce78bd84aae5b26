"""The risks that are priced, each with its terms and its law of loss under a model's draws.

- `modelled` holds `ModelledRisks`, which joins distinct risks to their laws under one model, and
  gives their expected claims and costs. `stacked` holds one of those for each model behind a price.
- The risks are those of some claims (`placed`), or the rows of a profile (`given_curve`). `mix`
  chooses between them, and says which it chose.
- `tabulation` finds a price for many rows and draws without evaluating them all.
- `extrapolation` refuses terms for which the claims cannot speak, or extends the law to them.

Nothing here knows how many claims a year has, or what is charged for them. So the check of a fit
and a market can use these risks without a price.
"""
