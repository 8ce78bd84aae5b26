"""Claims, and the terms under which each was observed.

`claims` has the public class, and `rows` the columns that it holds. `assembly` makes them in four
steps: `inputs` gathers the arguments, `merging` gives each claim one row, `rules` screens the rows,
and `scale` places them on the curve. `listing` has `claim_numbers` and `reserves` refuse a table
whose other columns contradict the arguments. `history`, `empirical` and `heaps` describe finished
claims.

Three files bring a broker's layout to one amount for each row and valuation. `selection` chooses
the rows, `layout` adds up the columns, and `ages` gives the cells of a triangle their dates.
"""

from pymc_bernegger.data.claims.claims import Claims
from pymc_bernegger.data.claims.empirical import EmpiricalCurve
from pymc_bernegger.data.claims.history import History
from pymc_bernegger.data.claims.inputs import MAX_ROWS
from pymc_bernegger.data.claims.rows import (
    column_of,
    covariates_of,
    fingerprint_of,
    history_of,
    reasons_of,
    require_rows,
    sent_of,
    terms_next_year,
)
from pymc_bernegger.data.claims.scale import Scale

__all__ = [
    "MAX_ROWS",
    "Claims",
    "EmpiricalCurve",
    "History",
    "Scale",
    "column_of",
    "covariates_of",
    "fingerprint_of",
    "history_of",
    "reasons_of",
    "require_rows",
    "sent_of",
    "terms_next_year",
]
