"""The check's result as the user sees it: a table, and a verdict in words."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import html_table, money
from pymc_bernegger._base.messages import Option, joined, message
from pymc_bernegger.modelling.assessment.check.cells import CROSSED, WHOLE_BOOK

_LINE_LENGTH = 96  # of the printed verdict, in characters


def write_ratio(ratio: float) -> str:
    """Write a ratio to two decimals, without turning a small one into zero."""
    if np.isnan(ratio):
        return ""
    if ratio and round(ratio, 2) == 0:
        return f"{ratio:.1g}"
    return f"{ratio:,.2f}" if ratio < 100 else f"{ratio:,.0f}"


class Check:
    """Actual against expected cost, from `Fit.check`. Print it for the verdict and what to try.

    Attributes
    ----------
    prob : float
        The probability of the intervals.
    kinds : tuple of str
        What each row of `table` is: "book", "layer" (between two quantiles of the
        payments), "mpl", "column", "own layer" (one from ``layers=``) or "column and layer" (the
        claims of one group that reach one layer, shown only if that is flagged).
    """

    def __init__(
        self,
        table: pd.DataFrame,
        kinds: Sequence[str],
        prob: float,
        notes: Sequence[str],
        remedy: str = "",
        unseen: bool = False,
    ) -> None:
        self._every_cell = table.assign(kind=kinds)
        shown = (np.array(kinds) != CROSSED) | table["flagged"].to_numpy()
        self._table, self.kinds = table[shown], tuple(self._every_cell["kind"][shown])
        self.prob, self._notes = prob, tuple(notes)
        self._unseen = unseen
        self._remedy = remedy  # what to try, where trying another curve would not help

    @property
    def ok(self) -> bool:
        """Whether the whole book could be tested, and no cell is flagged."""
        return not (self._table["flagged"].any() or self._table["untested"][WHOLE_BOOK.label])

    @property
    def table(self) -> pd.DataFrame:
        """A row for each cell, with money in the claims' own unit.

        The columns are the ``claims`` that reach it, their ``actual`` and ``expected`` cost, the
        ``lower`` and ``upper`` ends of the predictive interval, the ``ratio`` of expected to
        actual, ``flagged``, and ``untested`` if the actual cost is mostly the fit's own estimate
        for open claims.
        """
        return self._table.copy()

    @property
    def verdict(self) -> str:
        """A few sentences: the worst cell and what to try, or that all is well."""
        table = self._table
        whole = f"{write_ratio(table['ratio'].iloc[0])} times the actual cost"
        flagged, untested = table[table["flagged"]], table.index[table["untested"]]
        subject = "these unseen claims" if self._unseen else "its claims"
        if self.ok:
            found = f"It expects {whole}, and no" if table["actual"].iloc[0] else "No"
            verdict = f"The fit reprices {subject}. {found} cell is flagged."
            if untested.empty:
                return verdict
            names = ", ".join(f"'{name}'" for name in untested)
            return f"{verdict} Open claims leave {names} untested: the cost is mostly an estimate."
        if flagged.empty:
            return (
                "The fit is untested: the claims' cost is mostly its own estimate for open claims, "
                "whose amounts are only lower bounds. Mark as open only the claims that are "
                "certain to rise, or add settled ones."
            )
        with np.errstate(divide="ignore"):
            worst = flagged.iloc[np.argmax(np.abs(np.log(flagged["ratio"].to_numpy())))]
        found = f"it expects {money(worst['expected'])} against an actual {money(worst['actual'])}"
        if np.isfinite(worst["ratio"]):
            found += f" ({write_ratio(worst['ratio'])} times)"
        sentences = [
            f"The fit does not reprice {subject}: {len(flagged)} of {len(table)} cells "
            f"{'is' if len(flagged) == 1 else 'are'} flagged.",
            f"The worst is '{worst.name}', where {found}.",
        ]
        if worst.name != WHOLE_BOOK.label:
            sentences.append(f"For the whole book it expects {whole}.")
        return joined([*sentences, self._advice()])

    def _advice(self) -> str:
        """Suggest a remedy that suits the kinds of cell that are flagged."""
        kinds = set(np.array(self.kinds)[self._table["flagged"]])
        if kinds <= {"column", CROSSED}:
            advice = ["Try that column in the model's formula."] if "column" in kinds else []
            if CROSSED in kinds:
                advice.append(
                    "A formula moves only the level of a group's curve. If the groups differ in "
                    "shape, fit each one's claims by themselves, with the others as their market."
                )
            return " ".join(advice)
        if self._unseen:
            return (
                "See first whether the fit reprices its own claims. If it does, the book has "
                "changed: look at the trend, the terms, the mix of risks and the open claims."
            )
        if self._remedy:
            return self._remedy
        follows = "the size of the risk" if "mpl" in kinds else "both the body and the tail"
        return message(
            "Try a curve that follows {follows}, such as {spline}, which is the default. If that "
            "fails too, look at the largest claims and their terms.",
            follows=follows,
            spline=Option("family", "spline"),
        )

    def _shown(self) -> pd.DataFrame:
        table = self._table
        shown = table[["actual", "expected"]].map(money)
        shown.insert(0, "claims", table["claims"].map("{:,}".format))
        ends = table["lower"].map(money) + " to " + table["upper"].map(money)
        shown[f"{100 * self.prob:.6g}% interval"] = ends
        shown["ratio"] = table["ratio"].map(write_ratio)
        shown[""] = np.select([table["flagged"], table["untested"]], ["flagged", "untested"], "")
        return shown.rename_axis(None)

    def __repr__(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            lines = self._shown().to_string().splitlines()
        text = [textwrap.fill(part, _LINE_LENGTH) for part in (self.verdict, *self._notes)]
        return "\n".join([*map(str.rstrip, lines), "", *text])

    def _repr_html_(self) -> str:
        shown = self._shown()
        marked, notes = np.flatnonzero(self._table["flagged"]), [self.verdict, *self._notes]
        return html_table(shown.itertuples(), ("", *shown.columns), notes=notes, marked=marked)


def cells_of(checks: Sequence[Check]) -> list[pd.DataFrame]:
    """Give some checks' tables with their kinds, and with every row that any of them shows."""
    tables = [check._every_cell for check in checks]  # noqa: SLF001 (hidden from users)
    shown = np.any([(table["kind"] != CROSSED) | table["flagged"] for table in tables], axis=0)
    return [table[shown] for table in tables]
