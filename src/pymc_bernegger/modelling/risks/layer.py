"""To be removed."""  # SHIM

from pymc_bernegger.modelling.contracts.layer import Layer as Layer
from pymc_bernegger.modelling.contracts.layer import as_layers as as_layers
from pymc_bernegger.modelling.contracts.layer import clauses as clauses
