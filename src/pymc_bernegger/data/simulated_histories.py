"""The old name of `simulated`, until its importers have moved."""

from pymc_bernegger.data.simulated import Handling, as_listed, dates_at

__all__ = ["Handling", "as_listed", "dates_at"]
