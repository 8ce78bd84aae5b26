"""To be removed."""  # SHIM

from pymc_bernegger.modelling.contracts.cover import Cover as Cover
from pymc_bernegger.modelling.contracts.cover import covered as covered
