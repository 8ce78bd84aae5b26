"""The prices of reinsurance layers over a year.

`annual_rating` prices layers from a yearly number of claims, and `exposure_rating` from a profile's
premiums. Both have `years` find each layer's claims, leave the annual terms to the subpackage
`annual`, and give their results as a `Rated`, in `rated`. `loadings` says what is charged above the
expected loss, and `contradiction` holds a price against the claims of its own experience.
`offers` judges a premium on offer, and `credibility` weighs the claims against an exposure rate.
"""
