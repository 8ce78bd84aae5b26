import matplotlib.pyplot as plt
import pytest
from matplotlib.figure import Figure


@pytest.fixture
def in_an_empty_folder(tmp_path, monkeypatch):
    """Also fit in this process, since new ones would import and compile everything again."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    yield
    plt.close("all")


@pytest.fixture
def saved_figures(monkeypatch):
    """The figures that a script saves, in order."""
    found, save = [], Figure.savefig

    def save_and_keep(figure, path, **options):
        save(figure, path, **options)
        found.append(figure)

    monkeypatch.setattr(Figure, "savefig", save_and_keep)
    return found
