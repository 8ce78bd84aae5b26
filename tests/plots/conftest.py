import matplotlib.pyplot as plt
import pytest

from tests.known_fits import fit_with_covariate


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def many():
    return fit_with_covariate(200_000)
