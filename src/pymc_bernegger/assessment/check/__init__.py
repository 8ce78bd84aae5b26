"""The check of whether a fit gives back the cost of the claims that it was fitted to."""

from pymc_bernegger.assessment.check.result import Check, PriceWarning
from pymc_bernegger.assessment.check.trial import Trial, judge, standard_trial, user_trials

__all__ = ["Check", "PriceWarning", "Trial", "judge", "standard_trial", "user_trials"]
