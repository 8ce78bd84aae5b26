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
RESULT = {}


@contextmanager
def timed(name):
    start = time.perf_counter()
    yield
    RESULT[name] = time.perf_counter() - start


def make_model(kind, n=N, seed=1):
    """Simulate claims like the stand-in's, and describe their model."""
    import numpy as np

    import pymc_bernegger as bg

    if kind in ("mbbefd", "power_exp"):
        return bg.Model(bg.datasets.simulate_property(n, seed), kind, inflated=kind == "power_exp")
    rng = np.random.default_rng(seed)
    if kind == "terms":
        mpl = 10 ** rng.uniform(5, 7, n)
        lower, width = rng.uniform(0.001, 0.1, n), rng.uniform(0.3, 0.9, n)
        z = bg.MBBEFD.curve(b=0.0055, g=51, lower=lower).rvs(random_state=rng)
        paid = mpl * np.minimum(z - lower, width)
        return bg.Model(bg.Claims(paid, deductible=mpl * lower, limit=mpl * width, mpl=mpl))
    x = rng.integers(20, size=n) if kind == "cells" else rng.uniform(0, 20, n)
    z = bg.MBBEFD.curve(b=0.0055, g=1 + 50 * np.exp(0.05 * (x - 10))).rvs(random_state=rng)
    return bg.Model(bg.Claims(z, data={"x": x}), formula="C(x)" if kind == "cells" else "x")


def least_ess(idata, model):
    import arviz as az

    found = az.ess(idata, var_names=list(model.priors))
    return min(float(variable.min()) for variable in found.values())


def product(kind, n=N, again=False):
    with timed("import"):
        import pymc_bernegger  # noqa: F401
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

        import pymc_bernegger  # noqa: F401
    model = make_model(kind, n)
    with timed("fit"), model.pymc:
        # By default PyMC would use only half of the cores.
        options = {"cores": min(4, os.cpu_count()), "compute_convergence_checks": False}
        idata = pm.sample(nuts_sampler="nutpie", **options, **SAMPLER)
    if loo:
        with timed("loo"):
            pm.compute_log_likelihood(idata, model=model.pymc, progressbar=False)
            RESULT["elpd"] = az.loo(idata, pointwise=True).elpd
    RESULT["ess"] = least_ess(idata, model)


def gradient():
    """Time one gradient with a continuous covariate, in nanoseconds a claim."""
    import timeit

    import numpy as np

    from pymc_bernegger.fit import specification_of
    from pymc_bernegger.inference.likelihood import Likelihood
    from pymc_bernegger.inference.log_posterior import LogPosterior

    for n in (N // 10, N, 10 * N):
        spec = specification_of(make_model("continuous", n))
        target, point = LogPosterior.of(spec, Likelihood.of(spec)), np.array([0.4, 5.2, 0.05])
        target(point)
        best = min(timeit.repeat(lambda t=target, p=point: t(p), number=3, repeat=7))
        RESULT[f"{n:,}"] = 1e9 * best / 3 / n


def line_up():
    with timed("import"):
        import pymc_bernegger as bg
    claims = bg.datasets.simulate_property()
    with timed("fit"):
        fits = bg.fit_families(claims, random_seed=1, progressbar=False)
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

    fit = make_model("mbbefd").fit(**SAMPLER)
    mpl = np.geomspace(1e6, 1e8, 100_000)
    profile = {"mpl": mpl, "deductible": 1e4, "premium": mpl / 1000, "loss_ratio": 0.6}
    with timed("rate"):
        bg.rate_profile(profile, [bg.Layer(x, x) for x in (5e6, 1e7, 2e7)], fit, draws=250)


def peak():
    """Give this process's peak resident memory in GB."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


if __name__ == "__main__":
    name, arguments = json.loads(sys.argv[1])
    globals()[name](*arguments)
    print(json.dumps({"peak": peak(), **RESULT}))
