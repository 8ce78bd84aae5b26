"""The pictures of a quote's report.

They hold none of the user's text, which matplotlib could take for mathematics, and they leave
pyplot's state alone.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pymc_bernegger.modelling.contracts.layer import Layer, clauses
from pymc_bernegger.modelling.fit import Fit
from pymc_bernegger.plots import style
from pymc_bernegger.plots.curves import draw_survival
from pymc_bernegger.quoting.report.blocks import (
    Picture,
)

_WIDTH = 7.5  # inches, at which the text is the size of the page's
_MOST_PANELS = 6  # more layers than this are left to the tables
_LIGHT = "0.8"


def _figure(height: float, left: float, top: float, bottom: float) -> Figure:
    """Make a figure with margins in inches. A layout engine would double the time of drawing it."""
    figure = Figure(figsize=(_WIDTH, height))
    figure.subplots_adjust(left / _WIDTH, bottom / height, 0.97, 1 - top / height)
    return figure


def costs_by_layer(layers: list[Layer], table: pd.DataFrame, benchmarks: dict[str, str]) -> Picture:
    """Draw each layer's costs side by side, on a scale of its own."""
    shown, names = layers[:_MOST_PANELS], [*benchmarks.values(), "Expected loss"]
    bars, gap = 0.22 * len(names), 0.65  # inches
    figure = _figure(len(shown) * (bars + gap), 1.85, gap / 2, gap / 2)
    figure.subplots_adjust(hspace=gap / bars)
    for ax, layer in zip(figure.subplots(len(shown), squeeze=False).flat, shown, strict=True):
        row = table.loc[str(layer)].replace(np.inf, np.nan)
        costs = row[[*benchmarks, "expected_loss"]]
        ax.barh(names, costs, color=[*[_LIGHT] * len(benchmarks), "#7FB8D8"])
        ax.hlines(len(benchmarks), row["expected_loss_lower"], row["expected_loss_upper"], "black")
        ax.set_title(clauses(layer)[0], loc="left", fontsize="medium", fontweight="bold")
        ax.set(xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        style.ticks(style.prepare(ax).xaxis, style.money)
    return Picture(
        figure,
        "A year's cost to each layer. The black line is the 90% interval of the expected loss.",
    )


def costs_by_year(
    layer: Layer, plain: pd.Series, developed: pd.Series, expected_loss: float
) -> Picture:
    """Draw what each year would have cost one layer."""
    figure = _figure(2.6, 0.9, 0.4, 0.3)
    ax = style.prepare(figure.subplots())
    ax.bar(plain.index, plain, color=_LIGHT, label="As it stands")
    if not np.allclose(plain, developed, equal_nan=True):
        ax.plot(
            developed.index,
            developed,
            "_",
            color="black",
            markersize=14,
            markeredgewidth=2,
            label="Developed",
        )
    if np.isfinite(expected_loss):
        ax.axhline(expected_loss, color=style.BLUE, linestyle="--", label="Expected loss")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    style.ticks(ax.yaxis, style.money)
    figure.legend(loc="upper right", ncols=3, frameon=False)
    return Picture(figure, f"What each year would have cost {layer}, had it been next year.")


def against_claims(fit: Fit) -> Picture:
    """Draw the fitted curve against the claims."""
    figure = _figure(3.8, 0.9, 0.15, 0.55)
    log = True if fit.claims.threshold.all() else None
    ax = draw_survival({"Fitted curve": fit}, log=log, ax=figure.subplots())
    ax.set_ylabel("Share of claims that are larger")
    return Picture(
        figure,
        "The share of claims that exceed each loss. The black steps are the claims, in next "
        "year's money, and should stay near the fitted curve.",
    )
