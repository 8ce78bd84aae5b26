"""Drafting a submission from a workbook."""

import datetime as dt
import re
import tomllib
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger.data.reading import Reading
from pymc_bernegger.quoting.cli.main import main
from pymc_bernegger.quoting.submission.draft import LEFT_OUT, draft
from pymc_bernegger.quoting.submission.source import GUESS, Submission
from tests.refusals import advice, refusal

LOSSES = {"Year": [2022, 2023, 2023], "Incurred": [2e6, 3e6, 5e6]}


def drafted(path, **reading):
    """Give a draft's values, what it says of each key that it marks as a guess, and its path."""
    text = draft(path, path.name, Reading(**reading))
    (file := path.with_name("draft.toml")).write_text(text, "utf-8")
    submission = Submission.load(file)
    return submission.values, {x.place[-1]: x.hint for x in submission.guesses}, file


def confirmed(file, *changes):
    """Remove a draft's marks and make some changes to its text, as a user does."""
    text = re.sub(f"{GUESS}.*", "", file.read_text("utf-8"))
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    file.write_text(text, "utf-8")
    return file


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, table in sheets.items():
            pd.DataFrame(table).to_excel(writer, sheet_name=name, index=False, startrow=2)
    return path


def test_the_example_s_draft_has_all_that_its_workbook_shows(example):
    (values, guesses, file), truth = (
        drafted(example.with_name("submission.xlsx")),
        tomllib.loads(example.read_text()),
    )
    for section, keys in {
        "claims": "sheet amount year id",
        "premium": "sheet amount year rate_change",
        "profile": "sheet lower upper premium",
    }.items():
        assert {key: values[section][key] for key in keys.split()} == {
            key: truth[section][key] for key in keys.split()
        }
    assert (values["inception"], values["claims"]["threshold"]) == (dt.date(2027, 1, 1), 1e6)
    assert "# future = 120000000" in file.read_text()
    assert " ".join(guesses) == "inception basis threshold inflation loss_ratio curve terms"
    assert "experience" not in values
    assert LEFT_OUT not in file.read_text()


def test_rows_of_valuations_per_cents_open_bands_and_written_layers(tmp_path):
    claims = {
        'Ref "no"': ["a", "a", "b"],
        "Reported": ["2021-05-01"] * 3,
        "Occurrence date": ["2021-03-01"] * 3,
        "As at": ["2021-12-31", "2022-12-31", "2022-12-31"],
        "Paid": [0, 1e5, 0],
        "Total incurred": [6e5, 1e5, 2e6],
    }
    path = workbook(
        tmp_path / "a.xlsx",
        Bands={"Lower limit": [0, 1e6], "Upper limit": [1e6, None], "Premium": [5e5, 2e5]},
        Income={"UY": [2020, 2021], "EPI": [7e6, 8e6]},
        Rates={"Date": pd.to_datetime(["2020-07-01", "2021-01-01"]), "Rate change %": [5, -2]},
        Claims=claims,
        Layers={"Layer": ["First", "Second"], "Cover": ["1m xs 1m", "3m xs 2m, 1 @ 100%"]},
    )
    values, guesses, _ = drafted(path)
    expected = {
        "amount": "Total incurred",
        "year": "Occurrence date",
        "id": 'Ref "no"',
        "valuation": "As at",
        "threshold": 6e5,
    }
    assert expected.items() <= values["claims"].items()
    assert values["premium"]["rate_change"] == {"2020-07-01": 0.05, "2021-01-01": -0.02}
    assert (values["premium"]["future"], values["profile"]["mpl"]) == (8e6, 2e6)
    assert {"future", "mpl", "rate_change"} <= set(guesses)
    assert [bg.Layer.parse(x["terms"]) for x in values["layers"]] == [
        bg.Layer(1e6, 1e6),
        bg.Layer(2e6, 3e6, reinstatements=[1]),
    ]


BY_DATE = {"2023-12-31": "31/12/2023", "2024-09-30": "30/09/2024"}


@pytest.mark.parametrize(
    ("headings", "amount", "is_guess"),
    [
        (["31/12/2023", "30/09/2024"], BY_DATE, False),
        (["31/12/2023", "30/09/2024", "Paid", "O/S"], BY_DATE, True),
        (["31/12/2023", "30/09/2024", "Incurred"], BY_DATE, True),
        (["Index 2023", "Index 2024", "Incurred"], "Incurred", False),
        (["Paid 2023", "Paid 2024", "Incurred"], "Incurred", False),
        (["Total paid", "Total outstanding", "Total incurred"], "Total incurred", False),
        (["Claim reserve", "Paid"], ["Paid", "Claim reserve"], True),
        (["Paid", "Amount"], "Amount", True),
    ],
)
def test_a_part_of_a_claim_is_never_taken_for_the_whole_unmarked(
    tmp_path, headings, amount, is_guess
):
    claims = {"U/W Yr": [2022, 2023], "D.O.L.": pd.to_datetime(["2022-03-14", "2023-06-20"])}
    claims |= {heading: [2e6, 3e6] for heading in headings}
    values, guesses, _ = drafted(workbook(tmp_path / "a.xlsx", Losses=claims))
    assert (values["claims"]["amount"], "amount" in guesses) == (amount, is_guess)
    assert values["claims"]["year"] == "D.O.L."


@pytest.mark.parametrize("heading", ["Ratenänderung in %", "Variation tarifaire", "RARC"])
def test_rate_changes_under_other_names(tmp_path, heading):
    losses = {"Year": [2022, 2023], "Incurred": [2e6, 3e6]}
    premium = {"Year": [2022, 2023], "Premium": [5e7, 6e7], heading: [0, 5]}
    values, _, _ = drafted(workbook(tmp_path / "a.xlsx", Losses=losses, Premium=premium))
    assert values["premium"]["rate_change"] == {"2023": 0.05}


@pytest.mark.parametrize(
    ("columns", "amount", "other", "number"),
    [
        ({"ClaimNum": [1, 2, 3], "Claim": [2e6, 3e6, 5e6]}, "Claim", None, "ClaimNum"),
        ({"Claim": [7e6 + 5, 8e6, 9e6 + 1], "Loss": [2e6, 3e6, 5e6]}, "Loss", "Claim", "Claim"),
        ({"ALAE Incurred": [1, 5, 9], "Indemnity": [20, 30, 50]}, None, "Indemnity", None),
        ({"ALAE Incurred": [1, 5, 9], "Indemnity Incurred": [20, 30, 50]}, None, "ALAE", None),
        ({"ALAE paid": [1, 5, 9], "Indemnity Incurred": [20, 30, 50]}, None, "ALAE", None),
        ({"ALAE Incurred": [1, 5, 9], "Paid": [20, 30, 50]}, None, "Paid", None),
        ({"totalCoverage": [90, 70, 90], "amountPaid": [20, 30, 50]}, "amountPaid", "Cov", None),
        ({"Loss (no VAT)": [20.5, 30, 50], "Loss": [25, 36, 60]}, "Loss", "VAT", None),
        ({"ID": [None] * 3, "Ref": list("abc"), "Loss": [20, 30, 50]}, "Loss", None, "Ref"),
        ({"ID": [None] * 3, "Loss": [20, 30, 50]}, "Loss", None, None),
        (
            {"Paid": [0, 9, 50], "O/S": [20, 21, 0], "Incurred": [20, 30, 50]},
            "Incurred",
            None,
            None,
        ),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_an_amount_is_unmarked_only_if_it_is_the_one_candidate(
    tmp_path, columns, amount, other, number, order
):
    table = pd.DataFrame({"Year": LOSSES["Year"]} | columns).iloc[:, ::order]
    table.to_csv(path := tmp_path / "claims.csv", index=False)
    values, guesses, _ = drafted(path)
    assert amount in (None, values["claims"]["amount"])
    assert (other in guesses["amount"]) if other else "amount" not in guesses
    assert values["claims"].get("id") == number


@pytest.mark.parametrize(
    ("columns", "key", "other"),
    [
        ({"Birth date": ["1990-01-31"] * 3}, "year", "Year"),
        ({"Ref": list("abc"), "File no": list("xyz")}, "id", "File no"),
        ({"Ref": ["a", None, "c"]}, "id", "no number"),
        ({"Ref": list("abb")}, "repeats", "drop"),
        ({"Incurred 01/02/2024": [1, 5, 9], "Incurred 01/02/2025": [2, 6, 9]}, "amount", "month"),
    ],
)
def test_any_other_choice_is_marked_too(tmp_path, columns, key, other):
    _, guesses, _ = drafted(workbook(tmp_path / "a.xlsx", Losses=LOSSES | columns))
    assert other in guesses[key]


def test_numbers_that_restart_each_year_are_not_added_up(tmp_path):
    values, guesses, _ = drafted(workbook(tmp_path / "a.xlsx", Losses=LOSSES | {"No": [1, 1, 2]}))
    assert '"No"' in guesses["year"]
    assert not {"id", "repeats"} & set(values["claims"])


def test_one_row_for_each_claim_is_one_valuation(tmp_path):
    columns = {"Ref": list("abc"), "Last valued": ["2023-06-30", "2024-06-30", "2024-12-31"]}
    values, guesses, _ = drafted(workbook(tmp_path / "a.xlsx", Losses=LOSSES | columns))
    assert "valuation" not in values["claims"]
    assert "reported" in guesses


def test_a_draft_s_own_figures_are_in_whole_units(tmp_path):
    losses = {"Year": LOSSES["Year"], "Incurred (EUR 000)": [2100, 3000, 5000]}
    premium = {"Year": [2022, 2023], "Premium (EUR m)": [50, 60]}
    values, _, _ = drafted(workbook(tmp_path / "a.xlsx", Losses=losses, Premium=premium))
    assert (values["claims"]["threshold"], values["premium"]["future"]) == (2e6, 60e6)
    assert bg.Layer.parse(values["layers"][0]["terms"]).attachment > 2e6


def test_every_sheet_that_is_not_used_is_named(tmp_path):
    premium = {"Year": [2022, 2023], "Premium": [5e7, 6e7]}
    sheets = {"Fire": LOSSES, "Marine": LOSSES, "Gross": premium, "Net": premium}
    _, _, file = drafted(workbook(tmp_path / "a.xlsx", **sheets, Notes={"Who": ["me"]}))
    text = file.read_text()
    assert re.findall(f'{LEFT_OUT} "(.*)"', text) == ["Marine", "Net", "Notes"]
    assert re.findall(f'sheet = "(.*)"  {GUESS}.*"(.*)"', text) == [
        ("Fire", "Marine"),
        ("Gross", "Net"),
    ]


def hide(path, sheet, state="hidden", row=None):
    book = openpyxl.load_workbook(path)
    book.active = book.worksheets[-1]
    if row:
        book[sheet].row_dimensions[row].hidden = True
    else:
        book[sheet].sheet_state = state
    book.save(path)
    return path


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_named_and_not_chosen(tmp_path, state):
    old = pd.concat([pd.DataFrame(LOSSES)] * 2)
    path = hide(workbook(tmp_path / "a.xlsx", Claims=old, Data=LOSSES), "Claims", state)
    values, _, file = drafted(path)
    assert values["claims"]["sheet"] == "Data"
    assert f'{LEFT_OUT} "Claims", which is hidden' in file.read_text()


def test_a_hidden_sheet_is_chosen_when_it_is_asked_for(tmp_path):
    premium = {"Year": [2022, 2023], "Premium": [5e7, 6e7]}
    path = hide(workbook(tmp_path / "a.xlsx", Claims=LOSSES, Premium=premium), "Claims")
    (options,) = advice(refusal("no_listing", drafted, path))
    main(["init", str(path), "--sheet", options["sheet"], "--output", str(tmp_path)])
    values = tomllib.loads((tmp_path / "treaty.toml").read_text())
    assert (values["claims"]["sheet"], values["premium"]["sheet"]) == ("Claims", "Premium")


def test_hidden_rows_are_marked(tmp_path):
    _, guesses, _ = drafted(hide(workbook(tmp_path / "a.xlsx", Claims=LOSSES), "Claims", row=5))
    assert "row 5" in guesses["hidden"]


@pytest.mark.parametrize(
    ("heading", "cells", "changes", "is_guess"),
    [
        ("Rate change", [0.1, 0, -0.05], [0.1, 0, -0.05], False),
        ("Rate change %", [0.5, 0, -0.5], [0.005, 0, -0.005], True),
        ("Rate change %", [0.5, 0, 3], [0.005, 0, 0.03], True),
        ("Cumulative rate change", [0.1, 0.21, 0.21], [0.1, 0.1, 0], True),
        ("Cumulative rate change %", [10, 21, 21], [0.1, 0.1, 0], True),
        ("Rate change since 2020", [0.1, 0.21, 0.21], None, True),
    ],
)
def test_rate_changes_are_unmarked_only_if_plain(tmp_path, heading, cells, changes, is_guess):
    premium = {"Year": [2021, 2022, 2023], "Premium": [5e7, 6e7, 7e7], heading: cells}
    values, guesses, _ = drafted(workbook(tmp_path / "a.xlsx", Losses=LOSSES, Premium=premium))
    assert ("rate_change" in guesses) == is_guess
    if changes:
        found = [values["premium"]["rate_change"].get(str(year), 0) for year in premium["Year"]]
        assert found == pytest.approx(changes)


@pytest.mark.parametrize("has_premiums", [False, True])
def test_following_the_marks_and_the_refusals_gives_the_quote(tmp_path, monkeypatch, has_premiums):
    monkeypatch.chdir(tmp_path)
    table = bg.datasets.simulate_listing(80).data[["year", "loss"]]
    years = np.arange(table["year"].min(), table["year"].max() + 1)
    premium = {"Premium": {"Year": years, "GNPI": 5e7}} if has_premiums else {}
    workbook(Path("fire.xlsx"), Losses=table.assign(Retention=1e5), **premium)
    before = Path("fire.xlsx").read_bytes()
    main(["init", "fire.xlsx"])

    # Nothing is wrong with the draft but its marks and the column that looks like a term.
    file = Path("treaty.toml")
    with pytest.raises(ValueError, match="threshold") as caught:
        bg.quote(file)
    assert {cause.code for cause in caught.value.causes} == {"still_guessed", "term_unused"}
    (line,) = re.findall(r"ignore = \[.*?\]", str(caught.value))
    changes = [("[claims]", f"[claims]\n{line}"), ("inflation = 0.04", "inflation = 0")]
    confirmed(file, *changes, *([("inflation = 0.03", "inflation = 0")] if premium else []))
    found, terms = bg.quote(file).table.iloc[0], tomllib.loads(file.read_text())["layers"][0]
    assert found["burning_cost"] == pytest.approx(burnt(table["loss"], table["year"], **terms))
    assert Path("fire.xlsx").read_bytes() == before


def burnt(losses, years, terms):
    layer = bg.Layer.parse(terms)
    paid = np.clip(losses - layer.attachment, 0, layer.limit).groupby(years).sum()
    return paid.clip(upper=layer.annual_limit).sum() / (np.ptp(years) + 1)


def test_the_danish_losses_go_from_a_workbook_to_their_burning_cost(real_claims, tmp_path):
    table = real_claims("danishuni").data
    values, _, file = drafted(workbook(tmp_path / "danish.xlsx", Losses=table))
    found = bg.quote(confirmed(file, ("inflation = 0.04", "inflation = 0"))).table.iloc[0]
    cost = burnt(table["Loss"], table["Date"].dt.year, **values["layers"][0])
    assert found["burning_cost"] == pytest.approx(cost)
    assert found["expected_loss_lower"] < cost < found["expected_loss_upper"]


def test_a_workbook_without_claims_says_so(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Notes={"Who": ["a", "b"], "What": ["c", "d"]})
    assert refusal("no_listing", drafted, path).argument == "file"


def test_premiums_are_not_taken_for_claims_whose_dates_have_lost_their_format(tmp_path):
    losses = {"Date of loss": [44565, 44900, 45300], "Incurred": [2e6, 3e6, 5e6]}
    premium = {"Year": [2022, 2023, 2024], "GNPI": [5e7, 6e7, 7e7], "Rate change": [0, 0.1, 0.02]}
    path = workbook(tmp_path / "book.xlsx", Losses=losses, Premium=premium)
    assert "dates that show as numbers" in refusal("no_listing", drafted, path).remedy


@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_submission_s_lines_may_end_in_any_way(example, tmp_path, end):
    (path := tmp_path / "treaty.toml").write_text(example.read_text(), newline=end)
    first, second = Submission.load(example), Submission.load(path)
    assert (second.values, second.lines) == (first.values, first.lines)
