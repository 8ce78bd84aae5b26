"""To be removed."""  # SHIM

from pymc_bernegger.modelling.contracts.profile import Profile as Profile
from pymc_bernegger.modelling.contracts.profile import require_same_book as require_same_book
from pymc_bernegger.modelling.contracts.profile import scaled as scaled
