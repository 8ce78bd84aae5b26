"""The built-in families, and the registry that look-up, the tests and the gallery share."""

from collections.abc import Mapping
from types import MappingProxyType

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.families.exponential import Exponential
from pymc_bernegger.curves.families.gamma import Gamma
from pymc_bernegger.curves.families.logistic import Logistic
from pymc_bernegger.curves.families.lognormal import LogNormal
from pymc_bernegger.curves.families.mbbefd import MBBEFD
from pymc_bernegger.curves.families.pareto import Pareto
from pymc_bernegger.curves.families.power_exp import PowerExp
from pymc_bernegger.curves.families.power_log import PowerLog
from pymc_bernegger.curves.families.quadratic_exp import QuadraticExp
from pymc_bernegger.curves.families.sine_log import SineLog
from pymc_bernegger.curves.families.spline import Spline
from pymc_bernegger.curves.families.swiss_re import SwissRe
from pymc_bernegger.curves.family import Family

__all__ = [
    "MBBEFD",
    "Exponential",
    "Gamma",
    "LogNormal",
    "Logistic",
    "Pareto",
    "PowerExp",
    "PowerLog",
    "QuadraticExp",
    "SineLog",
    "Spline",
    "SwissRe",
]

FAMILIES: Mapping[str, type[Family]] = MappingProxyType(
    {family.name: family for family in (globals()[name] for name in __all__)}
)
"""The built-in families by name."""


def look_up(family: str | type[Family]) -> type[Family]:
    """Find a family by name."""
    if isinstance(family, type) and issubclass(family, Family):
        return family
    if not isinstance(family, str) or family not in FAMILIES:
        raise InputError(
            "family",
            f"Unknown family {family!r}.",
            f"Choose from {', '.join(FAMILIES)}, or pass one from define_family.",
        )
    return FAMILIES[family]
