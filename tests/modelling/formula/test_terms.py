"""Smooths, pooled slopes and base levels: what they mean, and the shape of their priors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

from pymc_bernegger.modelling.formula.design import Design
from tests.refusals import refusal


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "Type": rng.choice(["brick", "steel", "wood"], 600, p=[0.7, 0.25, 0.05]),
            "Size": rng.lognormal(10, 2, 600),
            "Age": rng.uniform(0, 80, 600),
            "Year": rng.integers(2015, 2025, 600),
            "Zone": rng.choice([1, 2, 10], 600),
        }
    )


def build(text, data):
    return Design.build(text, data, np.ones(len(data)))


def components(design, term, data):
    """Give what each of a varying term's weights adds to each row."""
    matrix = term.matrix(*design.rows_of(term, design.rows(data))).toarray()
    return matrix if term.basis is None else matrix @ term.basis


def prior_covariance(design, data):
    """Give the covariance of the predictor between rows, when every term's spread is 1."""
    fixed, every = design.fixed, range(len(design.fixed.columns))
    centred = fixed.matrix(data) - fixed.center
    parts = [centred @ fixed.prior_basis(columns, every) for columns in fixed.terms.values()]
    root = np.hstack([*parts, *(components(design, term, data) for term in design.varying)])
    return root @ root.T


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("s(Age)", ["Age", "s(Age)"]),
        ("Age + s(Age)", ["Age", "s(Age)"]),
        ("s(log(Size)) + Type - Type", ["log(Size)", "s(log(Size))"]),
        ("s(Age, by=Type)", ["Age", "Type", "Type:Age", "s(Age)", "s(Age, by=Type)"]),
        ("s(Age, by = C(Zone))", ["Age", "C(Zone)", "C(Zone):Age", "s(Age)", "s(Age, by=Zone)"]),
        ("s(I(Zone > 1))", ["I(Zone > 1)"]),
        ("(1 + Year | Type)", ["Year", "1|Type", "Year|Type"]),
        ("(Year | Type)", ["Year", "1|Type", "Year|Type"]),
        ("(0 + Year | Type)", ["Year", "Year|Type"]),
        ("C(Year) + (0 + Year | Type)", ["C(Year)", "Year|Type"]),
        ("s(Year) + (1 + Year | Type:Zone)", ["Year", "s(Year)", "1|Type:Zone", "Year|Type:Zone"]),
    ],
)
def test_a_term_brings_those_that_it_varies_around(data, text, labels):
    assert build(text, data).labels == labels


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("C(Type, base='wood')", ("C(Type)[brick]", "C(Type)[steel]")),
        ('C(Type, base = "steel")', ("C(Type)[brick]", "C(Type)[wood]")),
        ("C(Type,base=wood)", ("C(Type)[brick]", "C(Type)[steel]")),
        ("C(Zone, base=10)", ("C(Zone)[1]", "C(Zone)[2]")),
        ("C(Zone, base='2')", ("C(Zone)[1]", "C(Zone)[10]")),
    ],
)
def test_a_stated_base_level(data, text, columns):
    assert build(text, data).fixed.columns == columns


def test_a_smooth_by_a_factor_takes_its_stated_base(data):
    design = build("s(Age, by=Type) + C(Type, base='wood')", data)
    assert design.kinds == {"Age": None, "Type": ("wood", "brick", "steel")}
    assert "C(Type)[brick]:Age" in design.fixed.columns


@pytest.mark.parametrize("level", ["a + b | ~c", "l'été (old)", "__import__('os')", "Age"])
def test_a_base_level_is_only_text(data, level):
    design = build(f'Age + C(Type, base="{level}")', data.replace({"wood": level}))
    assert design.kinds["Type"][0] == level


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("C(Type, base='straw')", "unknown_base"),
        ("s(Type)", "number_needed"),
        ("(1 + Type | Zone)", "number_needed"),
        ("s(Age, by=Zone)", "levels_needed"),
    ],
)
def test_terms_that_do_not_suit_their_columns(data, text, code):
    refusal(code, build, text, data)


@pytest.mark.parametrize(
    "text",
    [
        *("bs(Age, df=5)", "poly(Age, 3)", "cr(Age, df=4)", "ns(Age, 4)", "te(Age, Size)"),
        *("s(Age, k=20)", "s(Age, Size)", "s(Age):Type", "s(Age) * Type", "(s(Age) | Type)"),
    ],
)
def test_other_ways_to_write_a_curve_point_to_s(data, text):
    with pytest.raises(ValueError, match=r"s\(x[,)]"):
        build(text, data)


@pytest.mark.parametrize("text", ["s({})", "s(Age, by={})", "C(Type, base={})", "(1 + {} | Type)"])
def test_the_new_terms_run_no_code(data, tmp_path, text):
    path = tmp_path / "made"
    with pytest.raises(ValueError, match="ormula"):
        build(text.format(f"open({str(path)!r}, 'w')"), data)
    assert not path.exists()


@pytest.mark.parametrize("name", ["Age", "Size", "Year", "Zone"])
def test_a_bend_is_a_cubic_spline_that_stays_level_beyond_the_claims(data, name):
    design = build(f"s({name})", data)
    (bend,) = design.varying
    effects = np.random.default_rng(1).normal(size=bend.size)
    x = np.r_[data[name], -1e9, 1e9]
    rows = design.rows_of(bend, design.rows(pd.DataFrame({name: x})))
    spline = BSpline(np.pad(bend.knots, 3, mode="edge"), effects, 3)
    expected = spline(x.clip(data[name].min(), data[name].max()))
    assert_allclose(bend.columns(*rows) @ effects, expected, atol=1e-12)
    assert_allclose(bend.matrix(*rows) @ effects, expected, atol=1e-12)


def test_a_bend_has_a_unit_variance_and_leaves_the_line_to_its_term(data):
    design = build("s(Age)", data)
    parts = components(design, design.varying[0], data)
    assert np.var(parts, axis=0).sum() == pytest.approx(1)
    assert_allclose(np.c_[np.ones(600), data["Age"]].T @ parts, 0, atol=1e-7)


def test_the_levels_bends_differ_from_the_common_one_by_nothing_in_all(data):
    design = build("s(Age, by=Type)", data)
    each = pd.DataFrame({"Type": ["brick", "steel", "wood"], "Age": 30})
    parts = components(design, design.varying[1], each)
    assert_allclose(parts.sum(axis=0), 0, atol=1e-12)
    assert np.linalg.matrix_rank(parts) == 2


def test_a_skewed_numbers_smooth_gives_no_value_a_wild_prior(data):
    far = pd.DataFrame({"Size": data["Size"].max() * np.array([1, 1000])})
    smooth, line = (np.diag(prior_covariance(build(t, data), far)) for t in ("s(Size)", "Size"))
    assert smooth[0] == pytest.approx(smooth[1])
    assert line[1] > 1e5 * smooth[1]


def test_a_pooled_slope_turns_about_the_mean(data):
    design = build("(0 + Year | Type)", data)
    expected = pd.get_dummies(data["Type"]).mul(data["Year"] - data["Year"].mean(), axis=0)
    assert_allclose(components(design, design.varying[0], data), expected)


@pytest.mark.parametrize("text", ["{}", "{} * Year", "{} * C(Zone)", "s(Year, by=Type) + {}"])
def test_the_prior_depends_on_no_base_level_unit_or_zero(data, text):
    other = data.assign(Year=12 * (data["Year"] - 2020))
    expected = prior_covariance(build(text.format("Type"), data), data[:40])
    found = prior_covariance(build(text.format("C(Type, base='wood')"), other), other[:40])
    assert_allclose(found, expected, atol=1e-7)


def test_a_factors_levels_are_exchangeable(data):
    fixed = build("Type", data).fixed
    basis = fixed.prior_basis([0, 1], [0, 1])
    assert_allclose(basis @ basis.T, [[2, 1], [1, 2]])


def test_weights_give_a_smooth_as_repeated_rows_do(data):
    weight = np.arange(600) % 3 + 1
    weighted = Design.build("s(Size)", data, weight)
    repeated = build("s(Size)", data.loc[data.index.repeat(weight)])
    assert_allclose(*(prior_covariance(each, data[:9]) for each in (weighted, repeated)), atol=1e-7)
