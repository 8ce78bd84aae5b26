"""Prices: of a policy under new terms, and of reinsurance layers over a year.

Every price starts from a `ModelledRisks`, which holds distinct risks with their terms and their
laws of
loss. `new_terms` and `factors` reprice those risks under other deductibles and limits. `treaty`
prices layers from a yearly number of claims, and `exposure` from a profile's premiums. Both leave
the annual terms to the subpackage `annual`, and give their results as a `Rated`. `loadings` says
what is charged above the expected loss.
"""
