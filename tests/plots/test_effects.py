"""What `plot_effects` draws, read back from its axes."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from tests.known_fits import like_a_posterior
from tests.refusals import refusal

BOOK = bg.datasets.simulate_rating_book(200)


@pytest.fixture(scope="module")
def fit():
    model = bg.Model(BOOK, "lognormal", formula="building * age + (1 | region)")
    return like_a_posterior(model, 20, share=0.6)


def strips(top):
    return [ax for ax in top.figure.axes if top.get_shared_x_axes().joined(top, ax)]


def drawn(ax, label):
    return [line.get_xydata().T for line in ax.lines if line.get_label() == label]


def test_each_covariate_has_its_relativities_payments_and_volume(fit):
    panels = bg.plot_effects(fit)
    titles = [ax.get_title("left").split(",")[0] for ax in panels]
    assert titles == ["building", "age", "region"]
    assert len({ax.get_ylim() for ax in panels}) == 1
    top, middle, bottom = strips(panels[0])
    assert_allclose(drawn(top, "Relativity")[0][1], fit.relativities("building")["relativity"])
    expected = fit.expected_claim("deductible", "limit", data=BOOK.data).mean(["chain", "draw"])
    by_level = BOOK.data.assign(expected=expected).groupby("building")
    assert_allclose(drawn(middle, "Actual")[0][1], by_level["paid"].mean())
    assert_allclose(drawn(middle, "Expected")[0][1], by_level["expected"].mean())
    assert [bar.get_height() for bar in bottom.patches] == list(by_level.size())
    assert [label.get_text() for label in bottom.get_xticklabels()] == list(by_level.groups)

    top, _, bottom = strips(panels[1])
    ((ages, relativities),) = drawn(top, "Relativity")
    assert_allclose(relativities, fit.relativities("age", at=ages)["relativity"])
    assert sum(bar.get_height() for bar in bottom.patches) == 200


def test_each_segment_has_the_relativities_of_its_own_claims(fit):
    top = bg.plot_effects(fit, "age", by="building", limit=20_000)
    ages, relativities = drawn(top, "Relativity")[2]
    rows, base = BOOK.data[BOOK.data["building"] == "timber"], fit.relativities("age").attrs["base"]
    first, at_base = (
        fit.expected_claim("deductible", 20_000, data=rows.assign(age=age), ignore="limit").mean(
            "risk"
        )
        for age in (ages[0], base)
    )
    assert relativities[0] == pytest.approx((first / at_base).mean())
    (legend,) = top.figure.legends
    assert "a limit of 20,000" in legend.get_title().get_text()
    assert legend.get_texts()[-1].get_text() == f"building timber: {len(rows)} claims"


@pytest.mark.parametrize(("options", "cap"), [({}, 99), ({"limit": 50}, 50)])
def test_a_huge_claim_does_not_swamp_the_mean_payments(options, cap):
    table = pd.DataFrame({"paid": np.r_[1:100, 9000], "kind": ["a", "b"] * 50})
    claims = bg.Claims("paid", limit=1e4, data=table)
    fit = like_a_posterior(bg.Model(claims, "exponential", formula="kind"), 4)
    _, middle, _ = strips(bg.plot_effects(fit, "kind", **options))
    assert_allclose(
        drawn(middle, "Actual")[0][1], table["paid"].clip(upper=cap).groupby(table["kind"]).mean()
    )
    expected = fit.expected_claim(limit=cap, data={"kind": ["a", "b"]}).mean(["chain", "draw"])
    assert_allclose(drawn(middle, "Expected")[0][1], expected)
    assert f"capped at {cap}." in middle.figure.legends[0].get_title().get_text()


def test_many_levels_long_names_and_skewed_numbers_stay_legible():
    rng, count = np.random.default_rng(1), 300
    names = [f"The $\\county$ with a very long name, number {i:02}" for i in range(60)]
    table = pd.DataFrame({"county": np.resize(names, count), "area": rng.lognormal(14, 2, count)})
    table["delay"] = np.floor(rng.exponential(size=count) ** 4)
    claims = bg.Claims(rng.uniform(1, 9, count), limit=10, data=table)
    model = bg.Model(claims, "exponential", formula="log(area) + delay + (1 | county)")
    panels = bg.plot_effects(like_a_posterior(model, 8))
    panels[0].figure.draw_without_rendering()
    area, delay, county = (strips(top)[2] for top in panels)
    assert (area.get_xscale(), delay.get_xscale()) == ("log", "function")
    assert county.get_xlabel() == "county (20 commonest of 60)"
    assert len({label.get_text() for label in county.get_xticklabels()}) == 20
    for ax in (area, delay):
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
        assert sum(bar.get_height() for bar in ax.patches) == count
    assert min(ax.get_window_extent().height for ax in panels) > 80


def test_a_varied_mpl_is_a_covariate(book_fit):
    (top,) = bg.plot_effects(book_fit)
    ((sizes, relativities),) = drawn(top, "Relativity")
    table = book_fit.relativities("mpl", at=sizes, force=True)
    # The plot takes a fifth of the draws. Allow four of their errors, and 1% for its rows.
    error = 4 * (table["upper"] - table["lower"]) / 3.29 / 400**0.5 + 0.01 * table["relativity"]
    assert (np.abs(relativities - table["relativity"]) <= error).all()


def test_draws_on_given_axes_and_leaves_no_figure_if_refused(fit):
    refusal("unknown_covariate", bg.plot_effects, fit, "paid")
    refusal("no_covariates", bg.plot_effects, like_a_posterior(bg.Model(BOOK, "exponential"), 4))
    with pytest.raises(TypeError, match="must be a Fit"):
        bg.plot_effects([fit])
    assert not plt.get_fignums()
    figure, (ax, other) = plt.subplots(1, 2)
    with pytest.raises(TypeError, match="ax must be"):
        bg.plot_effects(fit, ax=ax)
    assert bg.plot_effects(fit, "age", ax=ax) is ax
    assert plt.get_fignums() == [figure.number]
    assert not any(each.get_position().overlaps(other.get_position()) for each in strips(ax))
