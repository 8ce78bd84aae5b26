import matplotlib.pyplot as plt
import pytest

from tests.plots.drawn import varied


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def many():
    return varied(200_000)
