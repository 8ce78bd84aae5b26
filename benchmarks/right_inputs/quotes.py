"""Whole submissions, through every check that a quote makes before it fits."""

import numpy as np
import pandas as pd
from scipy.stats import norm

import pymc_bernegger as bg
from pymc_bernegger.quoting.submission.inputs import read_inputs
from pymc_bernegger.quoting.submission.source import Submission

RUNS = 300
TREATY_YEAR = 2027
BOUNDS = np.array([0, 1, 2, 5, 10, 20, 40]) * 1e6
PREMIUM_SHARES = np.array([0.45, 0.2, 0.15, 0.1, 0.06, 0.04])


def check(submission):
    read_inputs(Submission.load({"inception": f"{TREATY_YEAR}-01-01", **submission}))


def a_period(rng):
    """Give 5 to 15 years, which end with the year before the treaty's or the one before that."""
    end = TREATY_YEAR - rng.integers(2)
    return np.arange(end - rng.integers(5, 16), end)


def listing(rng, years, a_year, inflation):
    """Simulate Pareto claims above a threshold that is fixed in each year's own money."""
    alpha, trend = rng.uniform(1.2, 2.5), (1 + inflation) ** (TREATY_YEAR - years)
    year = np.repeat(years, rng.poisson(a_year * trend**-alpha))
    table = pd.DataFrame({"Year": year, "Incurred": 1e6 * (1 + rng.pareto(alpha, len(year)))})
    keys = {"amount": "Incurred", "year": "Year", "threshold": "1m", "inflation": inflation}
    return {"file": table.round(), **keys}


def premiums(rng, years):
    """Give a growing book's section, its volumes against next year's, and next year's premium."""
    future, growth = 10 ** rng.uniform(7.5, 9), rng.uniform(-0.05, 0.15)
    volume = (1 + growth) ** (years - TREATY_YEAR)
    table = pd.DataFrame({"Year": years, "GNPI": future * volume * 1.03 ** (years - TREATY_YEAR)})
    return {"file": table, "inflation": 0.03, "rate_change": {}, "future": future}, volume


def tower(rng):
    start = rng.choice([3, 5, 10, 20])
    return [f"{start}m xs {start}m, 2 @ 100%", f"{3 * start}m xs {2 * start}m, 1 @ 100%"]


def a_level_book(rng):
    claims = listing(rng, a_period(rng), rng.uniform(6, 40), rng.uniform(0, 0.05))
    experience = {"reported": "final", "exposure": "level"}
    check({"claims": claims, "experience": experience, "layers": tower(rng)})


def a_sparse_book_with_its_years(rng):
    years = np.arange(TREATY_YEAR - 15, TREATY_YEAR)
    experience = {"reported": "final", "exposure": "level", "years": years.tolist()}
    claims = listing(rng, years, rng.uniform(0.7, 2), 0.0)
    check({"claims": claims, "experience": experience, "layers": tower(rng)})


def a_book_with_premiums(rng):
    years = a_period(rng)
    premium, volume = premiums(rng, years)
    claims = listing(rng, years, rng.uniform(6, 40) * volume, rng.uniform(0, 0.05))
    basis = str(rng.choice(["losses_occurring", "risks_attaching"]))
    rest = {"basis": basis, "experience": {"reported": "final"}, "layers": tower(rng)}
    check({"claims": claims, "premium": premium, **rest})


def an_older_or_gross_profile(rng):
    """Give a profile up to two years old, whose premium is from 15% lower to 30% higher."""
    years = a_period(rng)
    premium, volume = premiums(rng, years)
    total = np.r_[premium["file"]["GNPI"], premium["future"]][-rng.integers(1, 4)]
    bands = {"From": BOUNDS[:-1], "To": BOUNDS[1:]}
    bands["Premium"] = total * rng.uniform(0.85, 1.3) * PREMIUM_SHARES
    profile = {"file": bands, "lower": "From", "upper": "To", "loss_ratio": 0.6}
    per_premium = bg.rate_profile(
        bg.Profile(bands, lower="From", upper="To", loss_ratio=0.6),
        bg.Layer(1e6, 1e6),
        bg.SwissRe.curve(c=3),
    )["claim_count"].item() / sum(bands["Premium"])
    claims = listing(rng, years, max(per_premium * premium["future"], 4) * volume, 0.02)
    claims["file"] = claims["file"].query("Incurred < 35e6")
    rest = {"experience": {"reported": "final"}, "market": {"curve": "swiss_re:3"}}
    check({"claims": claims, "premium": premium, "profile": profile, "layers": tower(rng), **rest})


def every_claim_from_the_ground_up(rng):
    """Quote a layer that a claim reaches from twice a year to once in twenty years."""
    years, a_year, sigma = a_period(rng), rng.integers(50, 500), rng.uniform(1.2, 2.2)
    year = np.repeat(years, rng.poisson(a_year, len(years)))
    table = pd.DataFrame({"Year": year, "Incurred": rng.lognormal(8, sigma, len(year)).round(2)})
    start = round(np.exp(8 + sigma * norm.isf(rng.uniform(0.05, 2) / a_year)), -3)
    claims = {"file": table, "amount": "Incurred", "year": "Year", "threshold": 0, "inflation": 0}
    experience = {"reported": "final", "exposure": "level"}
    check({"claims": claims, "experience": experience, "layers": [bg.Layer(start, start)]})


CASES = {
    "a level book": a_level_book,
    "a sparse book, with its years": a_sparse_book_with_its_years,
    "a book with premiums": a_book_with_premiums,
    "an older or gross profile": an_older_or_gross_profile,
    "every claim from the ground up": every_claim_from_the_ground_up,
}
