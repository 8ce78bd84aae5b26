"""Labelled values are matched by label or refused."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.curves.curve import row_labels
from pymc_bernegger.curves.priors import as_prior, for_terms
from tests.refusals import refusal

B = pd.Series({"home": 0.25, "shop": 0.5})
G = pd.Series({"home": 4.0, "shop": 8.0})
CURVE = bg.MBBEFD.curve(b=B, g=G)
Y2, Y4 = bg.SwissRe.curve(c=2), bg.SwissRe.curve(c=4)
USES = {
    "curve": lambda x: bg.MBBEFD.curve(b=x, g=G),
    "option": lambda x: bg.MBBEFD.curve(b=0.1, g=G, lower=x),
    "named": lambda x: bg.SwissRe.curve(c=pd.Series({"home": "Y1", "shop": "Y4"}), q=x),
    "dist": lambda x: bg.MBBEFD.dist(b=x, g=G),
    "window": CURVE.window,
    "after a window": CURVE.window(0.1).cdf,
    "windows": lambda x: Y2.window(B, x),
    "mix": lambda x: bg.mix([CURVE, Y2], [x, 1 - x]),
    "mixed curves": lambda x: bg.mix([CURVE, bg.SwissRe.curve(c=x)], [0.5, 0.5]),
    "after a mix": bg.mix([CURVE, Y2], [0.5, 0.5]).cdf,
} | {name: getattr(CURVE, name) for name in ("logp", "pdf", "cdf", "sf", "ppf", "lev", "exposure")}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
@pytest.mark.parametrize("kind", [pd.Series, xr.DataArray])
def test_labels_that_disagree_are_refused(use, kind):
    use(kind(B))
    for other in (B[::-1], B.set_axis(["home", "farm"]), B.reset_index(drop=True)):
        assert "to_numpy()" in refusal("labels_differ", use, kind(other)).remedy
        use(kind(other).to_numpy())


def test_the_value_of_one_label_is_not_used_for_the_others():
    refusal("one_label_for_all", bg.MBBEFD.curve, b=B[:1], g=G)
    expected = bg.MBBEFD.curve(b=0.25, g=G).mean()
    for b in (B[:1].to_numpy(), pd.Series([0.25]), pd.Series({"market": 0.25})):
        assert_allclose(bg.MBBEFD.curve(b=b, g=G).mean(), expected)


def test_dimensions_must_agree_by_name():
    b = xr.DataArray([[0.1, 0.2], [0.3, 0.4]], dims=("chain", "draw"))
    assert_allclose(bg.MBBEFD.curve(b=b, g=1 / b).point_mass(), b)
    for g in ((1 / b).T, (1 / b).mean("draw")):
        with pytest.raises(ValueError, match="has the dimension 'chain' where b has 'draw'"):
            bg.MBBEFD.curve(b=b, g=g)


def test_labels_follow_indexing():
    assert row_labels(CURVE[::-1]).tolist() == ["shop", "home"]
    assert row_labels(CURVE[None][0, [1, 1, 0]]).tolist() == ["shop", "shop", "home"]
    assert row_labels(CURVE[0]) is None
    assert_allclose(CURVE[:, None].cdf(B[::-1]), CURVE[:, None].cdf([0.5, 0.25]))
    with pytest.raises(ValueError, match="labels"):
        CURVE[:, None].cdf(B[::-1].to_frame())


def test_a_models_data_and_coordinates_must_agree():
    with pm.Model(coords={"risk": ["shop", "home"]}):
        with pytest.raises(ValueError, match="labels of observed"):
            bg.MBBEFD("z", b=0.1, g=G, observed=B[::-1])
        with pytest.raises(ValueError, match="the dimension 'risk'"):
            bg.MBBEFD("z", b=0.1, g=G, observed=[0.1, 0.2], dims="risk")


@pytest.mark.parametrize("kind", [dict, pd.Series, lambda w: xr.DataArray(pd.Series(w))])
def test_a_mix_matches_weights_by_label(kind):
    weights = kind({"large": 0.9, "small": 0.1})
    mixed = bg.mix({"small": Y2, "large": Y4}, weights)
    assert mixed.exposure(0.3) == pytest.approx(0.1 * Y2.exposure(0.3) + 0.9 * Y4.exposure(0.3))
    assert "curves in a dict" in refusal("labels_differ", bg.mix, [Y2, Y4], weights).remedy
    assert bg.mix([Y2, Y4], kind({1: 0.1, 2: 0.9})).exposure(0.3) == mixed.exposure(0.3)


@pytest.mark.parametrize("kind", [np.float32, Decimal, Fraction])
def test_curves_and_priors_take_any_number(kind):
    curve = bg.MBBEFD.curve(b=kind(0.25), g=np.int8(4))
    assert curve.exposure(kind(0.5)) == pytest.approx(2 / 3, rel=1e-14)
    assert curve.moment(kind(1)) == pytest.approx(curve.mean(), rel=1e-9)
    assert curve.rvs(kind(3)).shape == (3,)
    assert bg.mix([Y2, Y4], [kind(0.1), kind(0.9)]).exposure(1) == 1
    assert bg.Prior("Normal", mu=[kind(0.5)]).params == {"mu": (0.5,)}
    assert as_prior("b", kind(0.5)) == 0.5


def test_a_masked_parameter_is_missing():
    with pytest.raises(ValueError, match="c=nan"):
        bg.SwissRe.curve(c=np.ma.array([2, 3], mask=[False, True]))


def test_a_priors_values_are_matched_to_the_terms():
    prior = bg.Prior("Normal", mu=pd.Series({"size": 2, "age": 1}), sigma=3)
    assert for_terms("c_coef", prior, ["age", "size"]).params == {"mu": (1, 2), "sigma": 3}
    with pytest.raises(ValueError, match=r"the terms are \['age', 'zone'\]"):
        for_terms("c_coef", prior, ["age", "zone"])
    with pytest.raises(ValueError, match="labels of sigma"):
        bg.Prior("Normal", mu=B, sigma=G[::-1])


def test_a_model_takes_a_labelled_prior_by_term():
    data = {"age": [1, 2, 4], "size": [3, 1, 2]}
    prior = bg.Prior("Normal", mu=pd.Series({"size": 2, "age": 1}), sigma=3)
    claims = bg.Claims([0.1, 0.2, 0.3], data=data)
    model = bg.Model(claims, "swiss_re", formula="age + size", priors={"log_c_coef": prior})
    assert "log_c_coef ~ Normal(mu=[1, 2], sigma=3)" in repr(model)
