"""Exponential losses under a gamma prior, for which every predictive density has a closed form."""

import numpy as np

import pymc_bernegger as bg

SHAPE, RATE = 2.0, 1e5  # of the prior on the losses' rate, in money


def fit_of(claims, **options):
    prior = bg.Prior("Gamma", alpha=SHAPE, beta=RATE / claims.span[0])
    model = bg.Model(claims, "exponential", priors={"lam": prior})
    return model.fit(random_seed=1, progressbar=False, **options)


def mixed_claims(n=60):
    """Claims with their own deductibles, thresholds, limits and weights, of which some are open."""
    rng = np.random.default_rng(1)
    table = {
        "deductible": rng.choice([0, 1e4, 5e4], n),
        "threshold": rng.choice([0, 2e4], n),
        "limit": rng.choice([8e4, 1.5e5, 3e5, np.inf], n),
        "weight": rng.integers(1, 4, n),
        "open": rng.uniform(size=n) < 0.2,
    }
    paid = np.minimum(table["threshold"] + rng.exponential(1e5, n), table["limit"])
    return bg.Claims(paid, **table, data={"year": 2020 + np.arange(n) % 4})


def chance_of_passing(claims, start, above):
    """The product-limit estimate, one settled amount at a time."""
    able, chance = claims.limit >= above, 1.0
    for amount in np.unique(claims.amount[able & ~claims.open]):
        if start <= amount < above:
            ending = able & ~claims.open & (claims.amount == amount)
            going_on = able & (claims.threshold <= amount) & (claims.amount > amount)
            chance *= claims.weight[going_on].sum() / claims.weight[going_on | ending].sum()
    return chance


def exact_scores(claims, above=0, folds=None):
    """Score each single claim in money, without its fold or else without itself."""
    rows = np.repeat(np.arange(len(claims)), claims.weight)
    folds = np.arange(len(rows)) if folds is None else np.asarray(folds)
    excess, ended = (claims.amount - claims.threshold)[rows], ~claims.censored[rows]
    scores = np.zeros(len(rows))
    for i, row in enumerate(rows):
        others = folds != folds[i]
        shape, rate = SHAPE + ended[others].sum(), RATE + excess[others].sum()
        if claims.amount[row] >= above:
            scores[i] = -shape * np.log1p(excess[i] / rate)
            scores[i] += np.log(shape / (rate + excess[i])) if ended[i] else 0
        elif claims.limit[row] >= above:
            log_beyond = -shape * np.log1p((above - claims.threshold[row]) / rate)
            chance = chance_of_passing(claims, claims.amount[row], above) if claims.open[row] else 0
            scores[i] = chance * log_beyond + (1 - chance) * np.log(-np.expm1(log_beyond))
    return scores
