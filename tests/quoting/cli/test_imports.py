"""A command loads only what its own work needs."""

import subprocess
import sys

import pytest

NOT_NEEDED = [
    "pymc",
    "pytensor",
    "matplotlib",
    "xlsxwriter",
    "pymc_bernegger.treaties.pricing",
    "pymc_bernegger.plots",
]
RUN_AND_LIST = """
import atexit, sys
from pymc_bernegger.quoting.cli.main import main
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
main()
"""


@pytest.mark.parametrize(
    ("arguments", "printed", "nor"),
    [
        (["--help"], "usage: bernegger", ["numpy", "pandas"]),
        (["init", "claims.csv"], "Saved treaty.toml", []),
    ],
    ids=["help", "init"],
)
def test_a_command_that_fits_nothing_loads_no_model_price_or_plot(
    arguments, printed, nor, tmp_path
):
    (tmp_path / "claims.csv").write_text("Year,Incurred\n2024,1500000\n2025,4000000\n")
    command = [sys.executable, "-c", RUN_AND_LIST, *arguments]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert printed in done.stdout
    loaded = done.stderr.split()
    assert "pymc_bernegger" in loaded
    assert [name for name in NOT_NEEDED + nor if name in loaded] == []


def test_importing_the_package_leaves_the_quote_and_its_libraries_alone():
    code = "import sys, pymc_bernegger; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pymc_bernegger" in loaded
    assert [name for name in ("xlsxwriter", "pymc_bernegger.quoting") if name in loaded] == []
