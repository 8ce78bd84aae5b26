"""The families under test: the registry, and one user-defined family for each kind of link."""

from contextlib import contextmanager

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

import pymc_bernegger as bg

# Evaluates a graph with NumPy, as it was written: a test waits for no compiler, and no rewrite
# can hide an unstable formula.
PYTHON = Mode(linker="py", optimizer="minimum_compile").including("inline_ofg_expansion")

LogLink = bg.define_family(
    "log_link",
    link="log",
    inner=lambda z, rate, a: a + pt.exp(-rate * z),
    bounds={"rate": (0, None), "a": (0, None)},
)
ExpLink = bg.define_family(
    "exp_link",
    link="exp",
    inner=lambda z, alpha, beta: alpha * z**2 + beta * z,
    bounds={"alpha": (None, 0), "beta": (None, lambda p: -pt.sqrt(-2 * p["alpha"]))},
)
OwnLink = bg.define_family(
    "own_link",
    link=pt.arctan,
    inner=lambda z, scale, start: start + z / scale,
    bounds={"scale": (0, None), "start": (0, 2)},
)
# The families whose parameters are single numbers. The spline has tests of its own.
PARAMETRIC = {name: family for name, family in bg.FAMILIES.items() if not family.vectors}
MEMBERS = {**PARAMETRIC, **{family.name: family for family in (LogLink, ExpLink, OwnLink)}}


def parameters_at(family, free):
    """Map real numbers, one for each parameter, into the family's domain."""
    values = {}
    for parameter, x in zip(family.parameters, free, strict=False):
        values[parameter.name] = np.asarray(parameter.constrain(x, values))
    return values


@contextmanager
def interpreted():
    """Compile nothing. NumPy evaluates both branches of a switch, so its warnings are no news."""
    flags = {"mode": PYTHON, "cxx": "", "traceback__limit": 0}
    with pytensor.config.change_flags(**flags), np.errstate(all="ignore"):
        yield


def evaluate(outputs, given=None):
    given = given or {}
    with interpreted():
        return pytensor.function(list(given), outputs)(*given.values())
