"""The old place of `Scoring`."""

from pymc_bernegger.modelling.cross_validation.request import Scoring

__all__ = ["Scoring"]
