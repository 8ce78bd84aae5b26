"""The draft of a workbook in a broker's layout gives all that the plain table gives a quote."""

import datetime as dt

import numpy as np
import pytest

from pymc_bernegger.data.claims import history_of
from pymc_bernegger.quoting.submission.inputs import read_inputs
from pymc_bernegger.quoting.submission.source import Submission
from tests.data.claims import layouts
from tests.data.claims.layouts import CLAIMS, INCURRED, YEARS, in_rows, rows_of, triangle, write
from tests.quoting.submission.test_draft import confirmed, drafted

AS_AT = [["Fire per risk: large losses as at 30 September 2026"], []]
DATES = [*(dt.date(year, 12, 31) for year in YEARS[:-1]), dt.date(2026, 9, 30)]
PREMIUM = [["Year", "GNPI"], *([year, 1e6 * (year - 1975)] for year in YEARS)]
BOUNDS = [
    ["From", "To", "Premium"],
    [0, 1e6, 30e6],
    [1e6, 5e6, 14e6],
    [5e6, 2e7, 6e6],
    [2e7, None, 2e6],
]
BANDS = [
    ["Sum insured", "Premium"],
    *zip(["up to €1m", "1–5m", "€5m - €20m", "20m+"], [row[2] for row in BOUNDS[1:]], strict=True),
    ["Total", 52e6],
]
LATEST = [[*CLAIMS, "Incurred"], *rows_of(CLAIMS, INCURRED[2026])]
HISTORY = [[*CLAIMS, *DATES], *rows_of(CLAIMS, INCURRED)]
ESTIMATES = [
    [*CLAIMS, dt.date(2026, 9, 30), None],
    [None, None, None, "Settled", "Estimate"],
    *rows_of(CLAIMS, layouts.PAID[2026], layouts.OUTSTANDING[2026].astype(object).fillna("Nil")),
]
PART_YEAR = ('reported = "final"', "reported = { 2026 = 0.75 }")


def inputs_of(folder, *changes, **sheets):
    """Draft a workbook, confirm the guesses, and give the marked keys and what a quote uses."""
    folder.mkdir()
    _, guesses, file = drafted(write(folder / "sent.xlsx", **sheets))
    return guesses, read_inputs(Submission.load(confirmed(file, *changes)))


@pytest.mark.parametrize(
    ("rows", "plain", "marked"),
    [
        ([*AS_AT, *layouts.in_columns(("Paid", "Outstanding"))], LATEST, {"amount", "valuation"}),
        (ESTIMATES, LATEST, {"amount", "valuation"}),
        ([*AS_AT, *layouts.in_columns()], LATEST, {"valuation"}),
        ([*AS_AT, *in_rows(heading=None)], LATEST, {"where", "valuation"}),
        ([*in_rows(("Paid", "Reserve")), [], *AS_AT], LATEST, {"where", "repeats"}),
        ([*AS_AT, *in_rows(years=YEARS)], HISTORY, {"where", "amount"}),
        (layouts.under_valuations(DATES, ("Paid", "Outstanding")), HISTORY, {"amount"}),
        (layouts.under_valuations(DATES, lowered=True), HISTORY, set()),
        ([*AS_AT, *triangle(range(12, 97, 12))], HISTORY, {"amount", "ages_from", "valuation"}),
        ([*AS_AT, *triangle([f"Dev {n + 1}" for n in range(8)], "-")], HISTORY, {"ages_from"}),
    ],
)
def test_each_layout_is_drafted_and_read_as_the_plain_table(tmp_path, rows, plain, marked):
    guesses, sent = inputs_of(tmp_path / "a", Losses=rows, Premium=PREMIUM, Profile=BANDS)
    changes = [PART_YEAR] if plain is LATEST else []
    _, tidy = inputs_of(tmp_path / "b", *changes, Losses=plain, Premium=PREMIUM, Profile=BOUNDS)
    assert marked <= set(guesses)
    for name in ("amount", "threshold", "z"):
        np.testing.assert_array_equal(getattr(sent.claims, name), getattr(tidy.claims, name))
    if plain is HISTORY:
        assert history_of(sent.claims).dates.date.tolist() == DATES
    assert sent.experience.development.equals(tidy.experience.development)
    assert sent.experience.frequency.mean == tidy.experience.frequency.mean
    assert sent.profile.mpl.tolist() == [0.5e6, 3e6, 12.5e6, 40e6] == tidy.profile.mpl.tolist()
    assert sent.layers == tidy.layers


@pytest.mark.parametrize(("column", "last"), [("UY", "2027-06-30"), ("Date of loss", "2026-12-31")])
def test_a_triangle_s_years_are_the_treaty_s_unless_its_dates_show_otherwise(column, last):
    table = layouts.by_age().set_axis(list("ABCDEFGH"), axis=1).join(CLAIMS)
    claims = {"file": table, "amount": {12 * (n + 1): x for n, x in enumerate("ABCDEFGH")}}
    claims |= {"ages_from": "UY", "year": column, "threshold": 1e6, "inflation": 0}
    experience = {"exposure": "level", "reported": {2018: 0.5, 2026: 0.5}}
    experience["years"] = range(2018, 2027)
    submission = {"inception": "2027-07-01", "claims": claims, "experience": experience}
    inputs = read_inputs(Submission.load(submission | {"layers": ["3m xs 2m"]}))
    assert str(history_of(inputs.claims).dates[-1].date()) == last


def test_a_workbook_with_a_profile_alone_is_drafted_without_claims(tmp_path):
    sheets = {"Losses": LATEST[:1], "Premium": PREMIUM, "Profile": BANDS}
    values, guesses, file = drafted(write(tmp_path / "a.xlsx", **sheets))
    assert "claims" not in values
    assert (values["inception"], values["profile"]["band"]) == (dt.date(2027, 1, 1), "Sum insured")
    assert {"curve", "mpl", "terms"} <= set(guesses)
    assert read_inputs(Submission.load(confirmed(file))).profile.mpl[-1] == 40e6
