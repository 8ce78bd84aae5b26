"""To be removed."""  # SHIM

from pymc_bernegger.modelling.specification.market_prior import MarketProfile

__all__ = ["MarketProfile"]
