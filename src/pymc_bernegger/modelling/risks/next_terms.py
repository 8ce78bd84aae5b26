"""To be removed."""  # SHIM

from pymc_bernegger.modelling.contracts.next_terms import DRAWS_TO_COMPARE as DRAWS_TO_COMPARE
from pymc_bernegger.modelling.contracts.next_terms import differ as differ
from pymc_bernegger.modelling.contracts.next_terms import paid_next_year as paid_next_year
from pymc_bernegger.modelling.contracts.next_terms import refuse_two_readings as refuse_two_readings
