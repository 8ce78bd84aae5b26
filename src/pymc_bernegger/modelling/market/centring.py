"""To be removed."""  # SHIM

from pymc_bernegger.modelling.market.projection import market_prior_for

centre_for = market_prior_for
