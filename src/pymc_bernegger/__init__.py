"""Bayesian exposure curves for lower-truncated, right-censored insurance claims."""

from importlib.metadata import version

from pymc_bernegger import datasets
from pymc_bernegger.claims import Claims, EmpiricalCurve
from pymc_bernegger.claims.reading import read_claims
from pymc_bernegger.core.curve import Curve, mix
from pymc_bernegger.core.family import Family
from pymc_bernegger.families import (
    FAMILIES,
    MBBEFD,
    Exponential,
    Gamma,
    Logistic,
    LogNormal,
    Pareto,
    PowerExp,
    PowerLog,
    QuadraticExp,
    SineLog,
    SwissRe,
)
from pymc_bernegger.families.custom import define_family
from pymc_bernegger.fit.diagnostics import ConvergenceWarning, Diagnosis
from pymc_bernegger.fit.fit import Fit, load
from pymc_bernegger.model.mle import MLE
from pymc_bernegger.model.model import Model
from pymc_bernegger.priors import Prior

__version__ = version("pymc-bernegger")

__all__ = [
    "FAMILIES",
    "MBBEFD",
    "MLE",
    "Claims",
    "ConvergenceWarning",
    "Curve",
    "Diagnosis",
    "EmpiricalCurve",
    "Exponential",
    "Family",
    "Fit",
    "Gamma",
    "LogNormal",
    "Logistic",
    "Model",
    "Pareto",
    "PowerExp",
    "PowerLog",
    "Prior",
    "QuadraticExp",
    "SineLog",
    "SwissRe",
    "datasets",
    "define_family",
    "load",
    "mix",
    "read_claims",
]
