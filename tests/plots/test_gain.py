import matplotlib.pyplot as plt
import numpy as np
import pytest

import pymc_bernegger as bg
from tests.plots.reading_back import band, legend, line
from tests.refusals import refusal


def test_each_point_is_the_difference_of_the_tail_scores(fits):
    two = {r"$\oops$": fits["mbbefd"], "exponential": fits["exponential"]}
    ax = bg.plot_gain(two, "waic")
    ax.figure.canvas.draw()
    (amounts, gains), (low, high) = line(ax, "exponential"), band(ax)
    assert amounts[-1] == fits["mbbefd"].claims.amount.max()
    for place in (0, 12):
        row = bg.compare(two, "waic", above=amounts[place]).loc["exponential"]
        assert row["rank"] == 1
        assert gains[place] == pytest.approx(row["elpd_diff"])
        np.testing.assert_allclose(
            [gains[place] - low[place], high[place] - gains[place]], 1.645 * row["dse"], rtol=1e-3
        )
    assert legend(ax) == ["exponential", "90% interval", "Within ±4 decides nothing"]


def test_bad_arguments_leave_no_figure(fits):
    stack = bg.Stack(fits, dict.fromkeys(fits, 1 / 3))
    for wrong in (fits["mbbefd"], [*fits.values(), stack]):
        assert refusal("too_few_fits", bg.plot_gain, wrong).argument == "fits"
    with pytest.raises(ValueError, match="ic must be"):
        bg.plot_gain(fits, "kfold")
    assert not plt.get_fignums()
