"""The old name of `contents`, until its users have moved."""

from pymc_bernegger.modelling.inference.contents import STATISTICS

__all__ = ["STATISTICS"]
