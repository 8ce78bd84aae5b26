"""Reading a profile: its columns' names, its labels and its empty bands."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import pymc_bernegger as bg
from pymc_bernegger.modelling.contracts.profile import Profile
from tests.refusals import advice, refusal

TABLE = pd.DataFrame(
    {"mpl": [2e6, 40e6], "premium": [4e5, 6e5], "loss_ratio": 0.6}, index=["home", "industry"]
)
C = pd.Series({"industry": 5, "home": 1.5})


@pytest.mark.parametrize("c", [C, xr.DataArray(C), pd.concat([pd.Series({"farm": 2}), C])])
@pytest.mark.parametrize("table", [TABLE, TABLE.reset_index(), TABLE.reset_index().to_dict("list")])
def test_a_curves_rows_are_matched_by_label(table, c):
    assert_array_equal(Profile.read(table).matched(bg.SwissRe.curve(c=c)).params["c"], [1.5, 5])


def test_labels_that_cannot_be_matched():
    with pytest.raises(ValueError, match="labels of the curve's parameters"):
        Profile.read(TABLE).matched(bg.SwissRe.curve(c=C.set_axis(["farm", "home"])))
    renumbered = bg.SwissRe.curve(c=C.set_axis([1, 0]))
    with pytest.raises(ValueError, match="labels of the curve's parameters"):
        Profile.read(TABLE.reset_index(drop=True)).matched(renumbered)
    for curve in (renumbered, bg.SwissRe.curve(c=C)):
        refusal("labels_differ", Profile.read(TABLE.to_dict("list")).matched, curve)
    refusal("labels_differ", Profile.read(TABLE.reset_index(drop=True)).matched, curve)
    refusal("labels_differ", Profile.read(TABLE).matched, bg.SwissRe.curve(c=pd.Series([5, 1.5])))
    with pytest.raises(ValueError, match="different indexes"):
        Profile.read(TABLE, {"limit": C})


@pytest.mark.parametrize("table", [TABLE, TABLE.reset_index(), TABLE.reset_index().to_dict("list")])
def test_the_curve_of_one_row_is_used_for_all_only_without_its_label(table):
    layer = bg.Layer(1e6, 4e6)
    refusal("one_label_for_all", bg.rate_profile, table, layer, bg.SwissRe.curve(c=C[1:]))
    advised, plain = (
        bg.rate_profile(table, layer, bg.SwissRe.curve(c=c))["expected_loss"].item()
        for c in (C[1:].to_numpy(), 1.5)
    )
    assert advised == pytest.approx(plain, rel=1e-12)


def test_the_caller_names_columns_or_gives_numbers():
    table = {"TIV": [2e6, 4e6], "GNPI": [1, 2], "Limit": [1e6, None]}
    named = {"mpl": "TIV", "premium": "GNPI", "limit": "Limit"}
    book = Profile.read(table, {**named, "loss_ratio": 0.5, "deductible": np.int8([100, 0])})
    assert_array_equal(book.cover.stop, [1_000_100 / 2e6, 1])
    assert_array_equal(book.premium * book.loss_ratio, [0.5, 1])
    with pytest.raises(ValueError, match="'loss_ratio' must be at most 10"):
        Profile.read(table, {**named, "loss_ratio": 65})


@pytest.mark.parametrize(
    ("term", "name"),
    [("limit", name) for name in ("policy_limit", "PolicyLimit", "LMT", "Sub-limit", "Limité")]
    + [("deductible", name) for name in ("Excess", "xs", "retention", "avg_ded", "Selbstbehalt")],
)
def test_a_term_under_another_name_is_not_ignored(term, name):
    table = TABLE.assign(**{name: [1e3, 2e3]})
    apply, ignore = advice(refusal("term_unused", Profile.read, table))
    assert_array_equal(getattr(Profile.read(table, apply), term), [1e3, 2e3])
    assert_array_equal(Profile.read(table, ignore).cover.window, [[0, 0], [1, 1]])
    assert_array_equal(getattr(Profile.read(table, {term: 5}), term), [5, 5])
    assert_array_equal(Profile.read(table, covariates=[name]).cover.stop, [1, 1])


def test_other_columns_pass_in_silence():
    others = {"limit_type": "each loss", "excess": 0, "capital": 5, "ceded": 1, "unlimited": 1}
    assert_array_equal(Profile.read(TABLE.assign(**others)).cover.start, [0, 0])


def test_an_unused_share_is_refused():
    table = TABLE.assign(our_share=0.4)
    apply, ignore = advice(refusal("share_unused", Profile, table))
    assert_array_equal(Profile(table, **apply).mpl, 0.4 * TABLE["mpl"])
    assert_array_equal(Profile(table, **ignore).mpl, TABLE["mpl"])


@pytest.mark.parametrize("blank", [None, 0, "#DIV/0!"])
def test_an_empty_band_adds_nothing(blank):
    table = {"mpl": [blank, 2e6, 40e6], "premium": [0, 4e5, 6e5], "loss_ratio": [blank, 0.6, 0.6]}
    layer, curve = bg.Layer(1e6, 4e6), bg.SwissRe.curve(c=3)
    expected = bg.rate_profile(TABLE, layer, curve)["expected_loss_by_risk"]
    assert_array_equal(
        bg.rate_profile(table, layer, curve)["expected_loss_by_risk"], [[0], *expected]
    )


def test_a_limit_of_zero_is_told_of_the_blank():
    with pytest.raises(ValueError, match="no limit, leave it blank"):
        Profile.read(TABLE.assign(limit=[0, 1e6]))


def test_text_is_read_as_in_a_file_or_told_how_to_be_written():
    assert Profile.read(TABLE.assign(loss_ratio="60%")).loss_ratio.tolist() == [0.6, 0.6]
    with pytest.raises(ValueError, match="it blank"):
        Profile.read(TABLE.assign(limit="none"))
    with pytest.raises(ValueError, match="percentage, '2%'"):
        Profile.read(TABLE.assign(deductible="2%"))


def test_a_file_with_a_title_an_empty_band_and_a_total(tmp_path):
    path = tmp_path / "profile.csv"
    lines = ["Fire, 2024", "Band;MPL;Premium;Loss ratio;Limit", "small;2.000.000;400;60%;"]
    lines += ["middle;;0;;", "large;40.000.000;650;62,5%;5.000.000", "Total;;1050;;"]
    path.write_text("\n".join(lines))
    book = Profile.read(path)
    assert book.set_aside[-1].rows == (6,)
    assert_array_equal(book.premium * book.loss_ratio, [240, 0, 406.25])
    assert book.cover.stop[2] == 0.125
    curve = bg.SwissRe.curve(c=pd.Series({"large": 5, "middle": 3, "small": 2}))
    assert book.matched(curve).params["c"][[0, 2]].tolist() == [2, 5]
