"""The plots of calibration and survival, by segment."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_bernegger as bg
from tests.known_fits import fit_with_covariate, swiss_re_fit
from tests.plots.reading_back import legend, line


@pytest.fixture(scope="module")
def two_kinds():
    """One curve for claims whose two kinds follow curves on either side of it."""
    kind = np.repeat(["$a$", "b"], [300, 500])
    z = bg.SwissRe.curve(c=np.where(kind == "b", 4, 2)).rvs(random_state=1)
    table = {"kind": kind, "policy": [f"p{min(i // 20, 30)}" for i in range(800)]}
    return swiss_re_fit(bg.Claims(z, data=table), 3)


def test_a_segments_calibration_is_that_of_its_claims_over_its_own_limit(two_kinds):
    ax, claims = bg.plot_calibration(two_kinds, by="kind"), two_kinds.claims
    for label, rows in ((r"kind \$a\$", slice(300)), ("kind b", slice(300, None))):
        z = claims.z[rows]
        u, y = line(ax, label)
        low, high = (bg.SwissRe.curve(c=3).cdf(x) for x in (z - 1e-13, z))
        share = np.clip((u[:, None] - low) / np.maximum(high - low, 1e-15), 0, 1).mean(axis=1)
        assert_allclose(y * stats.kstwo.ppf(0.9**0.5, len(z)), share - u, atol=1e-6)
        assert np.abs(y).max() > 1
    ax.figure.canvas.draw()


def test_a_segments_survival_is_that_of_its_claims_and_of_their_curves():
    fit, _ = fit_with_covariate(2000, windows=False)
    ax, x = bg.plot_survival(fit, by="x"), fit.claims.data["x"].to_numpy()
    labels = [text.partition(":")[0] for text in legend(ax)[:4]]
    for label, rows in zip(labels, np.split(np.argsort(x), 4), strict=True):
        z, observed = line(ax, f"{label}, claims")[:, 1:-1]
        assert_allclose(observed, (fit.claims.z[rows] > z[:, None]).mean(axis=1), atol=1e-12)
        z, fitted = line(ax, label)[:, :-1]
        curves = bg.SwissRe.curve(c=np.exp(1 + 0.4 * x[rows]), q0=0.2)
        assert_allclose(fitted, curves.sf(z[:, None]).mean(axis=1), atol=1e-3)


def test_each_segment_starts_at_its_own_deductible():
    table = {"excess": [100] * 3 + [500] * 3, "paid": [50, 200, 400, 20, 100, 500]}
    fit = swiss_re_fit(bg.Claims("paid", deductible="excess", mpl=1000, data=table), 2)
    ax, curve = bg.plot_survival(fit, by="excess", log=False), bg.SwissRe.curve(c=2)
    loss, fitted = line(ax, "excess 500")[:, :-1]
    assert_allclose(fitted, curve.sf(loss / 1000) / curve.sf(0.5), rtol=1e-6)
    assert "start of the line" in ax.get_ylabel()
    assert "none in this range" in legend(bg.plot_survival(fit, by="excess", stop=0.45))[1]


@pytest.mark.parametrize("plot", [bg.plot_calibration, bg.plot_survival])
def test_many_segments_several_fits_and_bad_columns(plot, two_kinds, terms_fit):
    entries = legend(plot({"one": two_kinds, "two": two_kinds}, by="policy"))
    assert entries[9].startswith("policy (all others): 440 claims")
    assert any(entry.startswith("policy p30: 200 claims") for entry in entries)
    assert {"one", "two"} < set(entries)
    assert legend(plot(terms_fit, by="mpl"))[0].startswith("mpl ")
    with pytest.raises(ValueError, match="'knd'"):
        plot(two_kinds, by="knd")
    with pytest.raises(TypeError, match="one column"):
        plot(two_kinds, by=["kind", "policy"])
