"""Claims to try the package on: four simulated sets, and six real ones fetched on request.

The real sets come from the R package CASdatasets 1.2-1, by Christophe Dutang and Arthur
Charpentier (GPL >= 2), and are not part of this package.
"""

from pymc_bernegger.data.real import fetch, load_claims
from pymc_bernegger.data.simulated import (
    simulate_book,
    simulate_history,
    simulate_listing,
    simulate_property,
)

__all__ = [
    "fetch",
    "load_claims",
    "simulate_book",
    "simulate_history",
    "simulate_listing",
    "simulate_property",
]
