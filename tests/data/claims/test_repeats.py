"""Claim numbers that repeat: copies, parts of one claim, and what is no repeat."""

import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger.data.claims import reasons_of
from pymc_bernegger.data.tables.columns import MissingColumnError
from pymc_bernegger.data.tables.problems import Reason
from tests.data.tables.examples import BURN, LISTING, burn, claims_of, sent, with_rows
from tests.refusals import advice, refusal

COPIES = pd.concat([LISTING, LISTING.iloc[[1, 4]]], ignore_index=True)
PARTS = pd.concat(
    [
        LISTING.assign(Cover="damage", Incurred=LISTING["Incurred"] - 7e5),
        LISTING.assign(Cover="interruption", Incurred=7e5),
    ],
    ignore_index=True,
)


@pytest.fixture(params=["frame", "csv"])
def send(request, tmp_path):
    return lambda table: sent(table, request.param, tmp_path)


def test_repeated_numbers_are_refused_until_they_are_settled(send):
    error = refusal("repeated_claim_numbers", claims_of, send(COPIES))
    number, _, drop, _, ignore = advice(error)
    assert burn(claims_of(send(COPIES), **ignore)) == 2_925_000
    for invalid in ("raise", "drop"):
        with pytest.raises(ValueError, match=r"'Claim No' must not repeat. 2 of 8.*'A2'.*'A5'"):
            claims_of(send(COPIES), **number, invalid=invalid)
    claims = claims_of(send(COPIES), **number, **drop)
    assert (burn(claims), reasons_of(claims)) == (BURN, (Reason.REPEAT,) * 2)
    assert claims.dropped["Claim No"].tolist() == ["A2", "A5"]


def test_rows_that_differ_are_no_copies(send):
    with pytest.raises(ValueError, match="'Incurred' must be the same in rows that have one"):
        claims_of(send(PARTS), id="Claim No", repeats="drop")


def test_parts_are_summed_before_the_threshold_and_the_terms_apply(send):
    claims = claims_of(send(PARTS), id="Claim No", repeats="sum")
    assert burn(claims) == BURN
    assert claims.data[LISTING.columns].to_dict("list") == LISTING.to_dict("list")
    assert claims.data["Cover"].isna().all()
    assert "6 rows added" in repr(claims)
    terms = {"deductible": 5e5, "limit": 5e6, "ground_up": True}
    claims = claims_of(send(PARTS), id="Claim No", repeats="sum", **terms)
    assert claims.amount.tolist() == claims_of(LISTING, **terms).amount.tolist()


def test_parts_may_be_recoveries_and_may_leave_their_terms_blank():
    claims = bg.Claims(
        [5, -1, 7, 2, 1],
        id=["a", "A ", 7, "7", "b"],
        repeats="sum",
        limit=[None, 4, 20, None, None],
        open=["no", "no", "no", "yes", "no"],
    )
    assert (claims.amount.tolist(), claims.limit.tolist()) == ([4, 9, 1], [4, 20, np.inf])
    assert (claims.open.tolist(), claims.index.tolist()) == ([False, True, False], [0, 2, 4])


def test_parts_must_agree():
    with pytest.raises(ValueError, match=r"'mpl' must be the same in all the rows.*row 1 "):
        bg.Claims([1, 2], id=[1, 1], repeats="sum", mpl=[10, 20])


@pytest.mark.parametrize("heading", ["Year", "Date of loss", "Schadendatum", "Date", "UW Yr"])
def test_numbers_that_restart_each_year_are_not_summed(send, heading):
    table = pd.DataFrame({"No": [1, 2, 1], heading: [2020, 2020, 2021], "Incurred": [1, 2, 4]})
    options = {"id": "No", "repeats": "sum", "threshold": 0}
    (ignore,) = advice(refusal("parts_differ", claims_of, send(table), **options))
    assert claims_of(send(table), **options, **ignore).amount.tolist() == [5, 2]
    paid_on = table.rename(columns={heading: "Payment date"})
    assert claims_of(send(paid_on), **options).amount.tolist() == [5, 2]


@pytest.mark.parametrize("heading", ["Year", "Date of loss"])
def test_numbers_that_restart_each_year_need_no_word(send, heading):
    table = LISTING.assign(**{"Claim No": [1, 2, 1, 1, 2, 1]}).rename(columns={"Year": heading})
    assert burn(claims_of(send(table))) == BURN


def test_a_history_under_a_bare_year_is_not_taken_for_numbers_that_restart():
    table = {"Claim No": [1, 1, 2, 1, 2], "Year": [2021, 2022, 2022, 2023, 2023]}
    refusal("repeated_claim_numbers", claims_of, table | {"Incurred": LISTING["Incurred"][:5]})


@pytest.mark.parametrize("bad", [{"Incurred": "tbc"}, {"Incurred": None}])
def test_a_bad_part_takes_its_whole_claim_along(send, bad):
    table = send(with_rows(PARTS, {"Claim No": "A5", "Year": 2022, "Cover": "fees", **bad}))
    with pytest.raises(ValueError, match="1 of 13 rows"):
        claims_of(table, id="Claim No", repeats="sum")
    claims = claims_of(table, id="Claim No", repeats="sum", invalid="drop")
    assert (burn(claims), reasons_of(claims)) == (BURN - 750_000, (Reason.BAD_ROW,) * 3)


@pytest.mark.parametrize("blank", [None, "", "n/a"])
def test_rows_without_a_number_are_never_summed(blank):
    with pytest.raises(ValueError, match=r"'id' must not be missing. 2 of 3"):
        bg.Claims([1, 2, 4], id=["a", blank, blank], repeats="sum", threshold=0)


def test_numbers_in_a_file_are_not_taken_for_figures(tmp_path):
    (path := tmp_path / "claims.csv").write_text("ref;paid\n1.1;5\n1.10;7\n01.1;9\n")
    assert len(bg.read_claims(path, "paid", id="ref", repeats="sum", threshold=0)) == 3


@pytest.mark.parametrize(
    ("heading", "refused"),
    [
        (name, True)
        for name in ("claim_id", "ClaimNumber", "Claim #", "Schadennummer", "N° sinistre", "ID")
    ]
    + [
        (name, False)
        for name in ("Policy No", "IDpol", "Event ID", "Cat loss no", "Claim type", "No of claims")
    ],
)
@pytest.mark.parametrize("numbers", [COPIES["Claim No"], COPIES["Claim No"].str[1].astype(int)])
def test_what_looks_like_a_claims_number(heading, refused, numbers):
    table = COPIES.drop(columns="Claim No").assign(**{heading: numbers})
    for given in (table, table.set_index(heading)):
        if refused:
            *_, ignore = advice(refusal("repeated_claim_numbers", claims_of, given))
        assert len(claims_of(given, **ignore if refused else {})) == 8


def test_a_handful_of_numbers_on_many_rows_are_no_claim_numbers():
    table = bg.datasets.simulate_listing(200).data
    table["ClaimNum"] = np.resize([20081656, 20081656, 20100192, 20080726], 200)
    assert len(claims_of(table, "loss")) == 200


def test_a_column_that_tells_the_rows_apart_settles_it():
    assert len(claims_of(COPIES.assign(**{"Broker claim ref": range(8)}))) == 8
    assert (
        len(claims_of(LISTING.assign(**{"Claim No": ["A1", "tba", "tba", None, None, "A2"]}))) == 6
    )


@pytest.mark.parametrize(
    ("options", "code", "argument", "advised"),
    [
        ({"repeats": "sum"}, "needs_another", "repeats", ["repeats", "id"]),
        ({"valuation": "Year"}, "needs_another", "valuation", ["valuation", "id"]),
        (
            {"missing": "below", "id": "Claim No"},
            "needs_another",
            "missing",
            ["missing", "valuation"],
        ),
        ({"threshold_on": "share"}, "needs_another", "threshold_on", ["threshold_on", "share"]),
        ({"repeats": "add", "id": "Claim No"}, "not_a_choice", "repeats", []),
        ({"repeats": "keep", "id": "Claim No"}, "kept_with_id", "repeats", ["id"]),
        ({"id": 5}, "single_key", "id", []),
    ],
)
def test_arguments_that_mean_nothing_are_refused(options, code, argument, advised):
    error = refusal(code, claims_of, LISTING, **options)
    assert error.argument == argument
    assert [name for option in advice(error) for name in option] == advised


def test_a_wrong_choice_lists_the_right_ones():
    assert '"sum" or "drop"' in refusal("not_a_choice", claims_of, LISTING, repeats="add").rule


def test_a_missing_column_of_claim_numbers_is_named():
    with pytest.raises(MissingColumnError, match="'Ref'") as caught:
        claims_of(LISTING, id="Ref")
    assert caught.value.argument == "id"
