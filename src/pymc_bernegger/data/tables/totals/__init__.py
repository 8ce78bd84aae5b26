"""Tell totals and subtotals from data, by their labels, their blanks and their sums."""

from pymc_bernegger.data.tables.totals.core import find_totals

__all__ = ["find_totals"]
