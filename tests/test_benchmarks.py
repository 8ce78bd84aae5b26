"""The benchmark of the interface leaves out no call on the API page."""

import inspect
import re
from pathlib import Path

import interface

import pymc_bernegger as bg

# Users only receive these, or they are for the package's own parts.
RESULTS = {"Check", "Diagnosis", "EmpiricalCurve", "Fits", "MLE", "Rated"}
WITHOUT_METHODS = {"Profile", "Family", *(family.__name__ for family in bg.FAMILIES.values())}


def calls():
    for name in set(bg.__all__) - RESULTS:
        public = getattr(bg, name)
        if inspect.isfunction(public):
            yield name
        elif (
            inspect.isclass(public)
            and not issubclass(public, Warning)
            and name not in WITHOUT_METHODS
        ):
            yield name
            members = inspect.getmembers(public, callable)
            yield from (method for method, _ in members if not method.startswith("_"))


def test_it_times_every_function_and_method():
    words, names = set(re.findall(r"\w+", Path(interface.__file__).read_text())), set(calls())
    assert {"rate_annual", "expected_claim", "pooled"} <= names
    assert names - words == set()
