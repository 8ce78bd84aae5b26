"""Right profiles in their usual layouts, alone and beside the claims of their own books."""

from functools import partial

import numpy as np
import pandas as pd

import pymc_bernegger as bg
from pymc_bernegger.modelling.contracts.profile import require_same_book

RUNS = 500


def risks_of(rng):
    """Simulate a book with log-normal sums insured up to its capacity, and rates by size."""
    capacity = 10 ** rng.uniform(6.7, 8.5)
    median = capacity / 10 ** rng.uniform(1.2, 2.5)
    mpl = rng.lognormal(np.log(median), rng.uniform(1, 1.6), int(10 ** rng.uniform(2.7, 4.3)))
    mpl = mpl[mpl < capacity]
    rate = 10 ** rng.uniform(-3.4, -2.3) * (mpl / median) ** rng.uniform(-0.35, 0.1)
    premium = mpl * rate * rng.lognormal(0, 0.5, len(mpl))
    return pd.DataFrame({"mpl": mpl.round(-3) + 1e3, "premium": premium.round() + 1})


def bands_of(risks, rng):
    """Group risks in 3 to 12 bands, of which the top one spans a factor of 1.5 to 5."""
    top = 1e6 * np.ceil(risks["mpl"].max() / 1e6)
    last = top / rng.uniform(1.5, 5)
    starts = np.geomspace(min(risks["mpl"].median(), last / 3), last, rng.integers(2, 12)).round(-3)
    edges = np.r_[0, starts, top]
    rows = risks.groupby(np.searchsorted(edges, risks["mpl"]) - 1)
    bands = rows.agg(Risks=("mpl", "size"), total=("mpl", "sum"), premium=("premium", "sum"))
    bands = bands.assign(From=edges[bands.index], To=edges[bands.index + 1])
    return bands.assign(mpl=(bands["total"] / bands["Risks"]).round()).reset_index(drop=True)


def profile_of(layout, risks, rng):
    """Read a book's profile in one of the layouts."""
    read = partial(bg.Profile, loss_ratio=0.6, totals=[])
    if layout == "a row for each risk":
        return read(risks)
    bands = bands_of(risks, rng)
    if layout == "averages":
        return read(bands[["mpl", "premium"]])
    if layout == "averages with counts":
        return read(bands[["Risks", "mpl", "premium"]])
    if layout == "totals with counts":
        table = bands[["Risks", "total", "premium"]].rename(columns={"total": "Sum insured"})
        return read(table, mpl="Sum insured", count="Risks")
    if layout == "bands in words":
        worded = [f"{low + 1:,.0f} - {high:,.0f}" for low, high in bands[["From", "To"]].to_numpy()]
        return read(bands[["Risks", "mpl", "premium"]].assign(Band=worded))
    return read(bands[["From", "To", "Risks", "premium"]], lower="From", upper="To")


def alone(layout, rng):
    """Read a profile."""
    profile_of(layout, risks_of(rng), rng)


def with_claims(layout, rng):
    """Hold a profile against ten years of its book's large claims, which half the time are trended.

    Past risks were as large in today's money, or else were so in their own year's money.
    """
    risks = risks_of(rng)
    profile, curve = profile_of(layout, risks, rng), bg.SwissRe.curve(c=rng.uniform(2, 4.5))
    mpl, threshold = risks["mpl"].to_numpy(), risks["mpl"].max() / rng.uniform(10, 50)
    above = curve.sf(np.minimum(threshold / mpl, 1)) * (mpl > 1.01 * threshold)
    chance, count = risks["premium"].to_numpy() / mpl * above, int(10 ** rng.uniform(0.7, 2.5))
    rows = rng.choice(len(mpl), count, p=chance / chance.sum())
    loss = np.maximum(mpl[rows] * curve.ppf(1 - above[rows] * rng.random(count)), threshold)
    trend = rng.choice([1, rng.uniform(1.02, 1.06)]) ** rng.integers(1, 11, count)
    past = trend if rng.random() < 0.5 else 1
    claims = bg.Claims(
        loss / past,
        threshold=threshold / past,
        mpl=mpl[rows] / past if rng.random() < 0.5 else None,
        trend=trend,
        repeats="keep",
        totals=[],
        force=True,
    )
    require_same_book(profile, claims)


LAYOUTS = (
    "a row for each risk",
    "averages",
    "averages with counts",
    "totals with counts",
    "bands in words",
    "bounds",
)
CASES = {layout: partial(alone, layout) for layout in LAYOUTS} | {
    f"{layout}, with claims": partial(with_claims, layout)
    for layout in ("a row for each risk", "averages", "bounds")
}
