"""The claims as if today add up to the burning cost, and an exclusion saves what it should."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_bernegger as bg
from pymc_bernegger.quoting.as_if import AsIf
from pymc_bernegger.quoting.sensitivities import PUT_BACK
from pymc_bernegger.quoting.submission.inputs import read_inputs
from pymc_bernegger.quoting.submission.source import Submission


@pytest.fixture
def listing(treaty):
    table = pd.read_excel(treaty["claims"]["file"], "Large losses", engine="openpyxl", header=3)
    return table.dropna(subset="Date of loss").set_index("Claim No")


def test_each_claim_goes_from_the_listing_to_each_layer(treaty, listing):
    as_if = AsIf.of(read_inputs(Submission.load(treaty)))
    claims = as_if.claims
    sent = listing.loc[claims["number"]]
    assert_allclose(claims["as_sent"], sent["Incurred 30 Sep 2026"])
    assert_allclose(
        claims["last_movement"], sent["Incurred 30 Sep 2026"] - sent["Incurred 2025"].fillna(0)
    )
    years_to_go = (pd.Timestamp("2027-07-01") - sent["Date of loss"]).dt.days / 365.25
    assert_allclose(claims["trend"], 1.04**years_to_go, rtol=5e-4)  # a few days
    assert_allclose(claims["amount"], claims["as_sent"] * claims["trend"])
    assert claims["year"].tolist() == sent["Date of loss"].dt.year.tolist()
    assert_allclose(as_if.losses.iloc[:, 1], (claims["amount"] - 5e6).clip(0, 5e6))


def test_the_burning_cost_adds_up_from_the_claims_that_are_not_excluded(treaty, listing):
    largest = listing["Incurred 30 Sep 2026"].idxmax()
    treaty["claims"] |= {"exclude": {largest: "The plant has closed"}, "share": 0.9}
    # The oldest years' listing starts above this layer, so they are left out.
    treaty["layers"].append({"terms": "1m xs 1.1m, AAD 3m, 2 @ 100%"})
    inputs = read_inputs(Submission.load(treaty))
    as_if = AsIf.of(inputs)
    claims, years = as_if.claims, as_if.years
    assert claims.loc[claims["excluded"] != "", ["number", "excluded"]].to_numpy().tolist() == [
        [largest, "The plant has closed"]
    ]
    assert_allclose(claims["amount"], claims["as_sent"] * claims["trend"] * claims["share"])
    thresholds = claims.groupby("year")["threshold"].max().reindex(years.index)
    thresholds = thresholds.interpolate(limit_direction="both")  # for a year without claims
    for layer in inputs.layers:
        counted = as_if.losses[str(layer)] * claims["weight"] * (claims["excluded"] == "")
        losses = counted.groupby(claims["year"]).sum().reindex(years.index, fill_value=0)
        steps, complete = as_if.by_year[str(layer)], thresholds <= layer.attachment
        for total, name in ((losses, "cost"), (losses + steps["to_come"], "developed_cost")):
            cost = (total * years["scale"] - layer.aggregate_deductible).clip(0, layer.annual_limit)
            assert_allclose(steps[name], cost.where(complete))
            assert np.average(cost[complete], weights=years["exposure"][complete]) == pytest.approx(
                inputs.listing.cost(layer, developed=name != "cost"), rel=1e-12
            )
    assert 0 < complete.sum() < len(complete)


def test_an_exclusion_saves_the_difference_between_two_quotes(small):
    table = small["claims"]["file"].assign(No=[f"C{n}" for n in range(80)])
    small["claims"] |= {"file": table, "id": "No"}
    exclude = dict.fromkeys(table.nlargest(2, "loss")["No"], "No longer written")
    whole = bg.quote(small).table
    found = bg.quote(small | {"claims": small["claims"] | {"exclude": exclude}})
    assert len(found.fit.claims) == 78
    (put_back,) = [each for each in found._sensitivities if each.change == PUT_BACK]
    assert_allclose(put_back.burning_cost, whole["burning_cost"])
    error = np.hypot(whole["premium_mcse"], found.table["premium_mcse"]).item()
    assert_allclose(put_back.premium, whole["premium"], atol=4 * error)
    assert_allclose(put_back.expected_loss, whole["expected_loss"], atol=4 * error)
    assert put_back.premium > found.table["premium"].item() + 8 * error


def test_a_year_whose_only_claim_is_excluded_still_counts():
    table = {"No": list("abcd"), "year": [2020, 2021, 2022, 2023], "loss": [9e6, 3e6, 2e6, 4e6]}
    claims = bg.Claims("loss", threshold=1e6, id="No", exclude={"a": "Sold"}, data=table)
    costs = bg.Experience(claims, "year").burning_cost(bg.Layer(1e6, 9e6)).iloc[:, 0]
    assert costs.to_dict() == {2020: 0, 2021: 2e6, 2022: 1e6, 2023: 3e6}
