"""From a listing by year to next year's number of claims, and to the burning cost.

1. `indexing` brings claims and premiums to today's money and rates, before anything else.
2. `period` puts the claims and the exposures into the treaty's years, with `by_year` to read the
   figures. `period_checks` refuses years that the listing may not cover.
3. `shares` says how much of each year is reported. From a history of valuations, `triangle` counts
   the claims, `development` learns the pattern, and `development_checks` says where that may fail.
4. `counts` learns the yearly rate, with any `prior`. The result is a `frequency`.
5. `burning` gives what each year would have cost a layer.

`experience` holds the user's `Experience`, which takes steps 2 to 5. Nothing is imported here, so
that `indexing` can be used without loading PyMC.
"""
