"""Time: from a listing by year to next year's number of claims, and to the burning cost.

1. `indexing` brings claims and premiums to today's money and rates, before anything else.
2. `claim_years` and `period` put the claims and the exposures into the treaty's years, and
   `period_checks` refuses those that the listing may not cover.
3. `shares` says how much of each year is reported. From a history of valuations, `triangle` counts
   the claims, `development` learns the pattern, and `development_checks` says where that may fail.
4. `counts` learns the yearly rate, with any `prior`. The listing's `survival` carries a prior or an
   open claim to the amount that is counted. The result is a `frequency`, with its `evidence`.
5. `burning` gives what each year would have cost a layer.

`core` holds the user's `Experience`, which takes steps 2 to 5.
"""

from pymc_bernegger.treaties.experience.experience import Experience

__all__ = ["Experience"]
