"""Currencies, shares, units, merged cells and letter case, however the table arrives."""

from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger import Profile, read_premiums
from pymc_bernegger._base.messages import InputError
from tests.data.tables.examples import (
    BURN,
    COST,
    LISTING,
    PROFILE,
    burn,
    claims_of,
    cost,
)
from tests.refusals import advice, refusal

PREMIUMS = pd.DataFrame({"Year": range(2020, 2024), "Premium": [50.0, 60, 70, 80]})
SHARES = np.array([0.5, 0.25, 1, 0.4, 1, 0.2])


@pytest.mark.parametrize(
    ("heading", "entries", "several"),
    [
        ("Currency", ["EUR", "USD"], True),
        ("Unit", ["€", "US$"], True),
        ("x", ["eur", "usd"], True),
        ("x", ["EUR", "n/a", "USD"], True),
        ("x", ["EUR", "other", "GBP"], True),
        ("Währung", ["Euro", "Schweizer Franken"], True),
        ("Currency code", [978, 840], True),
        ("FX rate", [1.0, 0.92], True),
        ("FX rate", [1.0], False),
        ("Currency", ["EUR", "eur ", "€", "Euro"], False),
        ("Currency", ["USD", "n/a", "$", None], False),
        ("Country", ["CHE", "DEU", "FRA"], False),
        ("Layer", ["top", "bottom"], False),
    ],
)
def test_several_currencies(send, heading, entries, several):
    def marked(table):
        return send(
            table.assign(**{heading: np.resize(np.array(entries, object), len(table)).tolist()})
        )

    for table, reader in (
        (LISTING, claims_of),
        (PROFILE, partial(Profile, loss_ratio=0.6)),
        (PREMIUMS, partial(read_premiums, amount="Premium")),
    ):
        read = partial(reader, marked(table))
        (settled,) = advice(refusal("several_currencies", read)) if several else [{}]
        assert len(read(**settled)) >= 4


def test_currencies_in_headings_and_beside_amounts(send):
    table = LISTING.rename(columns={"Incurred": "Amount EUR"}).assign(Ccy=["EUR", "USD"] * 3)
    assert burn(claims_of(send(table), "Amount EUR")) == BURN
    both = partial(
        claims_of, send(table.assign(**{"Limit (USD)": 1e7})), "Amount EUR", limit="Limit (USD)"
    )
    (ignore,) = advice(refusal("several_currencies", both))
    assert burn(both(**ignore)) == BURN
    written = LISTING.assign(Incurred=LISTING["Incurred"].map("€{:,.0f}".format))
    assert burn(claims_of(send(written))) == BURN
    written.loc[2, "Incurred"] = "US$2,600,000"
    refusal("currencies_differ", claims_of, send(written))


def test_an_mpl_does_not_cancel_currencies_since_prices_are_in_money():
    table = LISTING.assign(SI=1e7, Ccy=["EUR", "USD"] * 3)
    refusal("several_currencies", bg.Claims, "Incurred", mpl="SI", data=table)


@pytest.mark.parametrize(
    ("heading", "term"),
    [
        ("Limit", "limit"),
        ("Policy limit (100%)", "limit"),
        ("Deductible", "deductible"),
        ("SIR", "deductible"),
        ("Limit in excess of SIR", "limit"),
        ("Deductible per year", "deductible"),
    ],
)
@pytest.mark.parametrize("others", [{}, {"limit": np.inf, "deductible": 0}])
def test_an_unused_term_is_refused(send, heading, term, others):
    values = [7e6, 8e6] * 3
    read = partial(claims_of, send(LISTING.assign(**{heading: values})), **others)
    apply, ignore = advice(refusal("term_unused", read))
    assert getattr(read(**apply), term).tolist() == values
    assert (burn(read(**ignore)), heading in read(**ignore).data) == (BURN, True)


@pytest.mark.parametrize(
    ("column", "terms"),
    [
        ({"Limit type": ["per claim", "aggregate"] * 3}, {}),
        ({"Limit reached": [0, 1] * 3}, {}),
        ({"Coverage code": [10, 20] * 3}, {}),
        ({"Cover": ["PD1", "BI2"] * 3}, {}),
        ({"Cover start": pd.Timestamp("2020-01-01")}, {}),
        ({"Deductible": 0}, {}),
        ({"Deductible": 5000}, {"deductible": 5000}),
        ({"Loss net of deductible": LISTING["Incurred"]}, {}),
        ({"Limit": 2e7, "SI": 1e7}, {"mpl": "SI"}),
        ({"Limit": 2e7, "Aggregate limit": 5e7}, {"limit": "Limit"}),
    ],
)
def test_what_is_no_unused_term_passes(send, column, terms):
    assert burn(claims_of(send(LISTING.assign(**column)), **terms)) == BURN


def test_one_error_holds_all_that_is_unclear_and_one_list_settles_it(send):
    table = send(LISTING.assign(Limit=9e6, Ccy=["EUR", "USD"] * 3, **{"Our share": SHARES}))
    with pytest.raises(InputError) as caught:
        claims_of(table)
    codes = {cause.code for cause in caught.value.causes}
    assert codes == {"term_unused", "several_currencies", "share_unused"}
    _, ignore = advice(refusal("term_unused", claims_of, table, ignore=["ccy", "our_share"]))
    assert burn(claims_of(table, **ignore)) == BURN
    with pytest.raises(InputError, match=r"'Limt', given for ignore.*Did you mean 'Limit'"):
        claims_of(table, ignore="Limt")


def test_a_heading_that_stands_twice_is_refused_also_after_pandas_has_renamed_it(tmp_path):
    (path := tmp_path / "claims.csv").write_text("Incurred,Incurred\n2000000,3000000\n")
    with pytest.raises(InputError, match="2 columns named"):
        claims_of(path)
    (ignore,) = advice(refusal("column_twice", claims_of, pd.read_csv(path)))
    assert claims_of(pd.read_csv(path), **ignore).amount.tolist() == [2e6]


@pytest.mark.parametrize("written", [lambda x: x, lambda x: 100 * x, "{:.0%}".format])
@pytest.mark.parametrize(
    "heading",
    ["Share", "Cedant share", "Line %", "Signed %", "Co-ins %", "Order", "Anteil", "Quote-part"],
)
def test_a_share_is_pointed_out_and_applied(heading, written):
    shares = [written(share) for share in SHARES]
    table = LISTING.assign(**{heading: shares})
    apply, leave = advice(refusal("share_unused", claims_of, table))
    assert_allclose(claims_of(table, **apply).amount, LISTING["Incurred"] * SHARES)
    assert burn(claims_of(table, **leave)) == BURN

    table = PROFILE.assign(mpl=PROFILE["mpl"] / SHARES[:4], **{heading: shares[:4]})
    apply, leave = advice(refusal("share_unused", Profile, table, loss_ratio=0.6))
    assert cost(Profile(table, loss_ratio=0.6, **apply)) == COST
    assert Profile(table, loss_ratio=0.6, **leave).mpl.tolist() == table["mpl"].tolist()


@pytest.mark.parametrize(
    "column",
    [
        {"Order": [1, 2, 3, 4]},
        {"Line": [21, 35, 21, 40]},
        {"Line": ["Fire", "Motor"] * 2},
        {"Signed": [True, False] * 2},
        {"Share": 1},
        {"Share": "100%"},
        {"Share": (PROFILE["premium"] / 2.4e6).round(2)},
        {"Share of total": [0.4, 0.3, 0.2, 0.1]},
        {"Shareholder": [0.5] * 4},
    ],
)
def test_what_is_no_share_passes_in_silence(column):
    assert cost(PROFILE.assign(**column), loss_ratio=0.6) == COST


def test_a_share_scales_the_terms_as_multiplying_would(send):
    table = LISTING.assign(xs=1e5, limit=6e6, SI=2e7, Share=SHARES)
    terms = {"deductible": "xs", "limit": "limit", "mpl": "SI"}
    claims = claims_of(send(table), share="Share", trend=1.1, **terms)
    scaled = {name: table[column] * SHARES * 1.1 for name, column in terms.items()}
    plain = bg.Claims(table["Incurred"] * SHARES * 1.1, threshold=1.1e6 * SHARES, **scaled)
    for name in ("z", "lower", "upper", "amount", "deductible", "limit", "threshold", "censored"):
        assert_allclose(getattr(claims, name), getattr(plain, name))
    assert "share       0.2 to 1" in repr(claims)


def test_the_side_of_the_threshold_is_asked_where_the_claims_do_not_show_it():
    table = LISTING.assign(Incurred=2 * LISTING["Incurred"])
    own, whole = advice(refusal("threshold_side", claims_of, table, share=0.5))
    assert set(claims_of(table, share=0.5, **own).threshold) == {1e6}
    assert set(claims_of(table, share=0.5, **whole).threshold) == {5e5}
    assert set(claims_of(LISTING, share=0.5).threshold) == {5e5}


@pytest.mark.parametrize(
    "share", [25, 0, -0.5, [0.5, 25, 1, 1, 1, 1], [1.05] * 6, [None, *[1] * 5], [150] * 6]
)
def test_what_cannot_be_a_share_is_refused(share):
    with pytest.raises(ValueError, match="'share' must"):
        claims_of(LISTING, share=share)


@pytest.mark.parametrize("heading", ["Total SI", "TIV", "Versicherungssumme"])
def test_a_bands_total_is_not_taken_for_its_average(send, heading):
    risks = np.array([600, 200, 70, 15])
    table = send(
        PROFILE.drop(columns="mpl").assign(Risks=risks, **{heading: PROFILE["mpl"] * risks})
    )
    divide, _ = advice(refusal("band_total", Profile, table, mpl=heading, loss_ratio=0.6))
    assert cost(Profile(table, mpl=heading, loss_ratio=0.6, **divide)) == COST


def test_an_average_is_left_alone_beside_a_count():
    table = PROFILE.assign(Risks=[600, 200, 70, 15], Average=PROFILE["mpl"], TSI=PROFILE["mpl"])
    assert cost(table, loss_ratio=0.6) == COST
    _, single = advice(refusal("band_total", Profile, table, mpl="TSI", loss_ratio=0.6))
    assert cost(Profile(table, mpl="TSI", loss_ratio=0.6, **single)) == COST
    with pytest.raises(ValueError, match="an average already"):
        Profile(table, mpl="Average", count="Risks", loss_ratio=0.6)


@pytest.fixture(params=["xlsx", "csv", "frame", "two levels"])
def merged(request, tmp_path):
    """The listing with "Incurred" merged over two valuations, and each year over its claims."""
    book = openpyxl.Workbook()
    sheet = book.active
    rows = [[no, year, amount / 2, amount] for no, year, amount in LISTING.to_numpy()]
    for row in [["Claim No", "Year", "Incurred"], [None, None, 2023, 2024], *rows]:
        sheet.append(row)
    for cells in ("C1:D1", "A1:A2", "B1:B2", "B3:B4", "B6:B7"):
        sheet.merge_cells(cells)
    book.save(path := tmp_path / "merged.xlsx")
    if request.param == "csv":
        pd.read_excel(path, engine="openpyxl", header=None).to_csv(path, header=False, index=False)
    if request.param in ("xlsx", "csv"):
        return path
    return pd.read_excel(path, engine="openpyxl", header=0 if request.param == "frame" else [0, 1])


def test_a_heading_that_is_merged_over_two_columns(merged):
    with pytest.raises(
        ValueError, match="merged over the columns 'Incurred 2023', 'Incurred 2024'"
    ):
        claims_of(merged, threshold=0)
    claims = claims_of(merged, "Incurred 2024", id="Claim No")
    assert (len(claims), burn(claims)) == (6, BURN)
    assert burn(claims_of(merged, {2023: "Incurred 2023", 2024: "Incurred 2024"})) == BURN


@pytest.mark.parametrize("merged", ["xlsx"], indirect=True)
def test_a_year_that_is_merged_down_its_claims(merged):
    assert claims_of(merged, "2024").data["Year"].tolist() == LISTING["Year"].tolist()


def test_a_year_under_the_heading_is_no_claim(send):
    table = pd.concat([pd.DataFrame({"Incurred": [2024]}), LISTING])[LISTING.columns]
    claims = claims_of(send(table), threshold=0)
    assert (len(claims), claims.set_aside[0].reason) == (6, "clutter")


def test_a_title_renames_no_column(tmp_path):
    (path := tmp_path / "claims.csv").write_text("Cedant:,ACME,\n" + LISTING.to_csv(index=False))
    assert list(claims_of(path).data.columns) == list(LISTING.columns)


def test_letter_case_does_not_matter(send):
    claims = claims_of(send(LISTING), "incurred", id="claim_no")
    assert bg.Experience(claims, "year").burning_cost(bg.Layer(2e6, 3e6)).mean().item() == BURN
    assert cost(send(PROFILE.rename(columns=str.upper).assign(**{"Loss Ratio": 0.6}))) == COST


def test_bounds_are_not_advised_as_a_limit(send):
    bounds = {"Lower limit": [0, 2e6, 5e6, 1e7], "Upper limit": [2e6, 5e6, 1e7, 3e7]}
    assert cost(send(PROFILE.assign(**bounds)), loss_ratio=0.6) == COST
