import numpy as np
import pytest

import pymc_bernegger as bg
from tests.known_fits import swiss_re_fit
from tests.plots.reading_back import legend


@pytest.fixture(scope="module")
def kinds():
    z = bg.SwissRe.curve(c=4).rvs(2000, random_state=1)
    return bg.Claims("z", data={"z": z, "kind": ["$a^$", "b"] * 1000})


def test_it_draws_the_table(kinds):
    fits = {"right": swiss_re_fit(kinds, 4), "wrong": swiss_re_fit(kinds, 3)}
    ax = bg.plot_check(fits, by="kind", layers=iter([bg.Layer(0.1, 0.2)]), prob=0.8)
    ax.figure.canvas.draw()
    assert legend(ax)[:2] == ["right: reprices", "wrong: does not reprice"]
    points = iter(ax.lines)
    for fit, bars in zip(fits.values(), ax.collections, strict=True):
        table = fit.check(by="kind", layers=bg.Layer(0.1, 0.2), prob=0.8).table
        ends = table[["lower", "upper"]].div(table["actual"], axis=0).clip(*ax.get_xlim())
        np.testing.assert_allclose(np.array(bars.get_segments())[..., 0], ends)
        for row, point in zip(table.itertuples(), points, strict=False):
            assert point.get_xdata()[0] == pytest.approx(row.ratio)
            assert (point.get_markerfacecolor() != "white") == row.flagged
    assert [label.get_text().replace("\\", "") for label in ax.get_yticklabels()] == [*table.index]


def test_a_ratio_beyond_the_axis_is_written_out(kinds):
    fit = swiss_re_fit(kinds, 10)
    ax = bg.plot_check(fit, layers=bg.Layer(5, 1))
    ax.figure.canvas.draw()
    ratio = fit.check().table["ratio"].iloc[-1]
    assert ratio < ax.get_xlim()[0]
    assert ax.lines[4].get_marker() == "<"
    assert float(ax.texts[-3].get_text().strip("×")) == pytest.approx(ratio, rel=0.5)
