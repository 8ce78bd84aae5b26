"""Bayesian exposure curves for lower-truncated, right-censored insurance claims."""

from pymc_bernegger.core.curve import Curve, mix
from pymc_bernegger.families import *
from pymc_bernegger.families import FAMILIES
from pymc_bernegger.priors import Prior
from pymc_bernegger.families.custom import define_family
from pymc_bernegger.core.family import Family
