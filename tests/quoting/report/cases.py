"""Quotes that between them have every part of a report, and what is known of their inputs."""

import datetime as dt
import hashlib
import tomllib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

import pymc_bernegger as bg


class Case(NamedTuple):
    """A quote, and what is known of its inputs without it."""

    quote: bg.Quote
    submission: dict
    keys: dict[str, Any]
    years: pd.Index
    claims: pd.DataFrame | None = None  # by their rows, with the report's headings
    count_above: float | None = None
    premiums: pd.DataFrame | None = None
    future: float | None = None
    profile: pd.DataFrame | None = None
    set_aside: Sequence = ()

    @property
    def layers(self):
        return [bg.Layer.parse(each["terms"]) for each in self.submission["layers"]]

    def headings(self, with_terms=False):
        found = []
        for keys, layer in zip(self.submission["layers"], self.layers, strict=True):
            lines = [keys.get("name"), *str(layer).split(", ")[: None if with_terms else 1]]
            found.append("\n".join(filter(None, lines)))
        return found

    @property
    def kept(self):
        """The claims that are not excluded, each with its number of claims."""
        claims = self.claims.assign(count=self.claims.get("Number of claims", 1))
        return claims[claims["Excluded because"] == ""] if "Excluded because" in claims else claims

    @property
    def growth(self):
        """Next year's exposure over each year's."""
        on_level = 1.0 if self.premiums is None else self.future / self.premiums["Premium on level"]
        return pd.Series(on_level, self.years)

    def titled(self, title):
        currency = self.submission.get("currency")
        return f"{title} ({currency})" if currency else title


def sheet_of(path, name):
    """Read one of the example's sheets, with its rows' own numbers."""
    table = pd.read_excel(path, name, engine="openpyxl", header=3)
    return table.set_axis(table.index + 5)


def keys_of(submission):
    """Name every key as the report does."""
    keys = {}
    for key, value in submission.items():
        if key == "layers":
            for n, layer in enumerate(value, 1):
                keys |= {f"[[layers]] {n} {name}": x for name, x in layer.items()}
        elif isinstance(value, dict):
            keys |= {f"[{key}] {name}": x for name, x in value.items()}
        else:
            keys[key] = value
    return {key: "a table in memory" if key.endswith("] file") else x for key, x in keys.items()}


def profile_of(mpl, premium):
    columns = {"Sum insured of one risk": mpl, "Premium": premium, "Loss ratio": 0.6}
    return pd.DataFrame(columns | {"Deductible": 0, "Limit": "unlimited"})


def the_example(quote, example):
    submission, path = tomllib.loads(example.read_text()), example.with_name("submission.xlsx")
    listed, bands = sheet_of(path, "Large losses"), sheet_of(path, "Profile")
    totals = [["Claims", listed.index[-1]], ["Profile", bands.index[-1]]]
    listed, bands = listed.dropna(subset="Date of loss"), bands.dropna()
    dates, sent = listed["Date of loss"], listed["Incurred 30 Sep 2026"]
    trend = bg.trend_factors(dates, 0.04, to="2027-07-01")
    columns = {
        "Claim": listed["Claim No"],
        "Date as sent": dates,
        "Year": dates.dt.year,
        "Amount as sent": sent,
        "Last movement": sent - listed["Incurred 2025"].fillna(0),
        "Trend factor": trend,
        "Amount as if today": sent * trend,
        "Threshold as if today": 1e6 * trend,
    }
    claims, fallen = pd.DataFrame(columns)[sent >= 1e6], listed.loc[sent < 1e6, "Claim No"]
    given = sheet_of(path, "Premium").set_index("Year")["GNPI"][:-1].rename(int)
    changes = submission["premium"]["rate_change"]
    on_level = bg.on_level(given, changes, inflation=0.03, to=2027, basis="earned")
    keys, digest = keys_of(submission), hashlib.sha256(path.read_bytes()).hexdigest()[:16]
    keys |= {key: f"submission.xlsx (SHA-256 {digest})" for key in keys if key.endswith("] file")}
    return Case(
        quote,
        submission,
        keys,
        given.index,
        claims,
        claims["Threshold as if today"].max(),
        pd.DataFrame({"Premium as given": given, "Premium on level": on_level}),
        120e6,
        profile_of((bands["From"].astype(float) + bands["To"]) / 2, bands["Premium"]),
        [
            [*totals[0], "", "a total"],
            *(
                ["Claims", row, number, "below the threshold at the last valuation"]
                for row, number in fallen.items()
            ),
            ["Premium", "2027 (estimate)", "", "not in the past"],
            [*totals[1], "", "a total"],
        ],
    )


def a_rough_one(folder):
    """A forced fit, with what the example lacks.

    Its claims are grouped, shared and have sums insured, and one is excluded. The oldest year's
    listing starts above the first layer, and the claims' columns are too many for one table.
    """
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"UY": np.arange(60) % 6 + 2019, "SI": rng.uniform(4e7, 8e7, 60)})
    # A heap of near-total losses, which the family cannot follow.
    table["Loss"] = np.where(table.index % 7 == 0, 0.9 * table["SI"], rng.uniform(2e6, 2.6e6, 60))
    table = table.assign(N=1 + table.index % 3, No=[f"F-{n}" for n in table.index])
    reason = "The plant has closed"
    submission = {
        "inception": dt.date(2025, 1, 1),
        "claims": {"file": table, "amount": "Loss", "year": "UY", "threshold": 2e6, "id": "No"}
        | {"mpl": "SI", "weight": "N", "share": 0.5, "threshold_on": "whole", "inflation": 0.05}
        | {"exclude": {"F-21": reason}},
        "experience": {"reported": "final", "exposure": "level", "years": list(range(2020, 2025))},
        "model": {"family": "pareto", "force": True, "extrapolate": True},
        "loadings": {"hazard": 1.2, "brokerage": 0.05},
        "layers": [
            {"terms": "1m xs 1.25m"},
            {"terms": "2m xs 2.25m, AAD 3m, 1 @ 50%", "offered": 9e5},
            {"terms": "10m xs 25m", "name": "Top"},
        ],
    }
    with pytest.MonkeyPatch.context() as patch:  # no number of draws is enough, and few are taken
        for module in ("pricing", "report.assumptions", "report.first_screen"):
            patch.setattr(f"pymc_bernegger.quoting.{module}.MOST_ERROR", 0.0)
        patch.setattr("pymc_bernegger.quoting.pricing._MOST_DRAWS", 1000)
        quote = bg.quote(submission)
        quote.to_html(folder / "first.html")  # which settles what the report says
    within = table[table["UY"] >= 2020]
    trend = 1.05 ** (2025 - within["UY"])
    columns = {
        "Claim": within["No"],
        "Year": within["UY"],
        "Amount as sent": within["Loss"],
        "Share": 0.5,
        "Trend factor": trend,
        "Amount as if today": 0.5 * within["Loss"] * trend,
        "Threshold as if today": 1e6 * trend,
        "Sum insured as if today": 0.5 * within["SI"] * trend,
        "Number of claims": within["N"],
        "Excluded because": np.where(within["No"] == "F-21", reason, ""),
    }
    outside = table.index.difference(within.index)
    return Case(
        quote,
        submission,
        keys_of(submission),
        pd.RangeIndex(2020, 2025),
        pd.DataFrame(columns),
        1e6 * 1.05**5,
        set_aside=[
            *(["Claims", row, "", "outside the period"] for row in outside),
            ["Claims", 21, "F-21", f"excluded: {reason}"],
        ],
    )


def with_no_claims(*, loss_free):
    """An exposure rate, perhaps lowered by years of a growing book that had no loss."""
    bands = {"mpl": [1e6, 4e6, 12e6], "premium": [3e6, 1e6, 0.5e6], "loss_ratio": 0.6}
    submission = {
        "inception": dt.date(2027, 1, 1),
        "currency": "CHF",
        "profile": {"file": bands},
        "market": {"curve": "swiss_re:3"},
        "loadings": {"brokerage": 0.1},
        "layers": [{"terms": "3m xs 2m", "offered_rate": 0.1}, {"terms": "5m xs 5m, 1 @ 100%"}],
    }
    years, premiums = pd.RangeIndex(2023, 2027 if loss_free else 2023), None
    if loss_free:
        given = pd.Series([3e6, 3.5e6, 4e6, 4.2e6], years)
        table = {"Year": years, "GNPI": given.to_numpy()}
        submission["premium"] = {"file": table, "future": 4.5e6, "inflation": 0.02}
        submission["premium"]["rate_change"] = {}
        submission["experience"] = {"above": "2m", "reported": "final", "years": list(years)}
        on_level = given * 1.02 ** (2027 - years)
        premiums = pd.DataFrame({"Premium as given": given, "Premium on level": on_level})
    return Case(
        bg.quote(submission),
        submission,
        keys_of(submission),
        years,
        premiums=premiums,
        future=4.5e6,
        profile=profile_of(bands["mpl"], bands["premium"]),
    )
