"""`plot_development`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from pymc_bernegger.plots import style
from pymc_bernegger.treaties.experience import Experience


def plot_development(experience: Experience, *, ax: Axes | None = None) -> Axes:
    """Plot the share of its final large claims that each year has so far.

    A share that was learnt from a history has its 90% interval. Beside each year stands its count.

    Parameters
    ----------
    experience
        The listing by year.
    ax
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.
    """
    if not isinstance(experience, Experience):
        raise TypeError(f"This needs a bg.Experience, not {type(experience).__name__}.")
    table, look = experience.development, style.look(0)
    ax, years = style.prepare(ax), table.index.to_numpy()
    ax.axhline(1, color="0.8", linewidth=0.8, zorder=0)
    is_learnt = bool((table["upper"] > table["lower"]).any())
    if is_learnt:
        ax.vlines(years, table["lower"], table["upper"], color=look["color"], linewidth=2)
    ax.plot(years, table["reported"], color=look["color"], marker=look["marker"], linewidth=0.8)
    for year, count in table["claims"].items():
        ax.text(year, 0.02, f"{count:,.0f}", ha="center", fontsize="small", color="0.35")
    ax.set_ylim(0, 1.1 * np.clip(table["upper"].max(), 1, 2 * max(1, table["reported"].max())))
    ax.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel("Year, with its large claims so far")
    ax.set_ylabel("Share of the final count" + (", with 90% interval" if is_learnt else ""))
    return ax
