"""To be removed."""  # SHIM

from pymc_bernegger.modelling.market_agreement import (
    _ParetoBelow,
    local_index,
    market_alone,
    market_notes,
    with_index_held,
    with_market,
)

__all__ = [
    "_ParetoBelow",
    "local_index",
    "market_alone",
    "market_notes",
    "with_index_held",
    "with_market",
]
