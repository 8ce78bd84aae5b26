"""Listings of claims that are right as they stand: small and large, rounded, tied and titled."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import pymc_bernegger as bg
from pymc_bernegger.data.simulated import Handling, as_listed

RUNS = 500
TITLES = [
    "Large losses above EUR 1 million",
    "Claims in excess of 1,000,000",
    "Fire per risk, 5m xs 5m, as at 31.12.2026",
    "Schäden > 1 Mio. EUR",
    "Losses xs EUR 1 000 000, 2017-2026",
    "All amounts in EUR",
]


def size(rng):
    """Draw a number of claims from 3 to 600, with the small ones as likely as the large."""
    return int(np.exp(rng.uniform(np.log(3), np.log(600))))


def amounts(rng, n, digits=None):
    """Draw losses above 1 million, to the cent or rounded as far as to 100,000."""
    digits = rng.choice([2, 0, -3, -4, -5]) if digits is None else digits
    return (1e6 * (1 + rng.pareto(rng.uniform(1.1, 2.5), n))).round(digits)


def listing(rng):
    """Draw a broker's listing, with some of the columns that such a listing has."""
    n = size(rng)
    dates = pd.Timestamp("2017") + pd.to_timedelta(np.sort(rng.integers(3652, size=n)), "D")
    incurred = amounts(rng, n)
    reserve = (incurred * rng.random(n) * (rng.random(n) < 0.4)).round()
    table = pd.DataFrame({"Year": dates.year, "Incurred": incurred})
    afresh = table.groupby("Year").cumcount() + 1
    others = [
        {"Claim No": [f"F-{i}" for i in range(n)]},
        {"No": afresh},
        {"Date of loss": dates},
        {"Paid": incurred - reserve, "Reserve": reserve},
        {"Currency": "EUR"},
        {"Policy No": rng.integers(1000, 1000 + n, n)},
        {"Cover": rng.choice(["PD", "BI", "PD/BI"], n)},
        {"Coverage code": rng.choice([10, 20], n)},
        {"Share": 1.0},
        {"Limit reached": rng.integers(2, size=n)},
    ]
    for columns in others:
        table = table.assign(**columns) if rng.random() < 0.4 else table
    return table


def bare_list(rng):
    values = amounts(rng, size(rng))
    bg.Claims(np.sort(values) if rng.random() < 0.5 else values, threshold=1e6)


def heaped(rng):
    n = size(rng)
    fixed = rng.choice([1204.0, 1128.12, 1172.0], n)
    values = np.where(rng.random(n) < 0.4, fixed, rng.lognormal(7, 1.2, n).round(2))
    bg.Claims(values, threshold=0)


def at_limits(rng):
    n = size(rng)
    limit = rng.choice([1.5e6, 2e6, 5e6], n)
    bg.Claims(np.minimum(amounts(rng, n), limit), limit=limit, threshold=1e6)


def resampled(rng):
    n = 10 + size(rng)
    bg.Claims(rng.choice(amounts(rng, n), n), threshold=1e6)


def table(rng):
    bg.Claims("Incurred", threshold=1e6, data=listing(rng))


def from_file(rng, frame, title):
    with TemporaryDirectory() as folder:
        path = Path(folder, "claims.csv")
        path.write_text(f'"{title}"\n\n{frame.to_csv(index=False)}', "utf-8")
        claims = bg.read_claims(path, "Incurred", threshold=1e6)
    if not 1e6 <= claims.amount.min() < 1e9:
        raise AssertionError(f"The unit of {title!r} was misread.")


def titled(rng):
    from_file(rng, listing(rng), rng.choice(TITLES))


def in_thousands(rng):
    frame = listing(rng).drop(columns=["Paid", "Reserve"], errors="ignore")
    frame["Incurred"] = (frame["Incurred"] / 1000).round()
    from_file(rng, frame, f"{rng.choice(TITLES[:-1])} ({rng.choice(['EUR 000', 'TEUR'])})")


def shares(rng):
    n = 5 + size(rng)
    share = np.where(rng.random(n) < rng.random(), 1, rng.choice([0.1, 0.25, 0.5, 0.8], n))
    bg.Claims(amounts(rng, n, 0), threshold=1e6, share=share)


def parts(rng):
    frame = listing(rng).drop(columns=["Paid", "Reserve"], errors="ignore")
    frame["Claim No"] = range(len(frame))
    fees = frame.sample(frac=0.5, random_state=rng).assign(Incurred=25_000.0)
    rows = pd.concat([frame, fees], ignore_index=True).sort_values("Claim No")
    bg.Claims("Incurred", id="Claim No", repeats="sum", threshold=1e6, data=rows)


def history(rng):
    """List claims only while they are above the threshold, under low or high first reserves."""
    n, years = 40 * (2 + size(rng) // 10), np.arange(2020, 2027)
    occurred, final = rng.uniform(2020, 2027, n), 3e5 * (1 + rng.pareto(1.5, n))
    handling = Handling(reserve=rng.uniform(0.6, 1.1))
    values = as_listed(handling.incurred(final, occurred, years + 1.0, rng), 1e6)
    claim, when = np.nonzero(values >= 1e6)
    if len(claim):
        rows = {"No": claim, "Year": occurred[claim].astype(int), "As at": years[when]}
        rows["Incurred"] = values[claim, when]
        bg.Claims("Incurred", id="No", valuation="As at", missing="below", threshold=1e6, data=rows)


def paid_and_open(rng):
    frame = listing(rng).drop(columns=["Paid", "Reserve"], errors="ignore")
    is_open = rng.random(len(frame)) < 0.3
    frame = frame.assign(Paid=frame["Incurred"], Reserve=1e5 * is_open, Open=is_open)
    bg.Claims("Paid", open="Open", threshold=1e6, data=frame.drop(columns="Incurred"))


def simulators(rng):
    bg.datasets.simulate_listing(size(rng), rng)
    bg.datasets.simulate_book(size(rng), rng)
    bg.datasets.simulate_property(size(rng), rng)
    bg.datasets.simulate_history(int(rng.integers(3, 30)), rng)


CASES = {
    "a list of amounts": bare_list,
    "amounts with heaps": heaped,
    "amounts at their limits": at_limits,
    "resampled amounts": resampled,
    "a broker's table": table,
    "a file with a title": titled,
    "a file in thousands": in_thousands,
    "shares, listed by the whole loss": shares,
    "claims in parts": parts,
    "a history whose claims fall away": history,
    "paid amounts of open claims": paid_and_open,
    "the simulators": simulators,
}
