"""Fits of a family that is right for its claims, each put to the gate that every price passes.

A short fit may rightly get the note that its effective draws are few.
"""

import numpy as np

import pymc_bernegger as bg
from pymc_bernegger.modelling.fit import posterior_of
from pymc_bernegger.modelling.soundness import require_sound

RUNS = 100


def listing(count, rng):
    return bg.Claims(1e6 * (1 + rng.pareto(rng.uniform(1.2, 2.5), count)), threshold=1e6)


def limited(count, rng):
    limit = rng.choice([1e5, 1e6, 5e6], count)
    return bg.Claims(np.minimum(rng.lognormal(10, 1.5, count), limit), limit=limit)


def risks(count, rng):
    mpl, lower = rng.lognormal(13, 1.5, count), rng.uniform(0, 0.005, count)
    z = bg.SwissRe.curve(c=rng.uniform(2, 4.5), lower=lower).rvs(random_state=rng)
    return bg.Claims((z - lower) * mpl, deductible=lower * mpl, mpl=mpl)


def cedants(count, rng):
    cedant = rng.integers(4, size=count)
    amount = 1e6 * (1 + rng.lognormal(0, 0.4, 4)[cedant] * rng.pareto(1.8, count))
    return bg.Claims(amount, threshold=1e6, data={"cedant": cedant})


def case(simulate, count, family="spline", draws=1000, **options):
    def priced(rng):
        model = bg.Model(simulate(count, rng), family, **options)
        require_sound(posterior_of(model.fit(draws, random_seed=rng, progressbar=False)), False)

    return priced


CASES = {
    "a listing of 20": case(listing, 20),
    "a listing of 120": case(listing, 120),
    "a listing with a market": case(listing, 40, market=bg.Market.pareto(1.8)),
    "200 claims with limits": case(limited, 200),
    "300 risks": case(risks, 300),
    "60 risks, MBBEFD": case(risks, 60, "mbbefd"),
    "four cedants, Pareto": case(cedants, 100, "pareto", formula="(1 | cedant)"),
    "200 draws": case(listing, 120, draws=200),
    "200 draws, Pareto": case(listing, 120, "pareto", draws=200),
    "100 draws": case(listing, 120, draws=100),
    "100 draws, Pareto": case(listing, 120, "pareto", draws=100),
}
