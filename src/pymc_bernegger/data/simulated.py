"""Simulated claims to try the package on, whose true curves are known.

`Handling` simulates how an insurer reports, reserves and closes claims, which gives each final loss
a history of amounts.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from pymc_bernegger._base.arguments import as_real, is_real
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.claims import MAX_ROWS, Claims


def simulate_property(n: int = 126_026, seed: int | np.random.Generator | None = 1) -> Claims:
    """Simulate a stand-in for the paper's property claims, which are private.

    The claims follow the paper's best fit: a log-normal (mu -0.947, sigma 0.563) above a
    deductible of 0.11, censored at 1. The log-normal family wins on them by construction.

    Parameters
    ----------
    n : int, default 126,026
        The number of claims; by default as many as the paper has.
    seed : int or numpy.random.Generator, default 1
        The source of randomness.

    Returns
    -------
    Claims
        Simulated claims, already normalised.

    Examples
    --------
    >>> round(float(simulate_property().z.mean()), 3)
    0.339
    """
    loss, deductible = stats.lognorm(s=0.563, scale=np.exp(-0.947)), 0.11
    uniform = np.random.default_rng(seed).uniform(size=_size(n))
    z = np.minimum(loss.isf(uniform * loss.sf(deductible)) - deductible, 1)
    return Claims(pd.Series(z, name="simulated", copy=False))


def simulate_book(n: int = 3_000, seed: int | np.random.Generator | None = 1) -> Claims:
    """Simulate a book of fire claims in money, in which small risks burn more fully than large.

    No one curve of loss / mpl fits it. The hazard of the loss y is ``alpha / (y + 2,000)``, with
    ``alpha = 0.6 * ((y + 2,000) / 10,000) ** 0.12 * (mpl / 1,000,000) ** -0.07``, times 1.1 for
    steel and 0.9 for timber.

    Parameters
    ----------
    n : int, default 3,000
        The number of claims.
    seed : int or numpy.random.Generator, default 1
        The source of randomness.

    Returns
    -------
    Claims
        Their ``data`` has the columns ``paid``, ``deductible``, ``limit`` (blank for none),
        ``mpl`` (100,000 to 50 million) and ``building``.

    Examples
    --------
    >>> list(simulate_book(100).data.columns)
    ['paid', 'deductible', 'limit', 'mpl', 'building']
    """
    n, rng = _size(n), np.random.default_rng(seed)
    mpl = np.round(1e5 * 500 ** rng.beta(1.3, 1.6, n), -4)
    kind = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    deductible = rng.choice([0.0, 1e3, 2.5e3], n, p=[0.4, 0.4, 0.2]) * np.where(mpl > 5e6, 4, 1)
    limit = mpl * rng.choice([np.nan, 0.5, 0.25], n, p=[0.6, 0.25, 0.15])
    level = 0.6 * (mpl / 1e6) ** -0.07 * np.array([1.0, 1.1, 0.9])[kind]
    # The cumulative hazard, from the deductible up, is linear in this power of the loss.
    power = ((deductible + 2e3) / 1e4) ** 0.12 + 0.12 * rng.exponential(size=n) / level
    loss = np.minimum(1e4 * power ** (1 / 0.12) - 2e3, mpl)
    paid = np.fmin(np.ceil(100 * (loss - deductible)) / 100, limit)
    terms = {"deductible": deductible, "limit": limit, "mpl": mpl}
    table = {"paid": paid, **terms, "building": np.array(["masonry", "steel", "timber"])[kind]}
    return Claims("paid", deductible="deductible", limit="limit", mpl="mpl", data=table)


def simulate_rating_book(n: int = 3_000, seed: int | np.random.Generator | None = 1) -> Claims:
    """Simulate paid claims under deductibles and limits, with covariates that multiply the loss.

    The whole loss is log-normal with a sigma of 1. Its median is 4,000, times these:

    - 1 for masonry, 0.7 for steel and 1.6 for timber;
    - ``exp(((age - 40) / 60) ** 2)``, so that new and old buildings cost the most;
    - a factor for each of 20 regions. Their logs are evenly spaced quantiles of a normal
      distribution with a standard deviation of 0.25, in the order of the regions' names.

    The truth is the same for every seed, so another seed gives new claims of the same book.

    Parameters
    ----------
    n : int, default 3,000
        The number of claims. Each is a loss that exceeded its deductible.
    seed : int or numpy.random.Generator, default 1
        The source of randomness.

    Returns
    -------
    Claims
        Their ``data`` has the columns ``paid``, ``deductible`` (500 to 2,500), ``limit`` (25,000
        to 100,000), ``building``, ``age`` (0 to 100), ``region``, and the whole loss's
        ``true_median``.

    Examples
    --------
    >>> list(simulate_rating_book(100).data.columns)
    ['paid', 'deductible', 'limit', 'building', 'age', 'region', 'true_median']
    """
    n, rng, regions = _size(n), np.random.default_rng(seed), 20
    kind = rng.choice(3, n, p=[0.5, 0.3, 0.2])
    age = np.round(100 * rng.beta(1.5, 2, n))
    region = rng.integers(regions, size=n)
    deductible = rng.choice([500.0, 1_000.0, 2_500.0], n, p=[0.4, 0.4, 0.2])
    limit = rng.choice([25e3, 50e3, 100e3], n, p=[0.3, 0.4, 0.3])
    log_factor = ((age - 40) / 60) ** 2 + stats.norm.ppf((region + 0.5) / regions, scale=0.25)
    median = 4_000 * np.array([1.0, 0.7, 1.6])[kind] * np.exp(log_factor)
    law = stats.lognorm(s=1, scale=median)
    loss = law.isf(rng.uniform(size=n) * law.sf(deductible))
    table = {
        "paid": np.minimum(np.ceil(100 * (loss - deductible)) / 100, limit),
        "deductible": deductible,
        "limit": limit,
        "building": np.array(["masonry", "steel", "timber"])[kind],
        "age": age,
        "region": np.array([f"R{number + 1:02}" for number in range(regions)])[region],
        "true_median": median,
    }
    return Claims("paid", deductible="deductible", limit="limit", data=table)


def simulate_listing(n: int = 600, seed: int | np.random.Generator | None = 1) -> Claims:
    """Simulate a listing of large losses, with a threshold, no limit, trend and open claims.

    It covers 2010 to 2024, with constant exposure, and lists what reached 1 million in the money
    of its year. Inflation is 4% a year. In the money of 2024 the losses are Pareto with index 1.8:
    ``P(loss > x) = (x / 1,000,000) ** -1.8``. An open claim stands at an amount that was drawn
    apart from its final one, and recent years have the most.

    Parameters
    ----------
    n : int, default 600
        The number of claims.
    seed : int or numpy.random.Generator, default 1
        The source of randomness.

    Returns
    -------
    Claims
        Their ``data`` has the columns ``year``, ``loss``, ``open`` and ``trend``.

    Examples
    --------
    >>> claims = simulate_listing()
    >>> claims.origin, bool(claims.unlimited.all())
    (1000000.0, True)
    """
    n, rng = _size(n), np.random.default_rng(seed)
    alpha, threshold = 1.8, 1e6
    listed = 1.04 ** (-alpha * np.arange(15))  # an old year's threshold is higher in today's money
    age = np.sort(rng.choice(15, n, p=listed / listed.sum()))[::-1]
    odds_open = 0.8 * 0.6**age
    final, so_far = rng.exponential(size=(2, n)) / alpha
    so_far /= odds_open
    table = {
        "year": 2024 - age,
        "loss": np.round(threshold * np.exp(np.minimum(final, so_far))),
        "open": so_far < final,
        "trend": 1.04**age,
    }
    return Claims("loss", threshold=threshold, open="open", trend="trend", data=table)


def simulate_history(
    n: int = 25,
    seed: int | np.random.Generator | None = 1,
    *,
    delay: float = 0.6,
    reserve: float = 0.7,
) -> Claims:
    """Simulate a listing of large losses at ten yearly valuations, as a reinsurer is sent it.

    It covers 2017 to 2026, with constant exposure, and shows a claim from the valuation at which it
    reaches 1 million. Inflation is 4% a year. In the money of 2027 the final losses are Pareto with
    index 1.8. Claims are reported late, start from a reserve that may be too low or too high, and
    close after two years on average. So some rise through the threshold, and some fall below it.

    Parameters
    ----------
    n : int, default 25
        The yearly number of final losses above 1 million in the money of 2027.
    seed : int or numpy.random.Generator, default 1
        The source of randomness.
    delay : float, default 0.6
        The mean time from a loss to its report, in years.
    reserve : float, default 0.7
        A typical first estimate, as a share of the final amount.

    Returns
    -------
    Claims
        At the last valuation, with their history. Their ``data`` has the columns ``claim``,
        ``date``, ``trend``, and ``"2017"`` to ``"2026"``.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> shares = bg.Experience(simulate_history(), "date").development["reported"]
    >>> bool(shares[2026] < shares[2024] < 1)
    True
    """
    delay, reserve = as_real("delay", delay), as_real("reserve", reserve)
    if not (0 <= delay <= 20 and 0.1 <= reserve <= 3):
        rule = f"delay must lie from 0 to 20 and reserve from 0.1 to 3, not {delay} and {reserve}."
        raise InputError("reserve" if 0 <= delay <= 20 else "delay", rule)
    rng, years, alpha, threshold = np.random.default_rng(seed), np.arange(2017, 2027), 1.8, 1e6
    # A smaller final loss is all but never reserved above the threshold.
    least = threshold / (4 * max(reserve, 1))
    count = _size(rng.poisson(_size(n) * len(years) * (threshold / least) ** alpha))
    occurred = np.sort(rng.uniform(years[0], years[-1] + 1, count))
    trend = 1.04 ** (2027.5 - occurred)
    final = least * (1 + rng.pareto(alpha, count)) / trend
    amounts = as_listed(
        Handling(delay, reserve=reserve).incurred(final, occurred, years + 1.0, rng), threshold
    )
    listed = ~np.isnan(amounts[:, -1])
    table = pd.DataFrame(
        {
            "claim": np.arange(listed.sum()) + 1,
            "date": dates_at(occurred[listed]),
            "trend": trend[listed],
            **dict(zip(map(str, years), amounts[listed].T, strict=True)),
        }
    )
    valuations = {int(year): str(year) for year in years}
    return Claims(valuations, threshold=threshold, trend="trend", id="claim", data=table)


@dataclass(frozen=True, eq=False)
class Handling:
    """How an insurer's view of a claim moves toward its final amount.

    A claim is reported after an exponential `delay`, and closed after a further time with the mean
    `settling`, both in years. Its first estimate is `reserve` times the final amount, with a
    log-normal error whose standard deviation is `noise`. The log of the whole error then falls
    evenly, to nothing when the claim closes. Each value may be one for every claim.
    """

    delay: np.ndarray | float = 0.6
    settling: np.ndarray | float = 2.0
    reserve: np.ndarray | float = 0.7
    noise: np.ndarray | float = 0.4

    def incurred(
        self, final: np.ndarray, occurred: np.ndarray, valued: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Give each claim's amount at each time `valued`, or 0 if it is not yet reported."""
        count = len(final)
        reported = occurred + rng.exponential(self.delay, count)
        duration = rng.gamma(2, np.divide(self.settling, 2), count)
        error = np.log(self.reserve) + rng.normal(0, self.noise, count)
        since = valued - reported[:, None]
        left = np.clip(1 - since / duration[:, None], 0, 1)
        return np.where(since >= 0, final[:, None] * np.exp(error[:, None] * left), 0.0)


def as_listed(incurred: np.ndarray, threshold: float) -> np.ndarray:
    """Show each claim in whole units, from the valuation at which it reaches the threshold."""
    incurred = incurred.round()
    return np.where(np.logical_or.accumulate(incurred >= threshold, axis=1), incurred, np.nan)


def dates_at(times: np.ndarray) -> pd.DatetimeIndex:
    """Give the day on which each time, in years, falls."""
    years = np.floor(times).astype(int)
    starts = pd.to_datetime(pd.Series(years).astype(str), format="%Y")
    return pd.DatetimeIndex(starts + pd.to_timedelta(np.floor(365 * (times - years)), unit="D"))


def _size(n: int) -> int:
    if not (is_real(n) and 1 <= float(n) <= MAX_ROWS and int(n) == n):
        raise InputError("n", f"n must be an integer from 1 to {MAX_ROWS:,}, not {n!r}.")
    return int(n)
