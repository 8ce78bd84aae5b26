"""The measurements of the speed benchmark. Each runs in a process of its own and prints JSON.

Imports are inside the functions, because the time to import is part of what is measured.
"""

import json
import os
import resource
import sys
import time
from contextlib import contextmanager

N = 126_026
SAMPLER = {"draws": 1000, "tune": 500, "chains": 4, "random_seed": 1, "progressbar": False}
# By default PyMC would use only half of the cores.
PLAIN = {
    "nuts_sampler": "nutpie",
    "cores": min(4, os.cpu_count()),
    "compute_convergence_checks": False,
}
FORMULAS = {
    "cells": "C(cell)",
    "continuous": "x",
    "five terms": "x + a + b + c + d",
    "other terms": "x + a * d + b",
}
LINES = "a + b + c + d + kind + legal"
RATING = {
    "smooths": ("spline", "s(a) + s(b) + s(c) + s(d) + kind + legal"),
    "lines": ("lognormal", LINES),
}
RESULT = {}


@contextmanager
def timed(name):
    start = time.perf_counter()
    yield
    RESULT[name] = time.perf_counter() - start


def load_package():
    """Import the package, and the parts that it would load only when a model is first made."""
    import pymc_bernegger as bg

    bg.Model, bg.datasets  # noqa: B018
    return bg


def regression_table(kind, n, seed=1):
    """Simulate MBBEFD claims by inversion, with covariates that move the density at 0."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.uniform(0, 20, n), "cell": rng.integers(20, size=n)})
    log_k = 0.38 + 0.05 * (table["cell" if kind == "cells" else "x"] - 10)
    for name, levels in zip("abcd", (6, 5, 4, 2) if "terms" in kind else (), strict=False):
        codes = rng.integers(levels, size=n)
        table[name], log_k = np.array(list("UVWXYZ"))[codes], log_k + 0.1 * codes
    u = rng.uniform(size=n)
    return table.assign(z=np.minimum(np.log1p(5.2 * u / (1 - u) * np.exp(-log_k)) / 5.2, 1))


def rating_table(n, seed=1):
    """Simulate unlimited log-normal claims with four numbers, two of them bent, and two factors."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "a": rng.uniform(0, 100, n).round(1),
            "b": rng.integers(1, 6, n),
            "c": rng.gamma(2, 3, n).round(),
            "d": rng.integers(120, size=n),
            "kind": rng.choice(list("TUVWXYZ"), n, p=[0.6, 0.15, 0.1, 0.06, 0.04, 0.03, 0.02]),
            "legal": rng.choice(["no", "yes"], n),
        }
    )
    mu = 8 + np.sqrt(table["a"]) / 4 + table["b"] / 5 - np.log1p(table["c"]) / 5 + table["d"] / 500
    mu += 0.5 * table["kind"].isin(["U", "X"]) + 0.4 * (table["legal"] == "yes")
    return table.assign(paid=rng.lognormal(mu, 1.1))


def rating_claims(n, seed):
    import pymc_bernegger as bg

    return bg.Claims("paid", threshold=0, data=rating_table(n, seed))


def make_model(kind, n=N, seed=1):
    """Simulate claims like the stand-in's, and describe their model."""
    import numpy as np

    import pymc_bernegger as bg

    if kind in ("mbbefd", "power_exp"):
        return bg.Model(bg.datasets.simulate_property(n, seed), kind, inflated=kind == "power_exp")
    if kind == "spline":
        return bg.Model(bg.datasets.simulate_property(n, seed), kind)
    if kind.endswith(" on a book"):
        return bg.Model(bg.datasets.simulate_book(n, seed), kind.split()[0])
    if kind.endswith(" on a listing"):
        losses = 1e6 * (1 + np.random.default_rng(seed).pareto(1.8, n))
        market = bg.Market.pareto(1.8) if "market" in kind else None
        return bg.Model(bg.Claims(losses, threshold=1e6), kind.split()[0], market=market)
    if kind == "fire":
        formula = "log(SumInsured) + (1 | BuildType)"
        return bg.Model(bg.datasets.load_claims("beaonre"), "lognormal", formula=formula)
    if kind in RATING:
        return bg.Model(rating_claims(n, seed), *RATING[kind][:1], formula=RATING[kind][1])
    if kind in FORMULAS:
        table = regression_table(kind, n, seed)
        return bg.Model(bg.Claims("z", data=table), "mbbefd", formula=FORMULAS[kind])
    rng = np.random.default_rng(seed)
    if kind == "terms":
        mpl = 10 ** rng.uniform(5, 7, n)
        lower, width = rng.uniform(0.001, 0.1, n), rng.uniform(0.3, 0.9, n)
        z = bg.MBBEFD.curve(b=0.0055, g=51, lower=lower).rvs(random_state=rng)
        paid = mpl * np.minimum(z - lower, width)
        return bg.Model(
            bg.Claims(paid, deductible=mpl * lower, limit=mpl * width, mpl=mpl), "mbbefd"
        )
    raise ValueError(kind)


def least_ess(idata, model):
    import arviz as az

    found = az.ess(idata, var_names=list(model.priors))
    return min(float(variable.min()) for variable in found.values())


def product(kind, n=N, again=False):
    with timed("import"):
        load_package()
    model = make_model(kind, n)
    with timed("fit"):
        fit = model.fit(**SAMPLER)
    with timed("loo"):
        RESULT["elpd"] = fit.loo().elpd
    RESULT["ess"] = least_ess(fit.idata, model)
    RESULT["nodes"] = int(fit.attempts["nodes"].iloc[-1])
    RESULT["attempts"] = len(fit.attempts)
    RESULT["peak"] = peak()
    if again:  # nothing is left to compile, and the median of five steadies a short time
        times = []
        for seed in range(2, 7):
            model = make_model(kind, n, seed)
            with timed("second fit"):
                fit = model.fit(**SAMPLER)
            with timed("second loo"):
                fit.loo()
            times.append((RESULT["second fit"], RESULT["second loo"]))
        RESULT["second fit"], RESULT["second loo"] = (
            sorted(t)[2] for t in zip(*times, strict=True)
        )


def plain(kind, n=N, loo=True):
    with timed("import"):
        import arviz as az
        import pymc as pm

        load_package()
    model = make_model(kind, n)
    with timed("fit"), model.pymc:
        idata = pm.sample(**PLAIN, **SAMPLER)
    if loo:
        with timed("loo"):
            pm.compute_log_likelihood(idata, model=model.pymc, progressbar=False)
            RESULT["elpd"] = az.loo(idata, pointwise=True).elpd
    RESULT["ess"] = least_ess(idata, model)


def formulas(n):
    """Fit one formula, and then another in the same process."""
    product("five terms", n)
    model = make_model("other terms", n)
    with timed("second"):
        model.fit(**SAMPLER).loo()


def by_hand(kinds, n):
    """Do what a user would without the package: a PyMC model with a design matrix."""
    with timed("import"):
        import arviz as az
        import formulaic
        import numpy as np
        import pymc as pm

    def logp(z, log_k, t):
        log_s = -pm.math.log1p(pm.math.exp(log_k) * pm.math.expm1(t * z) / t)
        return pm.math.switch(z < 1, log_k + t * z + 2 * log_s, log_s)

    for kind, prefix in zip(kinds, ("", "second "), strict=False):
        table = regression_table(kind, n)
        matrix = np.asarray(formulaic.model_matrix(FORMULAS[kind], table))[:, 1:]
        scale = np.where(np.isin(matrix, (0, 1)).all(axis=0), 1, matrix.std(axis=0))
        with timed(f"{prefix}fit"), pm.Model() as model:
            shift = (matrix - matrix.mean(axis=0)) @ pm.Normal("coef", 0, 2 / scale)
            log_k = pm.StudentT("log_k", nu=5, mu=3, sigma=3) + shift
            t = pm.StudentT("t", nu=5, mu=0, sigma=6)
            pm.CustomDist("z", log_k, t, logp=logp, observed=table["z"])
            idata = pm.sample(**PLAIN, **SAMPLER, initvals={"t": 1.0})  # at 0 it divides by 0
        with timed(f"{prefix}loo"):
            pm.compute_log_likelihood(idata, model=model, progressbar=False)
            RESULT[f"{prefix}elpd"] = az.loo(idata, pointwise=True).elpd


def rating(n):
    """Fit the rating model with every default, and score it."""
    with timed("import"):
        load_package()
    with timed("fit"):
        fit = make_model("smooths", n).fit(random_seed=1, progressbar=False)
    with timed("loo"):
        RESULT["elpd"] = fit.loo(money=True).elpd
    RESULT["ess"] = fit.diagnose().ess_bulk


def lognormal_by_hand(n):
    """Fit straight lines with PyMC's own log-normal, on columns that are standardised."""
    with timed("import"):
        import arviz as az
        import formulaic
        import numpy as np
        import pymc as pm

    table = rating_table(n)
    matrix = np.asarray(formulaic.model_matrix(LINES, table))[:, 1:]
    matrix = (matrix - matrix.mean(axis=0)) / matrix.std(axis=0)
    with timed("fit"), pm.Model() as model:
        mu = pm.Normal("mu", 10, 3) + matrix @ pm.Normal("coef", shape=matrix.shape[1])
        pm.LogNormal("paid", mu, pm.HalfNormal("sigma", 2), observed=table["paid"])
        idata = pm.sample(**PLAIN, **SAMPLER)
    with timed("loo"):
        pm.compute_log_likelihood(idata, model=model, progressbar=False)
        RESULT["elpd"] = az.loo(idata, pointwise=True).elpd


def search(n):
    """Time a log-normal regression's search for its start, within a fit that compiles nothing."""
    from pymc_bernegger.modelling.inference import sampling

    make_model("lines", 300).fit(random_seed=1, progressbar=False)
    model, prepare = make_model("lines", n), sampling.prepare
    sampling.prepare = timed("search")(prepare)
    with timed("whole"):
        model.fit(random_seed=1, progressbar=False)


def check(kind):
    fit = make_model(kind).fit(**SAMPLER)
    with timed("check"):
        fit.check()


def line_up():
    with timed("import"):
        bg = load_package()
        from pymc_bernegger.modelling.comparison.batch import LINE_UP
    claims = bg.datasets.simulate_property()
    with timed("fit"):
        fits = bg.fit_families(
            claims, [n for n in LINE_UP if n != "spline"], random_seed=1, progressbar=False
        )
    with timed("loo"):
        RESULT["converged"] = int(bg.compare(fits)["converged"].sum())


def fixed_curve():
    """Count the compilations in importing the package and rating a profile."""
    from numba.core import event
    from pytensor.compile.maker import FunctionMaker

    graphs, create = [], FunctionMaker.create
    FunctionMaker.create = lambda *args, **kwargs: graphs.append(1) or create(*args, **kwargs)
    with event.install_recorder("numba:compile") as recorder:
        import pymc_bernegger as bg

        profile = {"mpl": [8e6, 2e7], "premium": [6e4, 1e5], "loss_ratio": 0.6}
        with timed("rate"):
            bg.rate_profile(profile, bg.Layer(attachment=5e6, limit=5e6), bg.SwissRe.curve(c=3))
    RESULT["compilations"] = len(graphs) + len(recorder.buffer)


def large_profile():
    import numpy as np

    import pymc_bernegger as bg

    fit = bg.Model(bg.Claims(make_model("continuous").claims.z), "mbbefd").fit(**SAMPLER)
    mpl = np.geomspace(1e6, 1e8, 100_000)
    profile = {"mpl": mpl, "deductible": 1e4, "premium": mpl / 1000, "loss_ratio": 0.6}
    with timed("rate"):
        layers = [bg.Layer(x, x) for x in (5e6, 1e7, 2e7)]
        bg.rate_profile(profile, layers, fit, draws=250, force=True)  # only its time matters


def peak():
    """Give this process's peak resident memory in GB."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


if __name__ == "__main__":
    name, arguments = json.loads(sys.argv[1])
    globals()[name](*arguments)
    print(json.dumps({"peak": peak(), **RESULT}))
