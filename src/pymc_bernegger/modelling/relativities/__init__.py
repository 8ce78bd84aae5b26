"""What each covariate does to the expected payment, in terms that are the same for every family.

`covariates` finds a fit's covariates and reads the values that are asked for. `payments` gives the
book's mean payment with one of them set to each value, and `table` summarises its ratios.
"""
