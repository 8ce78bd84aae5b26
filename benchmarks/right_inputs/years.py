"""Listings that cover their years, with right premiums, histories, inflation and rate changes."""

from functools import partial

import numpy as np
import pandas as pd

import pymc_bernegger as bg
from pymc_bernegger.data.simulated import Handling, as_listed, dates_at

RUNS = 500


def _book(rng, rates, contagion):
    """Give a growing book's premiums, and the year of each of its claims."""
    years = np.arange(2027 - rng.integers(4, 16), 2027)
    premium = pd.Series(1e8 * (1 + rng.uniform(-0.03, 0.1)) ** (years - 2027.0), years).round()
    rate = np.exp(rng.uniform(*np.log(rates)))
    levels = rng.gamma(1 / contagion, contagion, len(years)) if contagion else 1.0
    return premium, np.repeat(years, rng.poisson(rate * premium / 1e8 * levels))


def listing(rng, rates, contagion=0.0, *, dated=True, level=False, summer=False, young=False):
    """Price a listing whose yearly number of claims lies in a range of `rates`."""
    premium, year = _book(rng, rates, contagion)
    time = year + (rng.beta(6, 6, len(year)) if summer else rng.uniform(size=len(year)))
    reported = {2025: 0.8, 2026: 0.4} if young else {}
    trend = (1 + rng.uniform(0, 0.06)) ** (2027.5 - (time if dated else year + 0.5))
    loss = 1e6 * (1 + rng.pareto(1.8, len(year))) / trend
    is_listed = (loss >= 1e6) & (rng.uniform(size=len(year)) < [reported.get(y, 1) for y in year])
    if not is_listed.any():
        return
    table = pd.DataFrame({"when": dates_at(time) if dated else year, "loss": loss, "trend": trend})
    claims = bg.Claims("loss", threshold=1e6, trend="trend", data=table[is_listed])
    volumes = {} if level else {"exposure": premium, "future": 1e8}
    first = year[is_listed].min() if level else 0
    shares = {year: share for year, share in reported.items() if year >= first}
    bg.Experience(claims, "when", reported=shares, **volumes)


def history(rng, rates, apart=1, **handling):
    """Develop a history that keeps its fallen claims."""
    premium, year = _book(rng, 10 * np.array(rates), rng.choice([0, 0.05]))
    occurred = year + rng.uniform(size=len(year))
    final = 1e6 * 0.1 ** (1 / 1.8) * (1 + rng.pareto(1.8, len(year)))
    valued = premium.index[::-apart][::-1].to_numpy()
    amounts = as_listed(Handling(**handling).incurred(final, occurred, valued + 1.0, rng), 1e6)
    if not (amounts[:, -1] >= 1e6).any():
        return
    table = pd.DataFrame(amounts, columns=valued.astype(str)).assign(date=dates_at(occurred))
    columns = {int(year): str(year) for year in valued}
    claims = bg.Claims(columns, threshold=1e6, data=table[~np.isnan(amounts[:, -1])])
    bg.Experience(claims, "date", exposure=premium, future=1e8)


def _rates(rng):
    """Give some years of inflation, which stays high or low for a while."""
    years = np.arange(2028 - rng.integers(5, 21), 2028)
    mean, rates = rng.uniform(0.02, 0.07), [0.0]
    for shock in rng.normal(0, 0.012, len(years)):
        rates.append(0.6 * rates[-1] + shock)
    return pd.Series(mean + np.array(rates[1:]), years).round(3)


def inflation(rng, written):
    """Trend by inflation that is `written` in some way, from its yearly rates."""
    figures = written(_rates(rng))
    bg.trend_factors(list(figures.index), figures, to=2027)


def _index(rates, base=100, at=0, decimals=1):
    index = (1 + rates).cumprod()
    return (base * index / index.iloc[at]).round(decimals)


def rate_changes(rng, scale):
    """Read changes under a heading in per cent, as fractions or as numbers of per cent."""
    years = np.arange(2027 - rng.integers(5, 13), 2027)
    changes = rng.normal(0.02, 0.05, len(years)).round(3)
    bg.on_level(dict.fromkeys(years, 1e8), {"Year": years, "Rate change %": scale * changes})


CASES = {
    "0.5 to 3 claims a year": partial(listing, rates=(0.5, 3)),
    "3 to 15 a year": partial(listing, rates=(3, 15)),
    "15 to 200 a year": partial(listing, rates=(15, 200)),
    "2 to 60 a year, by year alone": partial(listing, rates=(2, 60), dated=False),
    "2 to 60 a year, without premiums": partial(listing, rates=(2, 60), level=True),
    "2 to 60 a year, contagion 0.05": partial(listing, rates=(2, 60), contagion=0.05),
    "2 to 60 a year, contagion 0.2": partial(listing, rates=(2, 60), contagion=0.2),
    "2 to 60 a year, mostly in summer": partial(listing, rates=(2, 60), summer=True),
    "2 to 60 a year, with shares reported": partial(listing, rates=(2, 60), young=True),
    "a history of late reports": partial(history, rates=(2, 40), delay=1.0, reserve=1.0, noise=0.2),
    "a history of low reserves": partial(history, rates=(2, 40)),
    "a history of high reserves": partial(history, rates=(2, 40), delay=0.3, reserve=1.4),
    "valuations two years apart": partial(history, rates=(2, 40), apart=2),
    "rates of inflation": partial(inflation, written=lambda rates: rates),
    "an index from 100": partial(inflation, written=_index),
    "an index up to 100": partial(inflation, written=partial(_index, at=-1)),
    "an index on an old base": partial(inflation, written=lambda x: 104.3 * (1 + x).cumprod()),
    "an index from 1": partial(inflation, written=partial(_index, base=1, decimals=3)),
    "chained rates": partial(inflation, written=lambda rates: (1 + rates).cumprod()),
    "rate changes as fractions": partial(rate_changes, scale=1),
    "rate changes in per cent": partial(rate_changes, scale=100),
}
