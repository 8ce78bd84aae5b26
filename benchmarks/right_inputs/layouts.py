"""Listings and profiles in brokers' layouts, each read with the arguments that it needs.

Some are plain listings that only resemble a layout, such as one with a column of statuses.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

import pymc_bernegger as bg
from pymc_bernegger.data.simulated import Handling
from right_inputs.listings import listing, size

RUNS = 300
YEARS = np.arange(2019, 2027)


def in_parts(rng):
    """Draw a listing whose incurred amounts have their paid and outstanding parts beside them."""
    frame = listing(rng).drop(columns=["Paid", "Reserve"], errors="ignore")
    is_open = rng.random(len(frame)) < rng.random()
    reserve = (frame["Incurred"] * rng.choice([0.2, 0.5, 1], len(frame)) * is_open).round(-3)
    reserve = reserve.clip(upper=frame["Incurred"])
    return frame.assign(Paid=frame["Incurred"] - reserve, Outstanding=reserve.where(is_open))


def require_whole(claims, frame):
    if not np.allclose(claims.amount, frame["Incurred"]):
        raise AssertionError("The claims were misread.")


def two_columns(rng):
    frame = in_parts(rng)
    table = frame if rng.random() < 0.5 else frame.drop(columns="Incurred")
    require_whole(bg.Claims(["Paid", "Outstanding"], threshold=1e6, data=table), frame)


def three_columns(rng):
    frame = in_parts(rng).rename(columns={"Paid": "Indemnity", "Outstanding": "Reserve"})
    frame["Expenses"] = rng.choice([0, 5e3, 2e4], len(frame))
    bg.Claims(["Indemnity", "Reserve", "Expenses"], threshold=1e6, data=frame)


def in_rows(rng, frame, parts):
    frame = frame.assign(**{"Claim No": [f"F-{i}" for i in range(len(frame))]})
    own = frame.drop(columns=["Paid", "Outstanding", "Incurred"])
    rows = own.loc[own.index.repeat(len(parts))].reset_index(drop=True).astype(object)
    if rng.random() < 0.5:
        rows.iloc[rows.index % len(parts) > 0] = None
    return rows.assign(Basis=parts * len(frame), Amount=frame[parts].to_numpy().ravel())


def three_rows(rng):
    rows = in_rows(rng, frame := in_parts(rng), ["Paid", "Outstanding", "Incurred"])
    require_whole(bg.Claims("Amount", where={"Basis": "Incurred"}, threshold=1e6, data=rows), frame)


def two_rows(rng):
    rows = in_rows(rng, frame := in_parts(rng), ["Paid", "Outstanding"])
    require_whole(
        bg.Claims("Amount", id="Claim No", repeats="sum", threshold=1e6, data=rows), frame
    )


def statuses(rng):
    frame = listing(rng)
    words = [["Paid", "Outstanding"], ["Paid", "Incurred"], ["Paid", "Reserved", "Total loss"]]
    frame["Status"] = rng.choice(words[rng.integers(len(words))], len(frame))
    bg.Claims("Incurred", threshold=1e6, data=frame)


def one_line(rng):
    frame = listing(rng)
    frame["Line"] = ["Fire", *rng.choice(["Fire", "Motor", None], len(frame) - 1)]
    claims = bg.Claims("Incurred", where={"Line": "Fire"}, threshold=1e6, data=frame)
    require_whole(claims, frame[frame["Line"] == "Fire"])


def triangle(rng):
    """Lay out by age the claims that were ever large, under low or high first reserves."""
    n = 40 * (2 + size(rng) // 10)
    occurred, final = rng.uniform(2019, 2027, n), 3e5 * (1 + rng.pareto(1.5, n))
    values = Handling(reserve=rng.uniform(0.6, 1.1)).incurred(final, occurred, YEARS + 1.0, rng)
    years, large = occurred.astype(int), np.nan_to_num(values).max(axis=1) >= 1e6
    by_date = np.where(years[:, None] > YEARS, np.nan, values)
    by_age = pd.DataFrame(map(np.roll, by_date, YEARS[0] - years))
    table = by_age.rename(columns=lambda age: f"Dev {age + 1}").assign(UY=years)[large]
    amount = {12 * (age + 1): f"Dev {age + 1}" for age in by_age}
    if (values[:, -1] >= 1e6).any():
        bg.Claims(amount, ages_from="UY", threshold=1e6, data=table)


def part_year(rng):
    """Value a listing within its last year, whose premium is the whole year's."""
    month, premium = rng.integers(3, 12), 1e8 * np.exp(np.cumsum(rng.normal(0.03, 0.06, 9)))
    times = rng.uniform(2019, 2026 + month / 12, 20 + size(rng))
    table = {"Year": times.astype(int), "Incurred": 1e6 * (1 + rng.pareto(1.8, len(times)))}
    claims = bg.Claims("Incurred", valuation=f"2026-{month:02}", threshold=1e6, data=table)
    exposure = dict(zip(YEARS, premium, strict=False))
    bg.Experience(claims, "Year", exposure=exposure, future=premium[-1], years=YEARS)


def bands(rng):
    tops = np.cumprod(rng.choice([2, 2.5, 4, 5], rng.integers(2, 7))) * rng.choice([1e5, 5e5, 1e6])
    styles = ["{0:,.0f} - {1:,.0f}", "{2:g}-{3:g}m", "EUR {2:g}m to EUR {3:g}m", "up to {1:.0f}"]
    style = rng.choice(styles)
    texts = [style.format(a + 1, b, a / 1e6, b / 1e6) for a, b in pairwise([0, *tops])]
    table = {"Band": [*texts, f"over {tops[-1]:,.0f}"]}
    table["Premium"] = (1e7 * rng.dirichlet(np.full(len(tops) + 1, 2))).round(-3) + 1e3
    profile = bg.Profile(table, band="Band", mpl=2 * tops[-1], loss_ratio=0.6)
    if not np.allclose(profile.band_top[:-1], tops):
        raise AssertionError("The bands were misread.")


CASES = {
    "paid and outstanding in two columns": two_columns,
    "three parts": three_columns,
    "three rows a claim": three_rows,
    "two rows a claim": two_rows,
    "a column of statuses": statuses,
    "one line of several": one_line,
    "a triangle by age": triangle,
    "a part year": part_year,
    "bands as text": bands,
}
