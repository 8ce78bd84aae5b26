"""The result of rating layers: a Dataset of the draws, which prints as an underwriter's table."""

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger._base.display import html_table, money, text_table
from pymc_bernegger._base.labels import storable
from pymc_bernegger._base.messages import Note
from pymc_bernegger.modelling.book.layer import Layer, clauses
from pymc_bernegger.treaties.pricing.annual.premium import Premium
from pymc_bernegger.treaties.pricing.summary import has_figures, quantile_columns, summarise

BENCHMARKS = {
    "burning_cost": "Burning cost",
    "developed_cost": "Developed burning cost",
    "market_loss": "Market's expected loss",
}
"""The figures, by layer alone, that a price may have beside it."""

MONTE_CARLO_AIM = 0.01
"""A Monte Carlo error above this share of a price would show in a quotation, and so is printed."""

_RECORD = "rating"
_HEADING_WIDTH, _NOTE_WIDTH = 25, 100  # in characters
_LEAST_CHANCE = 1e-5  # the best accuracy of a probability
_CERTAIN = 1 - 1e-9  # within rounding of 1


def _percent(share: float) -> str:
    """Write a share to three digits, without rounding a chance to none or to a certainty."""
    if np.isnan(share):
        return ""
    if 0 < share < _LEAST_CHANCE:
        return f"<{100 * _LEAST_CHANCE:g}%"
    rounded = float(f"{100 * share:.3g}")
    return ">99.9%" if rounded == 100 and share < _CERTAIN else f"{rounded:,g}%"


@dataclass(frozen=True)
class _Record:
    """What a rating knows beside its figures. Selections keep it in the ``encoding``.

    Attributes
    ----------
    layers, premiums
        Each layer, and the steps of its premium, by its label.
    notes
        They are kept here, with their codes. The attribute ``notes`` is their text, for a file.
    """

    layers: Mapping[str, Layer] = field(default_factory=dict)
    premiums: Mapping[str, Premium] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()


def _record(rated: xr.Dataset) -> _Record:
    return rated.encoding.get(_RECORD, _Record())


def attach_layers(rated: xr.Dataset, premiums: Mapping[Layer, Premium]) -> None:
    """Let a new rating keep its layers, and the steps of their premiums."""
    layers = {str(layer): layer for layer in premiums}
    rated.encoding[_RECORD] = _Record(layers, {label: premiums[x] for label, x in layers.items()})


def premiums_of(rated: xr.Dataset) -> Mapping[str, Premium]:
    """Give the steps from each layer's expected loss to its premium, by the layer's label."""
    return _record(rated).premiums


def benchmarks_of(table: pd.DataFrame) -> list[str]:
    """Name the benchmarks in a summary. A developed cost that is no different is left out."""
    same = "developed_cost" in table and table["developed_cost"].equals(table.get("burning_cost"))
    return [
        name for name in BENCHMARKS if name in table and not (same and name == "developed_cost")
    ]


def notes_of(rated: xr.Dataset) -> tuple[Note, ...]:
    """Give the notes of a rating, with their codes."""
    return _record(rated).notes


def heading_lines(rated: xr.Dataset, label: Any) -> list[str]:
    """Write a layer's cover and then its annual terms, in short lines."""
    layer = _record(rated).layers.get(label)
    cover, *terms = clauses(layer) if layer else textwrap.wrap(str(label), _HEADING_WIDTH) or [""]
    if layer and layer.reinstatements is None and layer.limit < layer.annual_limit:
        terms.append(f"{'unlimited ' * (layer.aggregate_limit is None)}free reinstatements")
    return [cover, *(line for term in terms for line in textwrap.wrap(term, _HEADING_WIDTH))]


class Rated(xr.Dataset):
    """The result of `rate_annual` and `rate_profile`: an xarray Dataset that prints as a table.

    ``loss_quantile`` already sums up the draws. So `quantile` leaves it out, and `to_pandas` and
    `to_dataframe` give it a column for each quantile. After arithmetic it prints as any Dataset
    does, since that changes the chances and the amounts alike. For ArviZ, name variables that have
    draws, as in ``az.summary(rated, var_names="expected_loss")``.
    """

    __slots__ = ()

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Tabulate the posterior means, with a row for each layer.

        For a fit, the expected loss and the initial premium have equal-tailed intervals of
        probability `prob`, and ``std`` is next year's, with the parameters' uncertainty. The
        expected loss also has its median, which is finite even where its mean is not. The columns
        that end in ``_mcse`` are Monte Carlo standard errors.
        """
        return summarise(self, prob)

    def _flat(self) -> xr.Dataset:
        """Give the quantiles a variable for each level, unless they are all that is left."""
        has_levels = "loss_quantile" in self and "quantile" in self.dims
        if not has_levels or len(self) == 1:
            return self
        return self.drop_dims("quantile").assign(quantile_columns(self))

    def to_pandas(self) -> pd.Series | pd.DataFrame:
        """Convert to pandas, with a column for each quantile."""
        return xr.Dataset.to_pandas(self._flat())

    def to_dataframe(self, dim_order: Any = None) -> pd.DataFrame:
        """Convert to a long table, with a column for each quantile unless `dim_order` has it."""
        if dim_order is not None and "quantile" in dim_order:
            return super().to_dataframe(dim_order)
        return xr.Dataset.to_dataframe(self._flat(), dim_order)

    def to_netcdf(self, *args: Any, **kwargs: Any) -> Any:
        """Save it like any Dataset. Labels that are no numbers become text."""
        return storable(self).to_netcdf(*args, **kwargs)

    def quantile(self, *args: Any, **kwargs: Any) -> Any:
        """Give quantiles of every variable but ``loss_quantile``."""
        others = self.drop_vars(["loss_quantile", "quantile"], errors="ignore")
        return xr.Dataset.quantile(others, *args, **kwargs)

    def _shown(self) -> pd.DataFrame:
        """Write the printed table: a row for each figure, and a column for each layer."""
        table, rows = self.summary(), {}
        terms = [heading_lines(self, name) for name in table.index]
        rows["Claims a year"] = table["claim_count"].map(money)
        if not np.allclose(table["loss_before_terms"], table["expected_loss"], rtol=1e-9, atol=0):
            rows["Loss before annual terms"] = table["loss_before_terms"].map(money)
        rows |= {BENCHMARKS[name]: table[name].map(money) for name in benchmarks_of(table)}
        rows["Expected loss"] = table["expected_loss"].map(money)
        if "draw" in self.dims:
            is_rough = (
                table["expected_loss_mcse"] > MONTE_CARLO_AIM * table["expected_loss"]
            ).any()
            if is_rough:
                rows["  Monte Carlo error"] = table["expected_loss_mcse"].map(money)
            # The mean of an unlimited layer rests on its few heaviest draws, or is infinite.
            if is_rough or np.isinf(self["limit"]).any():
                rows["  median of loss"] = table["expected_loss_median"].map(money)
            low, high = (table[f"expected_loss_{end}"].map(money) for end in ("lower", "upper"))
            rows["  90% interval of loss"] = low + " to " + high
        rows["Initial premium"] = table["premium"].map(money)
        if (
            "draw" in self.dims
            and (table["premium_mcse"] > MONTE_CARLO_AIM * table["premium"]).any()
        ):
            rows["  its Monte Carlo error"] = table["premium_mcse"].map(money)
        rows["Premium / limit"] = table["premium_on_line"].map(_percent)
        rows["Standard deviation"] = table["std"].map(money)
        rows["Chance of attaching"] = table["prob_attach"].map(_percent)
        rows["Chance of exhausting"] = table["prob_exhaust"].map(_percent)
        for name in quantile_columns(self):
            rows[f"{name.removeprefix('loss_')} quantile"] = table[name].map(money)
        shown, depth = pd.DataFrame(rows).T, max(map(len, terms))
        heads = [(*lines, *[""] * (depth - len(lines))) for lines in terms]
        return shown.set_axis(pd.MultiIndex.from_tuples(heads), axis=1)

    def _remarks(self) -> list[str]:
        sizes = ", ".join(f"{dim}: {size:,}" for dim, size in self.sizes.items())
        for_arviz = ""
        if "draw" in self.dims:
            for_arviz = ' ArviZ takes those by draw: az.summary(rated, var_names="expected_loss").'
        return [
            *map(str, notes_of(self)),
            f"Call summary() for a DataFrame of these figures. They are in an xarray Dataset "
            f"({sizes}) of {', '.join(map(str, self.data_vars))}.{for_arviz}",
        ]

    def _printable(self) -> bool:
        """Whether this still holds some layers' figures as they were priced, or their means."""
        if not has_figures(self) or not {"layer", "premium_on_line"} <= set(self.variables):
            return False
        steps = [premiums_of(self).get(label) for label in self["layer"].to_numpy()]
        if not self["std"].size or None in steps:
            return False
        quoted, loss = np.transpose([(s.quoted, s.pure * s.expected_multiple) for s in steps if s])
        if "draw" in self.dims:
            return "premium_mcse" in self and np.array_equal(self["premium"], quoted)
        return np.array_equal(self["premium"], quoted) and np.allclose(
            self["expected_loss"], loss, rtol=1e-9, atol=0
        )

    def __repr__(self) -> str:
        if not self._printable():
            return super().__repr__()
        notes = "\n".join(textwrap.fill(note, _NOTE_WIDTH) for note in self._remarks())
        return f"{text_table(self._shown())}\n\n{notes}"

    def _repr_html_(self) -> str:
        if not self._printable():
            return super()._repr_html_()
        shown = self._shown()
        heads = ("\n".join(filter(None, lines)) for lines in shown.columns)
        return html_table(shown.itertuples(), ("", *heads), notes=self._remarks())


def add_notes(rated: Rated, notes: Iterable[Note]) -> None:
    """Add to the notes. The attribute ``notes`` holds their texts, each on a line of its own."""
    rated.encoding[_RECORD] = replace(_record(rated), notes=(*notes_of(rated), *notes))
    rated.attrs["notes"] = "\n".join(map(str, notes_of(rated)))
