"""Money in thousands: stated by the user, by a title, by a heading or by a row of units."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.tables.unit_phrases import scales_in
from tests.data.tables.examples import (
    BURN,
    COST,
    LISTING,
    PROFILE,
    burn,
    claims_of,
    cost,
    with_rows,
)
from tests.refusals import advice, refusal

SMALL = LISTING.assign(Incurred=LISTING["Incurred"] / 1000)

THOUSANDS = """
Unit: 1000|EUR 000s 100% FGU|EUR 000 2024
EUR 000|EUR '000|EUR'000|EUR000|€000|£'000s|$000s|(000)|(000's)|Incurred_000|in 1000|in 1,000
in 1.000 EUR|x 1000|(1000 EUR)|1000s|TEUR|T€|in Tsd. EUR|Tausend Euro|kEUR|k€|USD k|EURk|Loss (k)
KCHF|TPLN|All amounts in thousands|en milliers d'euros|Large losses 2024 (EUR 000)
Losses 2017-2026 EUR 000|Claims above EUR 1 million, in EUR 000|Claims > 500 (EUR 000)
2024 in thousands|Inc 24 TEUR|ISK 000|Stand 31.12.2024 TEUR|Loss (EUR thousands)
Thousands of euros|en miles de euros
"""
MILLIONS = """
EUR m|€m|Limit £m|mEUR|MUSD|$MM|USD mn|Mio. EUR|in Mio|EUR million|in millions|(m)|in 1,000,000
EUR 000,000|Losses 2024 EUR m|Inc 24 mEUR|Amounts in million EUR|(USD millions)
"""
NEITHER = """
Incurred|EUR|Loss > 1,000,000|Losses above EUR 500 000|xs 1'000'000|Claims over 1 million
Claims above one million euros|5m xs 5m|EUR 5m xs EUR 5m|above 2.5 Mio. EUR|> 500 TEUR|250k EUR
Year 2000|Treaty 000123|Policy 12-000-7|Claims above 1 000 000|as at 2024-12-31 00:00:00.000
Steel mill losses|Amateur|Teuro|Losses in excess of 1,000|Millionaire Insurance|Claims in 2000
Threshold: EUR 1,000,000|Thousand Islands Insurance|Miles driven
"""


@pytest.mark.parametrize(
    ("texts", "scales"), [(THOUSANDS, {1e3}), (MILLIONS, {1e6}), (NEITHER, set())]
)
def test_the_ways_of_writing_a_unit(texts, scales):
    found = {text: scales_in(text) for text in texts.strip().replace("\n", "|").split("|")}
    assert {text: other for text, other in found.items() if other != scales} == {}


def titled(table, title, folder):
    (path := folder / "table.csv").write_text(f'"{title}"\n\n' + table.to_csv(index=False), "utf-8")
    return path


def test_unit_scales_what_has_an_entry_for_each_row_and_no_single_number(send):
    table = SMALL.assign(Excess=1.001)
    claims = claims_of(send(table), deductible="Excess", limit=1e7, unit=1000, decimal=".")
    assert claims.amount.tolist() == LISTING["Incurred"].tolist()
    assert [set(x) for x in (claims.deductible, claims.limit, claims.threshold)] == [
        {1001},
        {1e7},
        {1e6},
    ]
    assert claims.data["Incurred"].tolist() == SMALL["Incurred"].tolist()
    assert "unit        1,000" in repr(claims)


def test_lists_are_scaled_as_columns_are():
    claims = bg.Claims({2023: [1, 2], 2024: [3, 4]}, mpl=[10, 20], weight=[2, 3], unit=1e6)
    assert [x.tolist() for x in (claims.amount, claims.mpl, claims.weight)] == [
        [3e6, 4e6],
        [1e7, 2e7],
        [2, 3],
    ]


@pytest.mark.parametrize(
    "table",
    [
        SMALL.rename(columns={"Incurred": "Incurred (EUR 000)"}),
        pd.concat([pd.DataFrame({"Incurred": ["EUR 000"]}), SMALL])[SMALL.columns],
        pd.concat([pd.DataFrame({"Incurred": ["'000"]}), SMALL])[SMALL.columns],
        pd.concat([pd.DataFrame({"Incurred": ["in 1000"]}), SMALL])[SMALL.columns],
        with_rows(SMALL, {"Claim No": "All amounts in thousands of euros"}),
        SMALL.assign(Unit="TEUR"),
    ],
)
def test_a_unit_that_is_plain_is_applied(send, table):
    assert burn(claims_of(send(table), table.columns[2])) == BURN
    assert claims_of(send(table), table.columns[2], unit=1, threshold=1000).amount.max() == 6000


def test_a_title_speaks_for_claims_a_profile_and_premiums(tmp_path):
    assert burn(claims_of(titled(SMALL, "Large losses (EUR 000)", tmp_path))) == BURN
    assert (
        cost(titled(PROFILE / 1000, "Risk profile, in EUR 000", tmp_path), loss_ratio=0.6) == COST
    )
    premiums = pd.DataFrame({"Year": [2023, 2024], "GNPI": [50.5, 60]})
    assert bg.read_premiums(titled(premiums, "Premiums in €m", tmp_path)).tolist() == [50.5e6, 60e6]


@pytest.mark.parametrize(
    "title",
    ["Sums insured in EUR 000", "Losses in EUR 000, sums insured in EUR", "TEUR; SI in EUR m"],
)
def test_a_title_that_may_speak_for_only_some_columns_is_refused(title, tmp_path):
    read = partial(claims_of, titled(SMALL.assign(SI=2e4), title, tmp_path), mpl="SI")
    thousands, *_ = advice(refusal("unit_unclear", read))
    assert (burn(read(**thousands)), set(read(**thousands).mpl)) == (BURN, {2e7})


def test_a_title_that_the_figures_have_outgrown_is_refused(tmp_path):
    path = titled(LISTING, "EUR 000", tmp_path)
    _, whole = advice(refusal("unit_unclear", claims_of, path))
    assert burn(claims_of(path, **whole)) == BURN


def test_a_column_that_lists_several_units_is_refused(send):
    table = send(LISTING.assign(Unit=["TEUR", "EUR"] * 3))
    (ignore,) = advice(refusal("unit_unclear", claims_of, table))
    assert burn(claims_of(table, **ignore)) == BURN


def test_a_series_has_the_unit_of_its_name_unless_it_was_computed_from_its_namesake():
    table = SMALL.rename(columns={"Incurred": "TEUR"})
    for amounts in (table["TEUR"], 1000 * table["TEUR"]):
        assert burn(claims_of(table, amounts)) == BURN


def test_a_row_of_units_speaks_only_for_its_own_columns(send):
    table = pd.concat([pd.DataFrame({"Incurred": ["EUR 000"]}), SMALL.assign(SI=2e7)])
    read = partial(claims_of, send(table), mpl="SI")
    *_, each = advice(refusal("unit_unclear", read))
    assert (burn(read(**each)), set(read(**each).mpl)) == (BURN, {2e7})


def test_a_unit_that_is_merged_over_the_headings(tmp_path):
    rows = SMALL.assign(SI=2e4).to_csv(index=False)
    (path := tmp_path / "claims.csv").write_text(f",,In thousands,\n{rows}")
    for source in (path, pd.read_csv(path)):
        claims = claims_of(source, mpl="SI")
        assert (burn(claims), set(claims.mpl)) == (BURN, {2e7})


def test_a_low_threshold_in_whole_units_passes():
    table = {"Incurred": [1.2, 2500, 4100], "SI": 5000}
    assert len(claims_of(table, mpl="SI", threshold=1000, unit=1000)) == 3
    table["Incurred"] = [1.2e5, 2.5e6, 4.1e6]
    assert len(claims_of(table, mpl="SI", threshold=1000, unit={"SI": 1000})) == 3


def test_headings_in_different_units(send):
    table = LISTING.assign(**{"SI (000s)": 2e4})
    *_, each = advice(refusal("unit_unclear", claims_of, send(table), mpl="SI (000s)"))
    plain = send(table.rename(columns={"Incurred": "Incurred (€)"}))
    claims = claims_of(plain, "Incurred (€)", mpl="SI (000s)")
    assert (burn(claims), set(claims.mpl)) == (BURN, {2e7})
    claims = claims_of(send(table), mpl="SI (000s)", **each)
    assert (burn(claims), set(claims.mpl)) == (BURN, {2e7})


def test_one_unit_is_not_forced_on_headings_that_state_two():
    table = {"Loss (000)": [1500, 2500], "SI (m)": [10, 20]}
    read = partial(claims_of, table, "Loss (000)", mpl="SI (m)")
    (each,) = advice(refusal("unit_unclear", read, unit=1000))
    assert read(**each).mpl.tolist() == read().mpl.tolist() == [1e7, 2e7]


@pytest.mark.parametrize(("name", "value"), [("threshold", 1000), ("limit", 6000), ("mpl", 9000)])
def test_a_single_number_in_the_tables_unit_is_refused(name, value):
    read = partial(bg.Claims, "Incurred", data=SMALL, unit=1000, cap=True, **{name: value})
    _, whole, force = advice(refusal("term_in_tables_unit", read))
    assert set(getattr(read(**whole), name)) == {1000 * value}
    assert set(getattr(read(**force), name)) == {value}


def test_a_single_deductible_beside_a_unit_that_was_not_asked_for_is_refused():
    table = SMALL.rename(columns={"Incurred": "TEUR"})
    read = partial(claims_of, table, "TEUR", deductible=50)
    _, whole, _ = advice(refusal("term_in_tables_unit", read))
    assert set(read(**whole).deductible) == set(read(deductible=5e4).deductible) == {5e4}
    assert set(read(unit=1000).deductible) == {50}


@pytest.mark.parametrize("unit", [0, -1000, np.inf, np.nan, {"Year": 1000}, {"Paid": 1000}])
def test_what_is_no_unit_is_refused(unit):
    with pytest.raises(InputError) as caught:
        claims_of(SMALL, unit=unit)
    assert caught.value.argument == "unit"
