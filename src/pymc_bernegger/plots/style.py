"""What the plots share: the check of the fits that they are given, and how they look.

Nothing here touches matplotlib's global settings.
"""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.comparison.ranking import check_same_claims
from pymc_bernegger.modelling.comparison.stacking import Stack
from pymc_bernegger.modelling.fit import Fit, FitOrStack, posterior_of

type OneOrMore = FitOrStack | Mapping[str, FitOrStack] | Sequence[FitOrStack]

# Okabe and Ito's colours. Dashes and markers repeat what they say, for print in grey.
_LOOKS = (
    ("#0072B2", "-", "o"),
    ("#D55E00", "--", "s"),
    ("#009E73", "-.", "^"),
    ("#CC79A7", (0, (1, 1)), "D"),
    ("#E69F00", (0, (7, 2)), "v"),
    ("#56B4E9", (0, (4, 1, 1, 1, 1, 1)), "P"),
)
GREY, BLUE = "0.6", _LOOKS[0][0]
OBSERVED: dict[str, Any] = {"color": "black", "linewidth": 1.1, "label": "Claims", "zorder": 2.5}


def labelled(fits: OneOrMore) -> tuple[list[tuple[str, FitOrStack]], Claims]:
    """Give each fit with its label, and the claims that they share."""
    given = [fits] if isinstance(fits, Fit | Stack) else fits
    members = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(members, list | tuple) or not members:
        found = repr(fits) if isinstance(members, list | tuple) else type(fits).__name__
        raise TypeError(f"fits must be a Fit, a Stack, or a dict or list of them, not {found}.")
    for fit in members:
        if not isinstance(fit, Fit | Stack):
            raise TypeError(f"Each of fits must be a Fit or a Stack, not {type(fit).__name__}.")
    if isinstance(given, Mapping):
        names = [str(name) for name in given]
    else:
        names = [fit.model.name if isinstance(fit, Fit) else "stack" for fit in members]
    names = [
        f"{name} ({names[: i + 1].count(name)})" if names.count(name) > 1 else name
        for i, name in enumerate(names)
    ]
    pairs = list(zip(names, members, strict=True))
    check_same_claims({name: _a_fit_of(fit) for name, fit in pairs})
    return [(_label(name, fit), fit) for name, fit in pairs], members[0].claims


def _a_fit_of(fit: FitOrStack) -> Fit:
    if isinstance(fit, Stack):
        return next(member for name, member in fit.fits.items() if fit.weights[name] > 0)
    return cast(Fit, fit)


def _label(name: str, fit: FitOrStack) -> str:
    return literal(name) + ("" if posterior_of(fit).converged else " (not converged)")


def literal(text: str) -> str:
    """Keep a user's text as it is. Between two dollar signs matplotlib would read mathematics."""
    return text.replace("$", r"\$")


def check_log(log: bool | None) -> None:
    """Require a choice of axis."""
    if log is not None and not isinstance(log, bool | np.bool_):
        raise TypeError(f"log must be True, False or None, not {log!r}.")


class Band(NamedTuple):
    """The posterior mean and an equal-tailed interval."""

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, draws: np.ndarray, prob: float) -> Self:
        """Summarise along the first axis."""
        return cls(draws.mean(axis=0), *np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2], 0))


def look(position: int) -> dict[str, Any]:
    """Give the style of a fit by its place in the list."""
    if position >= len(_LOOKS):
        return {"color": GREY, "linestyle": "-", "marker": "."}
    return dict(zip(("color", "linestyle", "marker"), _LOOKS[position], strict=True))


def figure(width: float, height: float) -> Figure:
    """Make an empty figure of so many inches."""
    # Imported late, because it takes a while and most runs draw nothing.
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(width, height), layout="constrained")


def prepare(ax: Axes | None, height: float = 4.8) -> Axes:
    """Check the user's axes, or make some."""
    if ax is None:
        ax = figure(8, height).add_subplot()
    elif not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def draw_fits(
    ax: Axes,
    x: np.ndarray,
    labels: Sequence[str],
    bands: Sequence[Band],
    prob: float,
    **shared: Any,
) -> list[tuple[Artist, str]]:
    """Draw a line and a band for each fit, and give the legend's entries.

    Beyond the styles that can be told apart, fits are grey lines that share one entry. `shared`
    replaces parts of every fit's style.
    """
    entries: list[tuple[Artist, str]] = []
    for i, (label, band) in enumerate(zip(labels, bands, strict=True)):
        if i >= len(_LOOKS):
            (line,) = ax.plot(x, band.mean, color=GREY, linewidth=0.7, label=label, zorder=1.5)
            continue
        style = look(i) | shared
        ax.fill_between(x, band.low, band.high, color=style["color"], alpha=0.22, linewidth=0)
        # Staggered markers show each of several lines that coincide.
        marks: dict[str, Any] = {"markevery": (0.03 * (i + 1), 0.18), "markersize": 4.5}
        (line,) = ax.plot(x, band.mean, **style, **marks, linewidth=1.5, label=label, zorder=3)
        entries.append((line, label))
    if rest := labels[len(_LOOKS) :]:
        entries.append((line, textwrap.fill(f"Without bands: {', '.join(rest)}", 38)))
    swatch = Patch(color=BLUE if len(labels) == 1 else "0.3", alpha=0.22, linewidth=0)
    return [*entries, (swatch, f"{percent(prob)} posterior band")]


def legend(ax: Axes, entries: Sequence[tuple[Artist, str]]) -> None:
    """Put the legend where it hides least."""
    handles, labels = zip(*entries, strict=True)
    size = "small" if len(entries) < 8 else "x-small"
    ax.legend(handles, labels, loc="best", fontsize=size, handlelength=3.2, edgecolor="none")


def percent(share: float, _: Any = None) -> str:
    """Write a share as a percentage, without an exponent."""
    digits = np.format_float_positional(round(100 * share, 12) + 0.0, 6, fractional=False, trim="-")
    return f"{digits}%".replace("-", "−")


def money(amount: float, _: Any = None) -> str:
    """Write an amount as ``250,000`` or ``1.5m``."""
    for unit, suffix in ((1e9, "bn"), (1e6, "m")):
        if abs(amount) >= unit:
            return f"{amount / unit:,.8g}{suffix}"
    return f"{amount:,.8g}"


def ticks(axis: Axis, write: Any) -> None:
    """Label an axis, whose scale and limits are set, in plain numbers."""
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        if high / low < 300:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_minor_formatter(NullFormatter())
    axis.set_major_formatter(FuncFormatter(write))
