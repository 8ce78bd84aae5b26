"""Simulated books of policies."""

import numpy as np
import pandas as pd


def book(curve, n, rng):
    """Ground-up losses under mixed terms. Some fall below their deductible."""
    mpl = np.exp(rng.uniform(np.log(1e5), np.log(1e7), n))
    deductible = mpl * rng.uniform(0.001, 0.05, n) * (rng.uniform(size=n) < 0.8)
    limit = np.where(rng.uniform(size=n) < 0.7, mpl * rng.uniform(0.1, 0.6, n), np.nan)
    loss = mpl * curve.rvs(n, random_state=rng)
    return pd.DataFrame({"loss": loss, "deductible": deductible, "limit": limit, "mpl": mpl})
