"""Excluding claims by their numbers, and looking up what the listing said of each claim."""

import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg
from pymc_bernegger.data.claims import history_of, sent_of
from tests.refusals import refusal

LISTING = pd.DataFrame(
    {
        "No": ["F-1041", "F-1042", "F-1043", "F-1044"],
        "Before": [150.0, 9000.0, np.nan, 400.0],
        "Now": [170.0, 9500.0, 260.0, 310.0],
    }
)
TERMS = {"amount": {2024: "Before", 2025: "Now"}, "id": "No", "threshold": 100}


def test_an_excluded_claim_leaves_the_fit_and_the_history_as_if_it_were_never_listed(tmp_path):
    exclude = {" f-1042": "The plant has closed"}
    LISTING.to_csv(tmp_path / "claims.csv", index=False)
    expected = bg.Claims(**TERMS, data=LISTING.drop(1))
    for claims in (
        bg.Claims(**TERMS, data=LISTING, exclude=exclude),
        bg.read_claims(tmp_path / "claims.csv", **TERMS, exclude=exclude),
    ):
        np.testing.assert_array_equal(claims.z, expected.z)
        np.testing.assert_array_equal(history_of(claims).amounts, history_of(expected).amounts)
        assert claims.dropped.to_numpy().tolist() == [
            ["F-1042", 9000, 9500, "excluded: The plant has closed"]
        ]
        assert [some.reason for some in claims.set_aside] == ["excluded"]


def test_every_part_of_a_claim_goes_and_a_whole_number_may_be_text():
    parts = {"id": [7, 8, 7, 9], "amount": [100, 200, 300, 400], "threshold": 50, "repeats": "sum"}
    claims = bg.Claims(**parts, exclude={"7": "Fraud"})
    assert claims.amount.tolist() == [200, 400]
    assert claims.dropped["amount"].tolist() == [100, 300]


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("unknown_claim", {"exclude": {"F-1042": "Closed", "F-1402": "Closed"}}),
        ("no_reason", {"exclude": ["F-1042"]}),
        ("no_reason", {"exclude": {"F-1042": " "}}),
        ("needs_another", {"exclude": {"F-1042": "Closed"}, "id": None}),
    ],
)
def test_an_exclusion_needs_a_known_number_and_a_reason(code, options):
    assert refusal(code, bg.Claims, **TERMS | options, data=LISTING).argument == "exclude"


def test_the_amounts_as_sent_are_before_the_trend_and_the_limit():
    claims = bg.Claims(**TERMS, data=LISTING, trend=[1.3, 1.2, 1.1, 1], limit=5000, cap=True)
    sent = sent_of(claims.take([1, 2, 3]))[["amount", "previous", "trend", "share"]]
    assert sent.to_numpy().tolist() == [[9500, 9000, 1.2, 1], [260, 0, 1.1, 1], [310, 400, 1, 1]]
    assert sent_of(bg.Claims("Now", data=LISTING, threshold=100))["previous"].isna().all()
