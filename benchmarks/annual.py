"""A year of a treaty for every draw: beside two other packages, the fit, and a quieter year."""

import time
import tracemalloc

import numpy as np
from targets import at_least, at_most

import pymc_bernegger as bg
from pymc_bernegger.data.simulated import simulate_book, simulate_listing

CLAIMS, STEP, LOG2 = 10, 10 / 256, 12  # a grid on which both packages reach 1e-5
LAYER = bg.Layer(10, 10, aggregate_deductible=5, reinstatements=[1.0, 0.5])
PROGRAMME = [LAYER, bg.Layer(20, 20, reinstatements=[1, 1]), bg.Layer(40, 60, reinstatements=[1])]


def by_gemact(alpha, scale):
    """Give `LAYER`'s expected loss, initial premium and standard deviation for Lomax claims."""
    import gemact
    import twiggy

    twiggy.emitters.clear()  # it logs every call
    layer = gemact.Layer(
        cover=10, deductible=10, aggr_deductible=5, n_reinst=2, reinst_percentage=np.array([1, 0.5])
    )
    shape = {"c": 1 / alpha, "scale": scale / alpha, "loc": 0}
    model = gemact.LossModel(
        frequency=gemact.Frequency(dist="poisson", par={"mu": CLAIMS}),
        severity=gemact.Severity(dist="genpareto", par=shape),
        policystructure=gemact.PolicyStructure(layers=layer),
        aggr_loss_dist_method="fft",
        sev_discr_method="localmoments",
        n_sev_discr_nodes=257,
        sev_discr_step=STEP,
        n_aggr_dist_nodes=2**LOG2,
    )
    return model.mean(), model.pure_premium_dist[0], model.std()


def by_aggregate(alpha, scale):
    """Give the same, applying the annual terms to the package's distribution of the total."""
    from aggregate import build

    program = f"agg Year {CLAIMS} claims 10 xs 10 sev {scale} * lomax {alpha} ! poisson"
    year = build(program, bs=STEP, log2=LOG2)
    chance, excess = year.agg_density, year.xs - 5
    paid = excess.clip(0, 30)
    mean, restored = chance @ paid, chance @ (excess.clip(0, 10) + 0.5 * (excess - 10).clip(0, 10))
    return mean, mean / (1 + restored / 10), np.sqrt(chance @ (paid - mean) ** 2)


def fastest(function, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def fitted(claims, family):
    return bg.Model(claims, family).fit(random_seed=1, progressbar=False)


def beside_the_fit(name, claims, frequency, terms, target):
    """Time three layers with reinstatements against a warm spline fit of their claims."""
    layers, fit = [bg.Layer.parse(each) for each in terms], fitted(claims, "spline")
    fit.check()  # once for a fit, whatever is priced
    fitting = fastest(lambda: fitted(claims, "spline"), 3)
    pricing = fastest(lambda: bg.rate_annual(frequency, layers, fit), 3)
    print(f"  {name}, in s: fit {fitting:.3g}, three layers {pricing:.3g}", flush=True)
    return at_most(f"three layers over the spline fit: {name}", pricing / fitting, target, "x")


def busy_years(fit):
    """Time a layer's quantiles at many claims a year against those at 100."""
    seconds = {
        count: fastest(lambda count=count: bg.rate_annual(count, bg.Layer(10, 10), fit), 5)
        for count in (100, 10_000)
    }
    ratio = seconds[10_000] / seconds[100]
    return at_most("quantiles at 10,000 claims a year over 100", ratio, 3, "x")


def beside_other_packages(fit):
    draws = fit.idata["posterior"].sizes["chain"] * fit.idata["posterior"].sizes["draw"]
    theirs = {f.__name__: fastest(lambda f=f: f(3, 10), 10) for f in (by_aggregate, by_gemact)}
    ours = fastest(lambda: bg.rate_annual(CLAIMS, LAYER, fit), 3) / draws
    times = ", ".join(f"{name} {1e3 * t:.3g}" for name, t in {"product": ours, **theirs}.items())
    print(f"  annual, in ms a draw: {times}", flush=True)
    yield at_least("a year of a treaty: time a draw", min(theirs.values()) / ours, 50)

    seconds = fastest(lambda: bg.rate_annual(CLAIMS, PROGRAMME, fit), 1)
    yield at_most(f"three layers by {draws:,} draws: time", seconds, 5, " s")
    tracemalloc.start()
    bg.rate_annual(CLAIMS, PROGRAMME, fit)
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    yield at_most(f"three layers by {draws:,} draws: memory", peak, 1, " GB")


def annual():
    """Yield each case's name, measurement and target, and whether that is met."""
    listing = simulate_listing(120)
    terms = ["3m xs 2m, 2 @ 100%", "5m xs 5m, 2 @ 100%", "15m xs 10m, 1 @ 100%"]
    yield beside_the_fit("a listing", listing, bg.Experience(listing, "year"), terms, 3)
    terms = ["750k xs 250k, 2 @ 100%", "2m xs 1m, 2 @ 100%", "7m xs 3m, 1 @ 100%"]
    yield beside_the_fit("a varied mpl", simulate_book(100), 20, terms, 3)
    fit = fitted(bg.Claims(10 * np.random.default_rng(1).pareto(3, 500), limit=np.inf), "pareto")
    fit.check()
    yield busy_years(fit)
    yield from beside_other_packages(fit)


if __name__ == "__main__":
    for case, measured, target, met in list(annual()):
        print(f"{case:60}{measured:>10}{target:>12}  {'met' if met else 'MISSED'}")
