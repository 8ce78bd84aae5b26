"""Price reinsurance layers from a market curve and a few dozen claims.

The prior is the Swiss Re curve Y3 (c = 3), give or take. The claims are simulated from a curve
with more large losses (c = 2), so experience should raise the prices. The profile is invented.
"""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pymc_bernegger as bg

MARKET_C, TRUE_C, CLAIMS = 3.0, 2.0, 40
PROFILE = pd.DataFrame(
    {
        "mpl": [1.5e6, 4e6, 9e6, 18e6],
        "premium": [900e3, 700e3, 450e3, 250e3],
        "loss_ratio": [0.58, 0.60, 0.62, 0.65],
    }
)
LAYERS = [bg.Layer(1e6, 2e6), bg.Layer(3e6, 4e6), bg.Layer(7e6, 11e6)]


def simulate(rng: np.random.Generator) -> bg.Claims:
    mpl = rng.choice(PROFILE["mpl"], CLAIMS)
    return bg.Claims(mpl * bg.SwissRe.curve(c=TRUE_C).rvs(CLAIMS, random_state=rng), mpl=mpl)


def price(curve: bg.Curve | bg.Fit) -> np.ndarray:
    """Give the expected loss to each layer, with a row for each draw."""
    rated = bg.rate_profile(PROFILE, LAYERS, curve, quantiles=[])
    return rated["expected_loss"].values.reshape(-1, len(LAYERS))


def summarise(draws: np.ndarray) -> pd.DataFrame:
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return pd.DataFrame({"mean": draws.mean(axis=0), "5%": low, "95%": high}, map(str, LAYERS))


def draw(fit: bg.Fit, prior: pd.DataFrame, path: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
    bg.plot_exposure({"Posterior": fit}, log=False, ax=left)
    left.set_title(f"The market curve Y3 after {CLAIMS} simulated claims")
    bg.plot_layer(fit, PROFILE, LAYERS, ax=right).set_title("Layer prices")
    posterior = right.lines[0]
    rows, reach = np.arange(len(LAYERS)) - 0.2, abs(prior[["5%", "95%"]].T - prior["mean"])
    before = right.errorbar(prior["mean"], rows, xerr=reach, fmt="s", color="0.45")
    right.set_xlim(0, max(right.get_xlim()[1], 1.05 * prior["95%"].max()))
    right.legend([before, posterior], ["Prior", "Posterior"], loc="lower right")
    figure.savefig(path, dpi=150)


def main(argv: list[str] | None = None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for the figure")
    args = parser.parse_args(argv)
    if args.seed < 0:
        sys.exit(f"Error: --seed must not be negative, but is {args.seed}.")
    try:
        args.output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        sys.exit(f"Error: {error}")

    rng = np.random.default_rng(args.seed)
    market = bg.Prior("Normal", mu=MARKET_C, sigma=0.5)
    model = bg.Model(simulate(rng), "swiss_re", priors={"c": market})
    prior_c = model.prior_predictive(random_seed=rng)["prior"]["c"].values.ravel()
    fit = model.fit(random_seed=rng, progressbar=False)
    print(f"{CLAIMS} claims, simulated with c = {TRUE_C:g}", model, sep="\n", end="\n\n")
    for name, c in (("Prior", prior_c), ("Posterior", fit.idata["posterior"]["c"].values)):
        print(f"{name} c: mean {c.mean():.2f}, standard deviation {c.std():.2f}")

    prior = summarise(np.concatenate([price(bg.SwissRe.curve(c=c)) for c in prior_c]))
    table = pd.concat({"prior": prior, "posterior": summarise(price(fit))}, axis=1)
    for name, c in (("market", MARKET_C), ("truth", TRUE_C)):
        table[name, f"c = {c:g}"] = price(bg.SwissRe.curve(c=c))[0]
    print("\nExpected loss to each layer", table.to_string(float_format="{:,.0f}".format), sep="\n")

    draw(fit, prior, path := args.output / "price_layers.png")
    print(f"\nSaved {path}")
    return table


if __name__ == "__main__":
    main()
