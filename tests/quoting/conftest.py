import tomllib

import pytest

import pymc_bernegger as bg
from pymc_bernegger.quoting.submission.example import write_example


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The path of the example's treaty.toml."""
    return write_example(tmp_path_factory.mktemp("example"))[-1]


@pytest.fixture(scope="session")
def quoted(example):
    return bg.quote(example)


@pytest.fixture
def treaty(example):
    """The example as a dict, for a test to change."""
    values = tomllib.loads(example.read_text())
    for section in ("claims", "premium", "profile"):
        values[section]["file"] = example.parent / values[section]["file"]
    return values


@pytest.fixture
def small():
    """A submission in memory, with one valuation and a family that is quick to fit."""
    listing = bg.datasets.simulate_listing(80).data.drop(columns=["open", "trend"])
    claims = {"file": listing, "amount": "loss", "year": "year", "threshold": "1m"}
    return {
        "inception": "2025-01-01",
        "claims": claims | {"inflation": 0},
        "experience": {"reported": "final", "exposure": "level"},
        "model": {"family": "pareto"},
        "layers": [{"terms": "3m xs 2m"}],
    }
