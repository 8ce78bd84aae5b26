"""What printing claims shows."""

import numpy as np
from numpy.typing import NDArray

from pymc_bernegger.data.claims.rows import ClaimRows, history_of
from pymc_bernegger.data.claims.rules import tally
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.data.tables.reasons import Reason


def describe(claims: ClaimRows) -> tuple[str, list[tuple[str, str]]]:
    """Say what was understood: the rows, the terms, and what was changed or set aside."""
    notes = claims.notes

    def extent(values: NDArray) -> str:
        ends = dict.fromkeys((values.min(), values.max()))
        return " to ".join(
            f"{end:,.2f}".removesuffix(".00") if end >= 100 else f"{end:.4g}" for end in ends
        )

    def share(rows: NDArray[np.bool_]) -> str:
        count = int(claims.weight[rows].sum())
        return f"{count:,} ({count / claims.count:.1%})"

    footing = ", ground-up, of which the policy covers" if notes.ground_up else ""
    lines = [("amount", f"{notes.name!r}{footing}: {extent(claims.amount)}")]
    if notes.unit != 1:
        lines.append(("unit", f"{notes.unit:,.10g}, included in all the money shown"))
    if history := history_of(claims):
        first, last = (f"{date:%Y-%m-%d}" for date in history.dates[[0, -1]])
        lines.append(("valuations", f"{len(history.dates):,} from {first}; fitted at {last}"))
    if claims.deductible.any():
        lines.append(("deductible", extent(claims.deductible)))
    if claims.threshold.any():
        after = ", after the deductible" if claims.deductible.any() else ""
        lines.append(("threshold", extent(claims.threshold) + after))
    if claims.unlimited.all():
        lines.append(("limit", "none"))
    elif claims.unlimited.any():
        limits = extent(claims.limit[~claims.unlimited])
        lines.append(("limit", f"{limits}; none for {share(claims.unlimited)}"))
    elif notes.scale == "cover" or claims.upper.min() < 1:
        lines.append(("limit", extent(claims.limit)))
    if (trend := extent(np.array([notes.least_trend, notes.most_trend]))) != "1":
        lines.append(("trend", f"{trend}, included in all the money shown"))
        if notes.trend_limits is not None:
            kept = "rise with the trend" if notes.trend_limits else "stay as stated"
            lines.append(("next year", f"deductibles and limits {kept}"))
    if (part := extent(np.array([notes.least_share, notes.most_share]))) != "1":
        lines.append(("share", f"{part}, included in all the money shown"))
    if notes.currencies:
        lines.append(("currencies", "several, and not converted"))
    if notes.scale == "mpl":
        lines += [("mpl", extent(claims.span)), ("curve", "loss / mpl")]
    elif claims.unlimited.any():
        lines.append(("curve", f"losses from {extent(np.array([claims.origin]))} up"))
    elif notes.scale == "cover":
        ends = np.array([claims.origin, claims.origin + claims.span[0]])
        lines.append(("curve", f"losses from {extent(ends)}"))
    else:
        lines.append(("curve", "the amounts, already normalised"))
    lines.append(("censored", share(claims.censored)))
    if claims.open.any():
        lines.append(("open", f"{share(claims.open)}, counted among the censored"))
    if claims.nil.any():
        lines.append(("nil", share(claims.nil)))
    if notes.taken_from:  # What follows was counted before the rows were chosen.
        lines.append(("taken from", counted(notes.taken_from, "row")))
    if notes.rounded:
        lines.append(("rounded", f"{counted(notes.rounded, 'row')} within rounding of the limit"))
    if notes.capped:
        lines.append(("capped", f"{counted(notes.capped, 'row')} above the maximum"))
    if notes.summed:
        lines.append(("summed", f"{counted(notes.summed, 'row')} added to another of its claim"))
    hidden = sum(len(some.rows) for some in claims.set_aside if some.reason is Reason.HIDDEN)
    for count, kind in ((notes.totals, "totals"), (notes.clutter, "not data"), (hidden, "hidden")):
        if count:
            lines.append(("set aside", f"{counted(count, 'row')}: {kind}"))
    lines += [("set aside", reason) for reason in tally(claims.dropped)]
    title = f"Claims: {counted(len(claims), 'row')}"
    if claims.count != len(claims):
        title += f" standing for {counted(claims.count, 'claim')}"
    return title, lines
