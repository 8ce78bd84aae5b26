import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.modelling.market import market_of
from pymc_bernegger.modelling.market.pooling import pool
from pymc_bernegger.plots import plot_market
from tests.known_fits import pareto_fit, swiss_re_fit
from tests.plots.reading_back import band, legend, line
from tests.refusals import refusal

INDICES = {r"$\oops$": 1.2, "_B": 1.8, "C": 2.7}
SHARES = (np.arange(3000) + 0.5) / 3000
BOOKS = {name: bg.Claims(1e6 * SHARES ** (-1 / a), threshold=1e6) for name, a in INDICES.items()}
CEDANT = bg.Claims([3e6, 4e6, 9e6], threshold=2e6)


@pytest.mark.parametrize(("align", "unit", "start"), [("money", 1e6, 2e6), ("threshold", 1, 1)])
def test_it_shows_the_books_their_common_curve_and_the_cedant(align, unit, start):
    ax = plot_market(market_of(pool(BOOKS, align)), pareto_fit(CEDANT, 2.2))
    ax.figure.canvas.draw()
    for name, index in (INDICES | {"Common curve": 1.8}).items():
        assert np.interp(2 * unit, *line(ax, name)) == pytest.approx(index, rel=0.05)
    assert line(ax, "C")[0][-1] == pytest.approx(unit * 6000 ** (1 / 2.7), rel=0.25)
    low, high = band(ax)
    assert low[2] < 1.2 < 2.7 < high[2]
    x, index = line(ax, "This cedant")
    assert x[0] == pytest.approx(start)
    assert_allclose(index, 2.2, rtol=1e-6)
    assert [text.get_text() for text in ax.texts] == list(INDICES)
    assert legend(ax)[:4] == ["3 books", "Common curve", "90% of books", "This cedant"]


def test_books_with_an_mpl_are_shown_by_its_shares():
    curve, rng = bg.SwissRe.curve(c=3), np.random.default_rng(1)
    books = {k: bg.Claims(1e7 * curve.rvs(9000, random_state=rng), mpl=1e7) for k in "AB"}
    fit = swiss_re_fit(bg.Claims([1e3, 5e4], mpl=2e5), 3)
    ax = plot_market(market_of(pool(books, "mpl")), fit)
    for name in ("Common curve", "This cedant"):
        found = np.interp(0.1, *line(ax, name))
        assert found == pytest.approx(0.1 * curve.pdf(0.1) / curve.sf(0.1), rel=0.06)


def test_bad_arguments_leave_no_figure():
    market = market_of(pool(BOOKS))
    error = refusal("market_not_pooled", plot_market, bg.Market.pareto(2))
    assert error.argument == "market"
    assert "plot_tail" in str(error)
    with pytest.raises(TypeError, match=r"Market\.pooled"):
        plot_market(pareto_fit(CEDANT, 2))
    with pytest.raises(ValueError, match="shares of their cover"):
        plot_market(market, swiss_re_fit(bg.Claims([0.1, 0.5]), 3))
    assert not plt.get_fignums()
