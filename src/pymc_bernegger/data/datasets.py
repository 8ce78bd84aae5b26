"""The old name of `real` and `simulated`, until its importers have moved."""

from pymc_bernegger.data.real import NAMES, load_claims
from pymc_bernegger.data.simulated import simulate_book, simulate_listing, simulate_property

__all__ = ["NAMES", "load_claims", "simulate_book", "simulate_listing", "simulate_property"]
