"""Running the check, and its result as the user sees it.

A `Checker` sets up the standard cells and those that the user adds, and simulates them. It gives a
`Check`, which is a table of the cells with a verdict in words.
"""

import textwrap
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import html_table, money
from pymc_bernegger._base.messages import InputError, Note, Option, joined, message
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.claims.heaps import describe_heap
from pymc_bernegger.modelling.check.cells import (
    CROSSED,
    FORMULA,
    LEAST_CLAIMS,
    WHOLE_BOOK,
    Cell,
    column_groups,
    layer_cells,
    layers_of_a_group,
    size_bands,
)
from pymc_bernegger.modelling.check.covariates import Search, search
from pymc_bernegger.modelling.check.simulation import TOLERANCE, Simulation, levels_of
from pymc_bernegger.modelling.contracts.layer import Layer, as_layers
from pymc_bernegger.modelling.market_agreement import with_market
from pymc_bernegger.modelling.risks.extrapolation import check_covariates
from pymc_bernegger.modelling.risks.placed import PlacedClaims
from pymc_bernegger.modelling.specification.draws import Posterior

_LINE_LENGTH = 96  # of the printed verdict, in characters

PROB = 0.9
"""The default probability of the intervals."""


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
        What each row of `table` is: "book", "layer" (between two quantiles of the payments),
        "mpl", "column", "own layer" (one from ``layers=``), "column and layer" (the claims of one
        group that reach one layer) or "formula" (the worst cell of one of the formula's
        covariates). The last two are shown only if they are flagged.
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
        # In unseen claims, a group that the formula knows may simply have changed.
        if kinds <= {"column", CROSSED, *([] if self._unseen else [FORMULA])}:
            advice = ["Try that column in the model's formula."] if "column" in kinds else []
            if FORMULA in kinds:
                advice.append("If a number's effect may bend, write it as s(x) in the formula.")
            if kinds - {"column"}:
                advice.append(
                    "The groups may differ in shape, which the spline follows best when a plain "
                    "formula moves both its odds and its index. If that fails too, fit each one's "
                    "claims by themselves, with the others as their market."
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
    """Give some checks' tables with their kinds, and with every row that any of them shows.

    Where a check has no such cell, the row is not flagged and has no expected cost.
    """
    tables = [check._every_cell for check in checks]  # noqa: SLF001 (hidden from users)
    shown = pd.concat(check.table for check in checks).index
    rows = pd.concat(tables)
    rows = rows[rows.index.isin(shown) & ~rows.index.duplicated()]
    blank = rows.assign(expected=np.nan, lower=np.nan, upper=np.nan, flagged=False, untested=False)
    return [
        pd.concat([table, blank.drop(table.index, errors="ignore")]).loc[rows.index]
        for table in tables
    ]


@dataclass(frozen=True, eq=False)
class Checker:
    """Checks some draws, and keeps the standard cells' results, since every price asks for them."""

    posterior: Posterior
    judged: PlacedClaims

    @classmethod
    def of(cls, posterior: Posterior) -> Self:
        """Give a checker of some draws on the claims to which they were fitted."""
        return cls(posterior, PlacedClaims.fitted(posterior))

    def against(self, claims: Any) -> Self:
        """Give a checker of the same draws on claims that they have not seen."""
        return replace(self, judged=PlacedClaims.other(self.posterior, claims))

    @cached_property
    def _standard(self) -> Simulation:
        """The cells that every check has: the whole book, its layers and its sizes of risk."""
        claims = self.judged.claims
        bands = size_bands(claims)
        sizes = [Cell(label, "mpl", group=group) for group, label in enumerate(bands)]
        groups = list(bands.values()) or [np.arange(len(claims))]
        cells = [WHOLE_BOOK, *layer_cells(claims), *sizes]
        return Simulation(self.posterior, self.judged, cells, groups, effort=1 / len(groups))

    @cached_property
    def _search(self) -> Search:
        """The search of the formula's covariates, which every check has too."""
        return search(self._standard)

    @cached_property
    def _standard_check(self) -> Check:
        return _judge([self._standard], self._search, PROB)

    @cached_property
    def reprices(self) -> bool:
        """The standard check's ``ok``. It stops at the first flag, and simulates only if needed.

        A check with more cells has a stricter level for each, so it may pass where this fails.
        """
        whole_book_untested, *_ = self._standard.untested
        if whole_book_untested or self._search.flagged:
            return False
        levels = levels_of(self._standard.cells, beside_a_formula=bool(self._search.cells))
        return not any(flagged.any() for flagged in self._standard.flags(levels))

    def open_claims_notes(self) -> list[Note]:
        """Tell the reader of a price how much the fit adds to the open claims."""
        return _open_claims_notes(self._standard, "The price includes")

    def check(self, by: Any = None, layers: Any = None, prob: float = PROB) -> Check:
        """Compute the result of `Fit.check`."""
        own = self._of_layers(layers)
        added = [*self._by_columns(by, [cell for each in own for cell in each.cells]), *own]
        if not added and prob == PROB:
            return self._standard_check
        return _judge([self._standard, *added], self._search, prob)

    def _by_columns(self, by: Any, own_layers: Sequence[Cell]) -> list[Simulation]:
        """Set up cells for each group of rows in the user's columns: the whole, and each layer."""
        names = [] if by is None else by if isinstance(by, list | tuple) else [by]
        if not all(isinstance(name, Hashable) for name in names):
            raise TypeError(
                f"by must be a column's name or a list of names, not {type(by).__name__}. Put the "
                "values in the table that Claims gets as data=."
            )
        upper = [cell for cell in layers_of_a_group(self._standard.cells) if cell.low]
        layers = list(dict.fromkeys([*upper, *own_layers]))
        simulations = []
        for groups in (column_groups(self.judged.claims, name) for name in dict.fromkeys(names)):
            for label, rows in groups.items():
                whole, effort = Cell(label, "column", group=0), 1 / len(groups)
                simulations.append(Simulation(self.posterior, self.judged, [whole], [rows], effort))
                simulations += self._crossed(label, rows, layers, effort)
        return simulations

    def _crossed(
        self, group: str, rows: np.ndarray, layers: Sequence[Cell], effort: float
    ) -> Iterator[Simulation]:
        """Set up a group's cell in each layer, given which of its claims reach that layer.

        A formula fits the group's level, which hides a wrong shape in every cost but these.
        """
        claims, cover = self.judged.claims, self.judged.cover
        for layer in layers:
            reach = rows[claims.amount[rows] > layer.low] if layer.low else rows
            if claims.weight[reach].sum() >= LEAST_CLAIMS:
                entry = np.maximum(cover.entry, cover.start + layer.low / cover.span)
                judged = replace(self.judged, cover=replace(cover, entry=entry))
                cell = layer._replace(label=f"{group}, {layer.label}", kind=CROSSED, group=0)
                yield Simulation(self.posterior, judged, [cell], [reach], effort / len(layers))

    def _of_layers(self, layers: Any) -> list[Simulation]:
        """Set up a cell for each of the user's own layers."""
        claims, simulations = self._standard.claims, []
        for layer in [] if layers is None else as_layers(layers):
            _require_checkable(claims, layer)
            cell = Cell(str(layer), "own layer", layer.attachment, layer.attachment + layer.limit)
            every_row, capped = [np.arange(len(claims))], bool(np.isinf(layer.limit))
            simulations.append(
                Simulation(
                    self.posterior, self.judged, [cell], every_row, effort=1.0, capped=capped
                )
            )
        return simulations


def _require_checkable(claims: Claims, layer: Layer) -> None:
    if layer.has_annual_terms:
        raise InputError(
            "layers",
            f"The layer {layer} has annual terms, and the check adds up claims without regard to "
            "their years.",
            f"Check {Layer(layer.attachment, layer.limit)!r}, from which its price follows.",
            code="annual_terms",
        )
    largest = claims.amount.max()
    if np.isinf(layer.limit) and claims.unlimited.any() and layer.attachment >= largest:
        raise InputError(
            "layers",
            f"The check caps unlimited claims at the largest, {money(largest)}, which leaves "
            f"nothing of the layer {layer}.",
            "Give the layer a limit.",
            code="layer_above_cap",
        )


def _remedy_for_a_spline(posterior: Posterior) -> str:
    """Say what to try if the fit is a spline already, so that no other curve is more flexible."""
    if not all(member.spec.unknowns.smooths for member in posterior.members):
        return ""
    return (
        f"Try the spline {'with no market and' if with_market(posterior) else 'with'} its default "
        "priors. If that is this fit, or fails too, look at the largest claims and their terms, "
        "and add a formula for what sets the flagged cells apart."
    )


def _open_claims_notes(standard: Simulation, opening: str) -> list[Note]:
    """Say how much the fit adds to the whole book for its open claims."""
    claims = standard.claims
    if not (count := claims.weight[claims.open].sum()):
        return []
    so_far, final = standard.cost_so_far[0], standard.table["actual"].iloc[0]
    text = (
        f"{opening} the fit's estimate for {count:,} open claims. That adds "
        f"{money(final - so_far)} to the {money(so_far)} at which all the claims stand."
    )
    return [Note("open_claims", text)]


def _covariate_notes(standard: Simulation, searched: Search) -> Iterator[str]:
    """Say which covariates were searched, and how many unseen claims lie far outside them."""
    if searched.cells:
        yield (
            f"The formula's groups of {', '.join(map(repr, searched.covariates))} were tested too, "
            f"in {searched.cells:,} further cells. A covariate's worst is shown if it is flagged."
        )
    judged, claims = standard.judged, standard.claims
    if judged.unseen:
        far = check_covariates(standard.posterior, judged.data, claims.mpl, extrapolate=True)
        if far.any():
            yield (
                f"A covariate lies far outside the fitted range in {far.sum():,} of these rows, so "
                "their expected cost is an extrapolation."
            )


def _tail_notes(standard: Simulation) -> Iterator[str]:
    """Say so if much of the expected cost comes from payments larger than any that was made.

    A book that has had no such claim may just have been lucky, so no cell can be flagged for it.
    """
    beyond, expected = standard.expected_beyond_the_claims, standard.table["expected"].iloc[0]
    if beyond > TOLERANCE * expected:
        yield (
            f"{beyond / expected:.0%} of the expected cost lies in payments above the largest "
            f"claim, {money(standard.claims.amount.max())}. The claims can hardly test that part, "
            f"which rests on the fit's tail. The rest comes to {money(expected - beyond)}."
        )


def _table_of(simulation: Simulation, prob: float) -> pd.DataFrame:
    """Give some cells' costs, with intervals of probability `prob`."""
    table, shares = simulation.table.copy(), [(1 - prob) / 2, (1 + prob) / 2]
    table["lower"], table["upper"] = np.quantile(simulation.first_batch.simulated, shares, axis=0)
    return table.assign(ratio=table["expected"] / table["actual"])


def _judge(simulations: Sequence[Simulation], searched: Search, prob: float) -> Check:
    """Make the table of all the cells, with intervals of probability `prob` and with the flags."""
    cells, tables = [cell for simulation in simulations for cell in simulation.cells], []
    group_is_flagged = False
    ends = np.cumsum([len(simulation.cells) for simulation in simulations])
    shared = np.split(levels_of(cells, beside_a_formula=bool(searched.cells)), ends[:-1])
    for simulation, levels in zip(simulations, shared, strict=True):
        table = _table_of(simulation, prob)
        is_crossed = simulation.cells[0].kind == CROSSED
        if is_crossed and group_is_flagged:
            # A group's layers follow its own cell. If that is flagged, they have nothing to add.
            table["flagged"] = False
        else:
            table["flagged"] = np.any(list(simulation.flags(levels)), axis=0)
        if not is_crossed:
            group_is_flagged = table["flagged"].any()
        table["untested"] = simulation.untested & ~table["flagged"]
        tables.append(table)
    for simulation in searched.flagged:
        cells += simulation.cells
        tables.append(_table_of(simulation, prob).assign(flagged=True, untested=False))
    table = pd.concat(tables).rename_axis("cell")
    # A column that is called "mpl" has the same labels as the standard bands.
    table.index = table.index + np.where(table.index.duplicated(), " (by)", "")

    judged = simulations[0].judged
    claims, notes = judged.claims, [*judged.notes, *_covariate_notes(simulations[0], searched)]
    notes += map(str, _open_claims_notes(simulations[0], "The actual costs include"))
    notes += _tail_notes(simulations[0])
    if claims.unlimited.any():
        notes.append(
            f"Where a cell has no limit, unlimited claims are capped at the largest, "
            f"{money(claims.amount.max())}."
        )
    remedy = describe_heap(claims) or _remedy_for_a_spline(simulations[0].posterior)
    return Check(table, [cell.kind for cell in cells], prob, notes, remedy, judged.unseen)
