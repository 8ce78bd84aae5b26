"""Bayesian exposure curves for lower-truncated, right-censored insurance claims."""

from importlib.metadata import version

from pymc_bernegger.curves.curve import Curve, mix
from pymc_bernegger.curves.families import (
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
    Spline,
    SwissRe,
)
from pymc_bernegger.curves.families.custom import define_family
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.data import datasets
from pymc_bernegger.data.claims import Claims, EmpiricalCurve
from pymc_bernegger.data.reading import read_claims, read_premiums
from pymc_bernegger.modelling.check import Check, PriceWarning
from pymc_bernegger.modelling.comparison.batch import Fits, fit_families, fit_models
from pymc_bernegger.modelling.comparison.ranking import compare
from pymc_bernegger.modelling.comparison.stacking import Stack
from pymc_bernegger.modelling.diagnostics import ConvergenceWarning, Diagnosis
from pymc_bernegger.modelling.fit import Fit
from pymc_bernegger.modelling.inference.mle import MLE
from pymc_bernegger.modelling.market import Market
from pymc_bernegger.modelling.model import Model, load
from pymc_bernegger.modelling.risks.layer import Layer
from pymc_bernegger.modelling.risks.profile import Profile
from pymc_bernegger.plots import (
    plot_annual,
    plot_calibration,
    plot_check,
    plot_density,
    plot_development,
    plot_exposure,
    plot_gain,
    plot_layer,
    plot_market,
    plot_survival,
    plot_tail,
)
from pymc_bernegger.quoting.quote import Quote, quote
from pymc_bernegger.treaties.experience import Experience
from pymc_bernegger.treaties.experience.frequency import Frequency
from pymc_bernegger.treaties.experience.indexing import on_level, trend_factors
from pymc_bernegger.treaties.pricing.annual_rating import rate_annual
from pymc_bernegger.treaties.pricing.exposure_rating import rate_profile
from pymc_bernegger.treaties.pricing.loadings import Loadings
from pymc_bernegger.treaties.pricing.rated import Rated

__version__ = version("pymc-bernegger")

__all__ = [
    "FAMILIES",
    "MBBEFD",
    "MLE",
    "Check",
    "Claims",
    "ConvergenceWarning",
    "Curve",
    "Diagnosis",
    "EmpiricalCurve",
    "Experience",
    "Exponential",
    "Family",
    "Fit",
    "Fits",
    "Frequency",
    "Gamma",
    "Layer",
    "Loadings",
    "LogNormal",
    "Logistic",
    "Market",
    "Model",
    "Pareto",
    "PowerExp",
    "PowerLog",
    "PriceWarning",
    "Prior",
    "Profile",
    "QuadraticExp",
    "Quote",
    "Rated",
    "SineLog",
    "Spline",
    "Stack",
    "SwissRe",
    "compare",
    "datasets",
    "define_family",
    "fit_families",
    "fit_models",
    "load",
    "mix",
    "on_level",
    "plot_annual",
    "plot_calibration",
    "plot_check",
    "plot_density",
    "plot_development",
    "plot_exposure",
    "plot_gain",
    "plot_layer",
    "plot_market",
    "plot_survival",
    "plot_tail",
    "quote",
    "rate_annual",
    "rate_profile",
    "read_claims",
    "read_premiums",
    "trend_factors",
]
