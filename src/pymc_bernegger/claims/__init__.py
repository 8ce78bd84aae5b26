"""Claims, and the terms under which each was observed."""

from pymc_bernegger.claims.core import Claims
from pymc_bernegger.claims.empirical import EmpiricalCurve
from pymc_bernegger.claims.inputs import MAX_ROWS

__all__ = ["MAX_ROWS", "Claims", "EmpiricalCurve"]
