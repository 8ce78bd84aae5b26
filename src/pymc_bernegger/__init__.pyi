# The public names. `__init__.py` reads this file, and so do editors and type checkers.

from . import datasets
from .curves.curve import Curve, mix
from .curves.families import (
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
from .curves.families.custom import define_family
from .curves.family import Family
from .curves.priors import Prior
from .data.claims import Claims, EmpiricalCurve
from .data.reading import read_claims, read_premiums
from .modelling.check import Check
from .modelling.comparison.batch import Fits, fit_families, fit_models
from .modelling.comparison.ranking import compare
from .modelling.comparison.stacking import Stack
from .modelling.contracts.layer import Layer
from .modelling.contracts.profile import Profile
from .modelling.diagnostics import ConvergenceWarning, Diagnosis
from .modelling.fit import Fit
from .modelling.inference.mle import MLE
from .modelling.market import Market
from .modelling.model import Model, load
from .modelling.soundness import PriceWarning
from .plots import (
    plot_annual,
    plot_calibration,
    plot_check,
    plot_density,
    plot_development,
    plot_effects,
    plot_exposure,
    plot_gain,
    plot_layer,
    plot_market,
    plot_survival,
    plot_tail,
)
from .quoting.quote import Quote, quote
from .treaties.experience.experience import Experience
from .treaties.experience.frequency import Frequency
from .treaties.experience.indexing import on_level, trend_factors
from .treaties.pricing.annual_rating import rate_annual
from .treaties.pricing.exposure_rating import rate_profile
from .treaties.pricing.loadings import Loadings
from .treaties.pricing.rated import Rated

__version__: str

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
    "plot_effects",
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
