"""A year of a treaty for every draw, beside the packages aggregate and gemact for one."""

import time
import tracemalloc

import numpy as np

import pymc_bernegger as bg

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


def annual():
    """Yield each case's name, measurement and target, and whether that is met."""
    losses = 10 * np.random.default_rng(1).pareto(3, 500)
    fit = bg.Model(bg.Claims(losses, limit=np.inf), "pareto").fit(random_seed=1, progressbar=False)
    fit.check()  # once for a fit, whatever is priced
    draws = fit.idata["posterior"].sizes["chain"] * fit.idata["posterior"].sizes["draw"]
    theirs = {f.__name__: fastest(lambda f=f: f(3, 10), 10) for f in (by_aggregate, by_gemact)}
    ours = fastest(lambda: bg.rate_annual(CLAIMS, LAYER, fit), 3) / draws
    times = ", ".join(f"{name} {1e3 * t:.3g}" for name, t in {"product": ours, **theirs}.items())
    print(f"  annual, in ms a draw: {times}", flush=True)
    ratio = min(theirs.values()) / ours
    yield "a year of a treaty: time a draw", f"{ratio:,.1f}x", ">= 50x", ratio >= 50

    seconds = fastest(lambda: bg.rate_annual(CLAIMS, PROGRAMME, fit), 1)
    yield f"three layers by {draws:,} draws: time", f"{seconds:.3g} s", "<= 5 s", seconds <= 5
    tracemalloc.start()
    bg.rate_annual(CLAIMS, PROGRAMME, fit)
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    tracemalloc.stop()
    yield f"three layers by {draws:,} draws: memory", f"{peak:.3g} GB", "<= 1 GB", peak <= 1


if __name__ == "__main__":
    for case, measured, target, met in list(annual()):
        print(f"{case:60}{measured:>10}{target:>12}  {'met' if met else 'MISSED'}")
