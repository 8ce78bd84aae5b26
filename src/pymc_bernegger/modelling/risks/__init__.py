"""The risks and the contracts: whose losses are priced, and under which terms.

A `Layer` holds a treaty's terms, a `Cover` a policy's, and a `Profile` a table of risks. A
`ModelledRisks`
joins distinct risks to their laws of loss under one model's draws, and a `StackedRisks` holds a
book
for each model behind a price. `extrapolation` refuses terms for which the claims cannot speak.

Nothing here knows how many claims a year has, or what is charged for them. So the check and the
market can use a book without a price.
"""
