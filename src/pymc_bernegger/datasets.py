"""Claims to try the package on: five simulated sets, and nine real ones fetched on request.

The real sets are not part of this package. The Wisconsin fund comes from the open textbook *Loss
Data Analytics*, and the others from the R package CASdatasets 1.2-1, by Christophe Dutang and
Arthur Charpentier (GPL >= 2).
"""

from pymc_bernegger.data.real import fetch, load_claims
from pymc_bernegger.data.simulated import (
    simulate_book,
    simulate_history,
    simulate_listing,
    simulate_property,
    simulate_rating_book,
)

__all__ = [
    "fetch",
    "load_claims",
    "simulate_book",
    "simulate_history",
    "simulate_listing",
    "simulate_property",
    "simulate_rating_book",
]
