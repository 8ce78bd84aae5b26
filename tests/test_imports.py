"""The public names load lazily, and the paper's parts need nothing above them."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_bernegger as bg

ABOVE_THE_PAPER = ["pymc_bernegger.treaties", "pymc_bernegger.plots", "pymc_bernegger.quoting"]


def test_every_name_of_the_stub_is_there():
    stub = ast.parse(Path(bg.__file__).with_suffix(".pyi").read_text())
    listed = ast.literal_eval(stub.body[-1].value)
    assert sorted(listed) == sorted(bg.__all__)
    assert [name for name in listed if not hasattr(bg, name)] == []


@pytest.mark.parametrize(
    ("used", "not_needed"),
    [
        ("bg.__version__", ["numpy", "pymc_bernegger.data"]),
        ("bg.read_claims, bg.datasets.simulate_listing()", ["pymc", "pytensor", *ABOVE_THE_PAPER]),
        ("bg.Model, bg.fit_families, bg.compare, bg.Stack, bg.load", ABOVE_THE_PAPER),
    ],
)
def test_a_name_loads_only_what_it_needs(used, not_needed):
    code = f"import sys, pymc_bernegger as bg; {used}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pymc_bernegger" in loaded
    assert [name for name in not_needed if name in loaded] == []
