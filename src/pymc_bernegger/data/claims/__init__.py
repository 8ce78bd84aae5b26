"""Claims, and the terms under which each was observed."""

from pymc_bernegger.data.claims.claims import Claims
from pymc_bernegger.data.claims.empirical import EmpiricalCurve
from pymc_bernegger.data.claims.history import History
from pymc_bernegger.data.claims.inputs import MAX_ROWS
from pymc_bernegger.data.claims.rows import (
    Scale,
    column_of,
    covariates_of,
    fingerprint_of,
    history_of,
    reasons_of,
    require_rows,
    terms_next_year,
)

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
    "terms_next_year",
]
