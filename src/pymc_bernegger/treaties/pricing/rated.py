"""The result of rating layers: a Dataset of the draws, which prints as an underwriter's table.

`Rated` is that Dataset, and its summary has a row for each layer. `collect` makes one from the
layers' years: it labels their figures, measures their Monte Carlo errors, and attaches the notes.
"""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from pymc_bernegger._base.arguments import check_prob
from pymc_bernegger._base.display import html_table, money, text_table
from pymc_bernegger._base.labels import storable
from pymc_bernegger._base.messages import Note
from pymc_bernegger.modelling.contracts.layer import Layer, clauses
from pymc_bernegger.modelling.deductibles_and_limits.expected_claims import quantiles
from pymc_bernegger.modelling.market_agreement import market_notes
from pymc_bernegger.modelling.risks.stacked import StackedRisks
from pymc_bernegger.modelling.specification.draws import Draws
from pymc_bernegger.treaties.pricing.annual.premium import Premium
from pymc_bernegger.treaties.pricing.annual.year import Year, YearFigures
from pymc_bernegger.treaties.pricing.loadings import Loadings
from pymc_bernegger.treaties.pricing.years import PriceRequest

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

# A mean is said to rest on a few draws if its Monte Carlo error is above this share of it, and the
# draws' standard deviation above this multiple of it. Thinning alone does not do the second.
_LARGE_ERROR, _WIDE_SPREAD = 0.05, 3
_NEGLIGIBLE = 1e-9  # of the limit; no error matters in a smaller price
_LEAST_DRAWS = 4  # in a chain, for ArviZ to measure an error

# The summary gives these figures an interval, and the others only their posterior mean.
_PRICES = ("expected_loss", "initial_premium")
_MEANS = ("claim_count", "loss_before_terms", "prob_attach", "prob_exhaust")
# These have no draws. A rating may lack any of them.
_BY_LAYER = (
    "burning_cost",
    "market_loss",
    "developed_cost",
    "premium",
    "premium_on_line",
    "expected_loss_mcse",
    "premium_mcse",
)


def _has_figures(rated: Any) -> bool:
    """Whether this still holds every figure of a rating, by layer."""
    if not isinstance(rated, xr.Dataset) or "limit" not in rated.coords:
        return False
    shapes = ({"layer"}, {"layer", "chain", "draw"})
    names = (*_PRICES, *_MEANS, "std", "premium")
    return all(name in rated and set(rated[name].dims) in shapes for name in names)


def summarise(rated: xr.Dataset, prob: float) -> pd.DataFrame:
    """Compute the result of `Rated.summary`."""
    prob = check_prob(prob)
    if "layer" in rated.coords and "layer" not in rated.dims:
        rated = rated.expand_dims("layer").assign_coords(limit=("layer", [rated["limit"].item()]))
    if not _has_figures(rated):
        raise TypeError("This needs the whole result of rate_annual or rate_profile.")

    def draws(name: str) -> np.ndarray:
        return rated[name].transpose(..., "layer").to_numpy().reshape(-1, rated.sizes["layer"])

    table = {}
    for name in _PRICES:
        table[name] = draws(name).mean(axis=0)
        if "draw" in rated.dims:
            ends = quantiles(draws(name), [(1 - prob) / 2, (1 + prob) / 2])
            table[f"{name}_lower"], table[f"{name}_upper"] = ends
    # The law of total variance: the mean of the draws' variances, plus the variance of their means.
    with np.errstate(invalid="ignore"):
        spread = np.where(np.isinf(table["expected_loss"]), np.inf, draws("expected_loss").var(0))
    table["std"] = np.sqrt((draws("std") ** 2).mean(axis=0) + spread)
    table |= {name: draws(name).mean(axis=0) for name in _MEANS}
    table |= _quantile_columns(rated)
    if "draw" in rated.dims:
        (table["expected_loss_median"],) = quantiles(draws("expected_loss"), [0.5])
    table |= {name: draws(name)[0] for name in _BY_LAYER if name in rated}
    if "loss_on_line" in rated:
        table["loss_on_line"] = draws("loss_on_line").mean(axis=0)
    return pd.DataFrame(table, pd.Index(rated["layer"].to_numpy(), name="layer"))


def _quantile_columns(rated: xr.Dataset) -> dict[str, Any]:
    """Split the quantiles into a column for each level, named like ``loss_99.5%``."""
    if "loss_quantile" not in rated or "quantile" not in rated.dims:
        return {}
    by_level, levels = rated["loss_quantile"], rated["quantile"].to_numpy()
    return {f"loss_{100 * p:.8g}%": by_level.sel(quantile=p, drop=True) for p in levels}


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
        The rating's notes, which are kept nowhere else. A netCDF attribute can hold only plain
        text, so `collect` also writes them out as ``attrs["notes"]``, which no code reads back.
    """

    layers: Mapping[str, Layer] = field(default_factory=dict)
    premiums: Mapping[str, Premium] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()


def _record(rated: xr.Dataset) -> _Record:
    return rated.encoding.get(_RECORD, _Record())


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
        is_unlimited = layer.aggregate_limit is None
        terms.append("unlimited free reinstatements" if is_unlimited else "free reinstatements")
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
        return self.drop_dims("quantile").assign(_quantile_columns(self))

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

    def _printable(self) -> bool:
        """Whether this still holds some layers' figures as they were priced, or their means."""
        if not _has_figures(self) or not {"layer", "premium_on_line"} <= set(self.variables):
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
        return f"{text_of(self)}\n{textwrap.fill(_how_to_go_on(self), _NOTE_WIDTH)}"

    def _repr_html_(self) -> str:
        if not self._printable():
            return super()._repr_html_()
        shown = _shown(self)
        heads = ("\n".join(filter(None, lines)) for lines in shown.columns)
        notes = [*map(str, notes_of(self)), _how_to_go_on(self)]
        return html_table(shown.itertuples(), ("", *heads), notes=notes)


def _shown(rated: Rated) -> pd.DataFrame:
    """Write the printed table: a row for each figure, and a column for each layer."""
    table, rows = rated.summary(), {}
    terms = [heading_lines(rated, name) for name in table.index]
    rows["Claims a year"] = table["claim_count"].map(money)
    if not np.allclose(table["loss_before_terms"], table["expected_loss"], rtol=1e-9, atol=0):
        rows["Loss before annual terms"] = table["loss_before_terms"].map(money)
    rows |= {BENCHMARKS[name]: table[name].map(money) for name in benchmarks_of(table)}
    rows["Expected loss"] = table["expected_loss"].map(money)
    if "draw" in rated.dims:
        is_rough = (table["expected_loss_mcse"] > MONTE_CARLO_AIM * table["expected_loss"]).any()
        if is_rough:
            rows["  Monte Carlo error"] = table["expected_loss_mcse"].map(money)
        # The mean of an unlimited layer rests on its few heaviest draws, or is infinite.
        if is_rough or np.isinf(rated["limit"]).any():
            rows["  median of loss"] = table["expected_loss_median"].map(money)
        low, high = (table[f"expected_loss_{end}"].map(money) for end in ("lower", "upper"))
        rows["  90% interval of loss"] = low + " to " + high
    rows["Initial premium"] = table["premium"].map(money)
    if "draw" in rated.dims and (table["premium_mcse"] > MONTE_CARLO_AIM * table["premium"]).any():
        rows["  its Monte Carlo error"] = table["premium_mcse"].map(money)
    rows["Premium / limit"] = table["premium_on_line"].map(_percent)
    rows["Standard deviation"] = table["std"].map(money)
    rows["Chance of attaching"] = table["prob_attach"].map(_percent)
    rows["Chance of exhausting"] = table["prob_exhaust"].map(_percent)
    for name in _quantile_columns(rated):
        rows[f"{name.removeprefix('loss_')} quantile"] = table[name].map(money)
    shown, depth = pd.DataFrame(rows).T, max(map(len, terms))
    heads = [(*lines, *[""] * (depth - len(lines))) for lines in terms]
    return shown.set_axis(pd.MultiIndex.from_tuples(heads), axis=1)


def text_of(rated: Rated) -> str:
    """Write a rating's table and its notes, for a reader who may not be in Python."""
    notes = "\n".join(textwrap.fill(str(note), _NOTE_WIDTH) for note in notes_of(rated))
    return f"{text_table(_shown(rated))}\n\n{notes}"


def _how_to_go_on(rated: Rated) -> str:
    """Tell a reader in Python where the printed figures are."""
    sizes = ", ".join(f"{dim}: {size:,}" for dim, size in rated.sizes.items())
    text = (
        "Call summary() for a DataFrame of these figures. They are in an xarray Dataset "
        f"({sizes}) of {', '.join(map(str, rated.data_vars))}."
    )
    if "draw" in rated.dims:
        text += ' ArviZ takes those by draw: az.summary(rated, var_names="expected_loss").'
    return text


def _monte_carlo_error(
    values: np.ndarray, stacked: StackedRisks, frequencies: np.ndarray | None
) -> float:
    """Give the standard error of the mean of a value for each draw, or NaN if it has none.

    The draws' `frequencies` are a stratified sample with an exact mean. So what they explain by
    linear regression adds no error, and is taken out. The models of a stack are independent runs.
    """
    if not np.isfinite(values).all() or min(n for _, n in stacked.shapes) < _LEAST_DRAWS:
        return np.nan
    if not (scale := np.ptp(values)):
        return 0.0
    values = (values - values.mean()) / scale  # ArviZ takes very small numbers for constant
    if frequencies is not None and np.ptp(frequencies):
        centred = frequencies / frequencies.mean() - 1
        values = values - centred * (centred @ values) / (centred @ centred)
    runs = stacked.by_model(values)
    errors = [run.size * array_stats.mcse(run[..., 0], method="mean") for run in runs]
    return float(scale * np.linalg.norm(errors) / stacked.draws)


def _on_the_draws(year: Year, loss_error: float, premium_error: float) -> Iterator[Note]:
    """Say if another seed would give a layer a noticeably different price."""
    draws, layer, premium = year.figures.expected_loss, year.layer, year.premium.quoted
    mean = draws.mean()
    if not _NEGLIGIBLE * min(layer.limit, layer.attachment or np.inf) < mean < np.inf:
        return
    if loss_error > _LARGE_ERROR * mean and (draws / mean).std() > _WIDE_SPREAD:
        yield Note(
            "few_draws_make_the_mean",
            f"A few draws make the expected loss to {layer}: its mean, {money(mean)}, has a "
            f"Monte Carlo error of {loss_error / mean:.0%} or more, and another seed may change it "
            f"several-fold. Read its median, {money(np.median(draws))}, and its interval, or "
            "fit with more draws.",
        )
    elif (share := premium_error / premium) > MONTE_CARLO_AIM:
        needed = np.ceil((share / MONTE_CARLO_AIM) ** 2)
        yield Note(
            "monte_carlo_error",
            f"The premium of {layer} has a Monte Carlo error of {share:.1%}. About {needed:,.0f} "
            f"times as many draws would bring it under {MONTE_CARLO_AIM:.0%}.",
        )


def collect(
    years: Sequence[Year],
    stacked: StackedRisks,
    request: PriceRequest,
    notes: Sequence[Note],
    *,
    extrapolated: bool,
    frequencies: np.ndarray | None = None,
    last_notes: Sequence[Note] = (),
) -> Rated:
    """Label the layers' results. `frequencies` are the draws' own, if they were given any.

    The notes on the figures themselves go between `notes` and `last_notes`.
    """
    dims = ("chain", "draw", "layer") if stacked.shapes else ("layer",)
    limits = np.array([year.layer.limit for year in years])
    line = np.where(np.isinf(limits), np.nan, limits)
    by_layer = np.stack([year.figures for year in years], axis=-1)
    figures = dict(zip(YearFigures._fields, map(stacked.by_chain, by_layer), strict=True))
    figures["loss_on_line"] = figures["expected_loss"] / line
    premium = np.array([year.premium.quoted for year in years])
    variables: dict[str, Any] = {name: (dims, values) for name, values in figures.items()}
    variables |= {
        "loss_quantile": (("layer", "quantile"), np.stack([year.quantiles for year in years])),
        "premium": ("layer", premium),
        "premium_on_line": ("layer", premium / line),
    }
    coords: dict[str, Any] = dict(zip(dims, map(range, figures["std"].shape), strict=True))
    coords |= {
        "layer": [str(year.layer) for year in years],
        "attachment": ("layer", [year.layer.attachment for year in years]),
        "limit": ("layer", limits),
        "quantile": request.levels,
    }
    notes = [*notes, *(note for year in years for note in year.notes)]
    if stacked.shapes:
        error_of = partial(_monte_carlo_error, stacked=stacked, frequencies=frequencies)
        of_loss = [error_of(year.figures.expected_loss) for year in years]
        of_premium = [error_of(year.influence) for year in years]
        variables["expected_loss_mcse"] = "layer", of_loss
        variables["premium_mcse"] = "layer", of_premium
        notes += chain.from_iterable(map(_on_the_draws, years, of_loss, of_premium))
    if request.loadings != Loadings():
        notes.append(Note("loadings", f"The premium is loaded: {request.loadings}."))
    notes += last_notes
    # netCDF has no booleans.
    attrs = {"extrapolated": int(extrapolated), "notes": "\n".join(map(str, notes))}
    rated = Rated(variables, coords, attrs)
    rated.encoding[_RECORD] = _Record(
        layers={str(year.layer): year.layer for year in years},
        premiums={str(year.layer): year.premium for year in years},
        notes=tuple(notes),
    )
    return rated


class MarketPrice(NamedTuple):
    """Each layer's expected loss under a fit's market alone, and the notes on that market."""

    loss: list[float]
    notes: list[Note]

    @classmethod
    def of(cls, years: Sequence[Year], model: Draws) -> Self:
        """Read the market's own `years`. The `model` is the one that has that market."""
        own = [Note(note.code, f"For the market: {note}") for year in years for note in year.notes]
        loss = [year.figures.expected_loss.item() for year in years]
        return cls(loss, [*market_notes(model), *own])
