"""Time every call on the API page with its default arguments, and list the worst ratios first.

There are four kinds of claims, each at a usual size and at ten times that. Each call is set against
the warm fit of the default model to the same claims, so a ratio above 1 marks a call that takes
longer than the fit. A call that makes several fits is timed for each of them. The check is timed by
itself, since a fit makes it once for all prices. The commands start a process, so `quote.py` sets
them against importing PyMC.
"""

import argparse
import tempfile
import time
import warnings
from functools import cached_property, partial
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pymc_bernegger as bg

FOR_EACH = ", for each fit"  # ends the name of a call that gives its number of fits
QUIET = {"random_seed": 1, "progressbar": False}
LISTING, BOOK, RATING, BOTH = KINDS = ("listing", "varied mpl", "rating", "rating by mpl")
FORMULAS = {RATING: "building + s(age) + (1 | region)", BOTH: "building + s(log(mpl))"}
SIMULATORS = {
    LISTING: partial(bg.datasets.simulate_listing, 200),
    BOOK: partial(bg.datasets.simulate_book, 1000),
    RATING: partial(bg.datasets.simulate_rating_book, 3000),
}
TERMS = {
    LISTING: {"threshold": 1e6, "open": "open", "trend": "trend"},
    BOOK: {"deductible": "deductible", "limit": "limit", "mpl": "mpl"},
    RATING: {"deductible": "deductible", "limit": "limit"},
}
LAYERS = {
    LISTING: ("3m xs 2m, 2 @ 100%", "5m xs 5m, 2 @ 100%", "15m xs 10m, 1 @ 100%"),
    BOOK: ("750k xs 250k, 2 @ 100%", "2m xs 1m, 2 @ 100%", "7m xs 3m, 1 @ 100%"),
    RATING: ("10k xs 10k, 2 @ 100%", "30k xs 20k, 2 @ 100%", "50k xs 50k, 1 @ 100%"),
}
# The least and the greatest of ten deductibles, and of ten limits.
DEDUCTIBLES = {LISTING: (2e6, 1e7), BOOK: (1e3, 5e4), RATING: (2500, 20e3)}
LIMITS = {LISTING: (2e6, 2e7), BOOK: (1e5, 1e7), RATING: (10e3, 1e5)}
for each in (SIMULATORS, TERMS, LAYERS, DEDUCTIBLES, LIMITS):
    each[BOTH] = each[BOOK]


class Case:
    """Some claims, with all that the calls take. Whatever is made here is not timed."""

    def __init__(self, kind, times, folder):
        simulate = SIMULATORS[kind]
        self.kind, self.folder, size = kind, Path(folder), simulate.args[0] * times
        self.claims, self.new = simulate.func(size, 1), simulate.func(size // 3, 2)
        self.table, self.amount = self.claims.data, "loss" if kind == LISTING else "paid"
        self.formula = FORMULAS.get(kind)
        self.layers = [bg.Layer.parse(terms) for terms in LAYERS[kind]]
        self.deductibles = list(np.geomspace(*DEDUCTIBLES[kind], 10).round())
        self.limits = list(np.geomspace(*LIMITS[kind], 10).round())
        self.by = "year" if kind == LISTING else "building"
        self.table.to_csv(self.folder / "claims.csv", index=False)

    def model(self, family="spline"):
        return bg.Model(self.claims, family, formula=self.formula)

    @cached_property
    def fit(self):
        return self.model().fit(**QUIET)

    @cached_property
    def fits(self):
        fits = {"spline": self.fit, "pareto": self.model("pareto").fit(**QUIET)}
        bg.compare(fits)
        return fits

    @cached_property
    def stack(self):
        return bg.Stack(self.fits, dict.fromkeys(self.fits, 0.5))

    @cached_property
    def rows(self):
        """The arguments that describe every claim's risk."""
        terms = {name: getattr(self.claims, name) for name in ("deductible", "limit", "mpl")}
        if self.kind == LISTING:  # whose risks are all alike
            return {"data": self.table[["year"]]}
        return terms | {
            "data": self.table.filter(["building", "age", "region"]) if self.formula else None
        }

    @cached_property
    def frequency(self):
        if self.kind == LISTING:
            return bg.Experience(self.claims, "year")
        return bg.Frequency(20, above=self.layers[0].attachment)

    @cached_property
    def rated(self):
        return bg.rate_annual(self.frequency, self.layers, self.fit, force=True)

    @cached_property
    def market(self):
        return bg.Market(self.fit, force=True)

    @cached_property
    def saved(self):
        self.fit.save(path := self.folder / "saved.nc")
        return path

    @cached_property
    def others(self):
        """Fits of three other books like this one."""
        books = (SIMULATORS[self.kind].func(len(self.claims), seed) for seed in (3, 4, 5))
        return [bg.Model(book).fit(**QUIET) for book in books]

    @cached_property
    def pooled(self):
        return bg.Market.pooled(self.others, force=True)

    @cached_property
    def submission(self):
        listed = {"file": self.table[["year", "loss"]], "amount": "loss", "year": "year"}
        return {
            "inception": "2025-01-01",
            "claims": listed | {"threshold": 1e6, "inflation": 0.04},
            "experience": {"reported": "final", "exposure": "level"},
            "layers": [{"terms": terms} for terms in LAYERS[LISTING]],
        }

    def profile(self, risks):
        mpl = np.geomspace(*np.quantile(self.claims.mpl, [0.01, 0.99]), risks)
        building = {"building": np.resize(self.table["building"], risks)} if self.formula else {}
        return {"mpl": mpl, "premium": mpl / 1000, "loss_ratio": 0.6} | building


def drawn(axes):
    """Render a plot, as a notebook would."""
    np.ravel(axes)[0].figure.canvas.draw()
    plt.close("all")


def calls_of(case):
    """Yield each call's name, and a function of no arguments that makes it."""
    claims, fit, kind, folder = case.claims, case.fit, case.kind, case.folder
    yield "Fit.check", fit.check
    yield "Claims", partial(bg.Claims, case.amount, data=case.table, **TERMS[kind])
    yield "read_claims", partial(bg.read_claims, folder / "claims.csv", case.amount, **TERMS[kind])
    yield "Claims.take", partial(claims.take, np.arange(len(claims)) % 2 == 0)
    yield "Claims.empirical", claims.empirical
    yield "Model", case.model
    yield "Model.pymc", partial(getattr, case.model(), "pymc")
    yield "Model.prior_predictive", case.model().prior_predictive
    if kind != RATING:  # whose group has no maximum likelihood
        yield "Model.mle", case.model().mle
    for name in ("summary", "diagnose", "psense", "loo", "waic", "log_likelihood", "to_arviz"):
        yield f"Fit.{name}", getattr(fit, name)
    yield "Fit.reloo", partial(fit.reloo, progressbar=False)
    yield f"Fit.kfold{FOR_EACH}", lambda: fit.kfold(progressbar=False).n_folds
    models = {family: case.model(family) for family in case.fits}
    yield f"fit_models{FOR_EACH}", lambda: len(bg.fit_models(models, **QUIET))
    if not case.formula:
        yield f"fit_families{FOR_EACH}", lambda: len(bg.fit_families(claims, **QUIET))
    yield "Fit.save", partial(fit.save, folder / "fit.nc")
    yield "load", partial(bg.load, case.saved)
    yield "compare", partial(bg.compare, case.fits)
    yield "Stack", partial(bg.Stack, case.fits)
    yield "Stack.check", case.stack.check
    for owner, each in (("Fit", fit), ("Stack", case.stack)):
        yield from ((f"{owner}.{name}", call) for name, call in predictions(case, each))
    yield from curves(case)
    yield from treaties(case)
    yield from markets(case)
    if kind == LISTING:
        yield from quotes(case)
        yield from without_claims()
    yield from ((plot.__name__, lambda p=plot, a=args: drawn(p(*a))) for plot, *args in plots(case))


def predictions(case, fit):
    yield "score", partial(fit.score, case.new, extrapolate=True)
    yield "posterior_predictive", fit.posterior_predictive
    yield "expected_claim, for the book", fit.expected_claim
    yield "expected_claim, for every row", partial(fit.expected_claim, **case.rows)
    yield "deductible_credits", partial(fit.deductible_credits, case.deductibles)
    yield "increased_limit_factors", partial(fit.increased_limit_factors, case.limits)
    yield "deductible_credits, by", partial(fit.deductible_credits, case.deductibles, by=case.by)
    if case.kind != LISTING:
        yield "relativities", partial(fit.relativities, "age" if case.kind == RATING else "mpl")
        rows = case.table[:1000]
        yield "curve_for, and the mean of 1,000 rows", lambda: fit.curve_for(rows).mean()


def curves(case):
    """Time the methods of one risk's curve, at every draw."""
    curve = case.fit.curve if case.kind == LISTING else case.fit.curve_for(case.table[:1])
    for name in ("mean", "var", "point_mass", "mode", "density_shape", "rvs"):
        yield f"Curve.{name}", getattr(curve, name)
    for name in ("pdf", "cdf", "sf", "logp", "ppf", "lev", "exposure", "window"):
        yield f"Curve.{name}", partial(getattr(curve, name), 0.1)
    yield "Curve.moment", partial(curve.moment, 3)


def treaties(case):
    fit, layers = case.fit, case.layers
    yield "rate_annual", partial(bg.rate_annual, case.frequency, layers, fit, force=True)
    yield "Rated.summary", case.rated.summary
    if case.kind == LISTING:
        yield "Experience", partial(bg.Experience, case.claims, "year")
        yield "Experience.burning_cost", partial(case.frequency.burning_cost, layers)
    if case.kind in (BOOK, BOTH):
        yield "Profile", partial(bg.Profile, case.profile(2000))
        for risks in (2000, 100_000):
            rate = partial(bg.rate_profile, case.profile(risks), layers, fit, force=True)
            yield f"rate_profile, {risks:,} risks", rate


def markets(case):
    fit = case.fit
    if not case.formula:
        yield "Market.pooled", partial(bg.Market.pooled, case.others, force=True)
        yield "Market", partial(bg.Market, fit, force=True)
        yield "Market.save", partial(case.market.save, case.folder / "market.json")
        yield "Market.load", partial(bg.Market.load, case.folder / "market.json")
        yield "Model, under a market", partial(bg.Model, case.new, market=case.market)


def quotes(case):
    yield "quote", partial(bg.quote, case.submission)
    quote = bg.quote(case.submission)
    yield "Quote.sensitivities", partial(getattr, quote, "sensitivities")
    yield "Quote.to_html", partial(quote.to_html, case.folder / "quote.html")
    yield "Quote.to_excel", partial(quote.to_excel, case.folder / "quote.xlsx")


def without_claims():
    """Time the calls whose size does not depend on the claims."""
    curves, years = [bg.SwissRe.curve(c=c) for c in (2, 4)], range(2010, 2025)
    premiums = pd.DataFrame({"year": years, "premium": 1e8})
    stretched = {"link": "exp", "inner": lambda z, power: -((1 + 10 * z) ** power)}
    yield "Family.curve", partial(bg.MBBEFD.curve, b=0.25, g=4)
    yield "Family.dist", partial(bg.MBBEFD.dist, b=0.25, g=4)
    yield "MBBEFD.match", partial(bg.MBBEFD.match, mean=0.3, point_mass=0.05)
    yield "define_family", partial(bg.define_family, "own", **stretched, bounds={"power": (0, 1)})
    yield "mix", partial(bg.mix, curves, [0.5, 0.5])
    yield "Prior.dist", bg.Prior("Normal", mu=0, sigma=1).dist
    yield "Market.pareto", partial(bg.Market.pareto, 1.8)
    yield "Layer.parse", partial(bg.Layer.parse, LAYERS[LISTING][0])
    yield "Loadings", partial(bg.Loadings, sd=0.15)
    yield "Frequency.from_counts", partial(bg.Frequency.from_counts, np.resize([8, 15, 11], 15))
    yield "read_premiums", partial(bg.read_premiums, premiums, "premium")
    yield "trend_factors", partial(bg.trend_factors, list(years), 0.04, to=2025)
    yield "on_level", partial(bg.on_level, dict.fromkeys(years, 1e8), {2020: 0.05}, to=2025)


def plots(case):
    fit = case.fit
    general = (bg.plot_check, bg.plot_tail, bg.plot_density, bg.plot_survival, bg.plot_calibration)
    yield from ((plot, fit) for plot in general)
    yield bg.plot_gain, case.fits
    yield bg.plot_annual, case.rated
    if case.kind != LISTING:
        yield from ((plot, fit) for plot in (bg.plot_effects, bg.plot_exposure))
    else:
        yield bg.plot_development, bg.Experience(bg.datasets.simulate_history(), "date")
    if case.kind in (BOOK, BOTH):
        yield bg.plot_layer, fit, case.profile(2000), case.layers[1]
    if not case.formula:
        yield bg.plot_market, case.pooled


def timed(call, name=""):
    """Give the seconds of the clock, and those of this process's cores."""
    start, result = np.array([time.perf_counter(), time.process_time()]), call()
    seconds = np.array([time.perf_counter(), time.process_time()]) - start
    return seconds / result if name.endswith(FOR_EACH) else seconds


def measure(kind, times, only):
    """Yield a row for each call whose name holds one of the words in `only`, or for all."""
    with tempfile.TemporaryDirectory() as folder:
        case = Case(kind, times, folder)
        _ = case.fit  # which compiles
        fit_seconds, fit_cpu = timed(partial(case.model().fit, **QUIET))
        print(f"{kind}, {len(case.claims):,} claims: the fit takes {fit_seconds:.2f} s", flush=True)
        for name, call in calls_of(case):
            if name == "Fit.check" or not only or any(word in name for word in only):
                seconds, cpu = timed(call, name)
                row = {"call": name, "claims": f"{kind}, {len(case.claims):,}", "seconds": seconds}
                yield row | {"ratio": seconds / fit_seconds, "in CPU": cpu / fit_cpu}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="parts of the calls' names; by default all")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--times", nargs="+", type=int, default=[1, 10], help="the usual size")
    parser.add_argument("--output", type=Path, default=Path("output/interface.csv"))
    args, rows = parser.parse_args(), []
    args.output.parent.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("agg")
    warnings.simplefilter("ignore", UserWarning)  # only the time matters here
    try:
        for times, kind in product(args.times, args.kinds):
            rows.extend(measure(kind, times, args.only))
    finally:  # an interrupted run keeps what it has
        table = pd.DataFrame(rows).sort_values("ratio", ascending=False)
        table.to_csv(args.output, index=False)
        print(table.to_string(index=False, float_format="%.2f"))


if __name__ == "__main__":
    main()
