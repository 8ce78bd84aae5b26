"""To be removed."""  # SHIM

from pymc_bernegger.modelling.contracts.slips import read_amount as read_amount
from pymc_bernegger.modelling.contracts.slips import read_terms as read_terms
