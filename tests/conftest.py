"""Claims and fits that many tests share, so that each model is compiled and sampled once."""

import functools
import gc
import os

import matplotlib
import numpy as np
import pandas as pd
import pytensor
import pytest
from threadpoolctl import threadpool_limits

import pymc_bernegger as bg
from tests.portfolios import book

matplotlib.use("agg")


def pytest_collection_finish():
    """Spare the tests some costs, which together are about a tenth of their time."""
    # PyTensor and Numba make millions of objects, and each sweep for garbage would visit them all.
    gc.freeze()
    gc.set_threshold(100_000)
    pytensor.config.traceback__limit = 0  # or it would record where each variable was made
    if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
        threadpool_limits(1)


@pytest.fixture(scope="session")
def real_claims():
    """Load a real data set by name, or skip the test. "simulated" is the full stand-in."""

    @functools.cache
    def load(name):
        if name == "simulated":
            return bg.datasets.simulate_property()
        if not os.environ.get("BERNEGGER_DATA"):
            pytest.skip("BERNEGGER_DATA does not name a folder with the real data")
        return bg.datasets.load_claims(name)

    return load


@pytest.fixture(scope="session")
def claims():
    """3,000 simulated claims in money, with a deductible of 2,000 and a limit of 5,000."""
    z = bg.datasets.simulate_property(n=3000).z
    return bg.Claims(5000 * z, deductible=2000, limit=5000)


@pytest.fixture(scope="session")
def fit(claims):
    return bg.Model(claims, "mbbefd").fit(random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def fits(claims, fit):
    others = bg.fit_families(claims, ["exponential"], random_seed=1, progressbar=False)
    others["lognormal"] = bg.Model(claims, "lognormal").fit(random_seed=1, progressbar=False)
    return {"mbbefd": fit, **others}


@pytest.fixture(scope="session")
def own_family():
    """The exponential, as a user would define it."""
    return bg.define_family(
        "own", link="exp", inner=lambda z, rate: -rate * z, bounds={"rate": (0, None)}
    )


@pytest.fixture(scope="session")
def terms_fit():
    """An MBBEFD fit of losses from the Swiss Re curve c = 3, each with its own terms and mpl."""
    table = book(bg.SwissRe.curve(c=3), 6000, np.random.default_rng(1))
    terms = {name: name for name in ("deductible", "limit", "mpl")}
    claims = bg.Claims("loss", **terms, data=table, ground_up=True)
    return bg.Model(claims, "mbbefd").fit(random_seed=1, progressbar=False)


@pytest.fixture(scope="session")
def regions():
    """Claims by building type, size and region, and the truth that made them."""
    rng, n = np.random.default_rng(1), 2400
    names = [f"Région {i}" for i in range(24)]
    table = pd.DataFrame(
        {
            "Build Type": rng.choice(["brick", "steel", "wood"], n),
            "value": rng.choice([2e5, 2e6], n),
            "Région": rng.choice(names, n),
        }
    )
    truth = {"steel": 0.7, "wood": -0.5, "log_value": 0.3, "sd": 0.5}
    effects = pd.Series(rng.normal(0, truth["sd"], len(names)), names)
    log_k = 2.5 + table["Build Type"].map(truth).fillna(0) + table["Région"].map(effects)
    log_k += truth["log_value"] * np.log(table["value"] / 1e6)
    b = np.exp(-1.0)
    z = bg.MBBEFD.curve(b=b, g=1 + np.exp(log_k) * (1 / b - 1)).rvs(random_state=rng)
    return bg.Claims(z * table["value"], mpl="value", data=table), truth | {"effects": effects}


@pytest.fixture(scope="session")
def regression_fit(regions):
    formula = "`Build Type` + log(value) + (1 | Région)"
    return bg.Model(regions[0], "mbbefd", formula=formula).fit(
        500, random_seed=1, progressbar=False
    )


@pytest.fixture(scope="session")
def book_fit():
    """The spline on a book whose small risks burn more fully than its large ones."""
    return bg.Model(bg.datasets.simulate_book(), "spline").fit(
        500, random_seed=1, progressbar=False
    )
