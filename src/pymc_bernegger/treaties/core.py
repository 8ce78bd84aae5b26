"""Rating a year of layers."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_bernegger.arguments import as_real, as_reals, warn
from pymc_bernegger.curves.curve import Curve, law_of
from pymc_bernegger.display import money
from pymc_bernegger.pricing.infinite import warn_if_infinite
from pymc_bernegger.pricing.layer import Layer, as_layers
from pymc_bernegger.specification.draws import Draws, Posterior
from pymc_bernegger.treaties import sources
from pymc_bernegger.treaties.assembly import severity_of
from pymc_bernegger.treaties.frequency import as_frequency, by_draw
from pymc_bernegger.treaties.quantiles import QUANTILE_ERROR, quantiles_of
from pymc_bernegger.treaties.rated import Rated
from pymc_bernegger.treaties.representatives import BOOK_ERROR
from pymc_bernegger.treaties.severity import Severity
from pymc_bernegger.treaties.year import GRID_ERROR, year_of

QUANTILES = (0.5, 0.9, 0.95, 0.99, 0.995)
_HIGHEST = 1 - 1e-6  # beyond it, rounding in the FFT would show


def check_levels(quantiles: Any) -> np.ndarray:
    """Require the probabilities of quantiles."""
    levels = np.atleast_1d(as_reals("quantiles", quantiles))
    if levels.ndim > 1 or not np.all((levels > 0) & (levels <= _HIGHEST)):
        raise ValueError(
            f"quantiles must be probabilities above 0 and at most {_HIGHEST}, not {quantiles!r}."
        )
    return np.unique(levels)


def check_source(curve: Any) -> None:
    """Require something to price with."""
    if not isinstance(curve, Curve | Posterior):
        raise TypeError(
            f"curve must be a curve such as bg.SwissRe.curve(c=3), or a fit, not {curve!r}."
        )


@dataclass(frozen=True, eq=False)
class Priced:
    """One layer's figures by draw, its quantiles, and what falls short of the stated accuracy.

    Each shortfall is a sentence, and whether it deserves a warning.
    """

    figures: dict[str, np.ndarray]
    quantiles: np.ndarray
    shortfalls: dict[str, bool]

    @classmethod
    def of(
        cls, severity: Severity, error: float, contagion: float, layer: Layer, levels: np.ndarray
    ) -> Self:
        """Apply the annual terms. `error` is that of the severity, which a grid need not beat."""
        stated = BOOK_ERROR if error else GRID_ERROR
        year, grid_error = year_of(severity, contagion, layer, stated / (5 if error else 1))
        quantiles, quantile_error = quantiles_of(severity, contagion, layer, year, levels)
        fewer = ", which fewer draws= would refine" * (severity.size > 128)
        checks = [
            (grid_error, stated, 1, "figures", f"its year is too wide for the grid{fewer}"),
            (quantile_error, QUANTILE_ERROR, 10, "quantiles", f"of the grid{fewer}"),
            (error, BOOK_ERROR, 10, "figures", "its risks are too many and too unlike"),
        ]
        shortfalls = {
            f"The {what} of {layer} may be off by {100 * found:.2g}%, not the usual "
            f"{100 * most:g}%, because {why}.": found > grace * most
            for found, most, grace, what, why in checks
            if found > most
        }
        figures = {"loss_before_terms": severity.mean, "claim_count": severity.count}
        return cls(year._asdict() | figures, quantiles, shortfalls)

    def warn(self) -> None:
        """Warn of the shortfalls that deserve it."""
        for text, grave in self.shortfalls.items():
            if grave:
                warn(text)

    def knowing(self, loss: np.ndarray, count: np.ndarray, layer: Layer) -> Self:
        """Put in what follows from the exact expected loss and Poisson number of claims."""
        exact = {"loss_before_terms": loss, "claim_count": count}
        if not layer.aggregate_deductible:
            exact["prob_attach"] = -np.expm1(-count)
        if not layer.has_annual_terms:
            exact |= {"expected_loss": loss, "initial_premium": loss.copy()}
        return replace(self, figures=self.figures | exact)


def _by_chain(values: np.ndarray, parts: Sequence[Draws]) -> np.ndarray:
    """Turn a first axis of the models' draws into chain and draw, or drop it if there are none."""
    if not parts:
        return values[0]
    pieces = np.split(values, np.cumsum([part.size for part in parts])[:-1])
    shaped = (x.reshape(*part.shape, -1) for x, part in zip(pieces, parts, strict=True))
    return np.concatenate(list(shaped), axis=1)


def collect(
    layers: Sequence[Layer],
    priced: Sequence[Priced],
    parts: Sequence[Draws],
    levels: np.ndarray,
    notes: Sequence[str],
    *,
    extrapolated: bool,
) -> Rated:
    """Label the layers' figures."""
    dims = ("chain", "draw", "layer") if parts else ("layer",)
    limits = np.array([layer.limit for layer in layers])
    figures = {k: np.stack([p.figures[k] for p in priced], axis=-1) for k in priced[0].figures}
    figures["rate_on_line"] = figures["expected_loss"] / np.where(np.isinf(limits), np.nan, limits)
    variables: dict[str, Any] = {k: (dims, _by_chain(v, parts)) for k, v in figures.items()}
    variables["loss_quantile"] = ("layer", "quantile"), np.stack([p.quantiles for p in priced])
    shape = variables["std"][1].shape
    coords: dict[str, Any] = {dim: range(size) for dim, size in zip(dims, shape, strict=True)}
    coords |= {
        "layer": [str(layer) for layer in layers],
        "attachment": ("layer", [layer.attachment for layer in layers]),
        "limit": ("layer", limits),
        "quantile": levels,
    }
    notes = [*notes, *(text for p in priced for text in p.shortfalls)]
    attrs = {"extrapolated": extrapolated} | ({"notes": " ".join(notes)} if notes else {})
    return Rated(variables, coords, attrs)


def _unit(curve: Curve | Posterior, mpl: Any) -> float:
    """Give the money that 1 on the curve, or 1 of the claims' amounts, stands for."""
    if isinstance(curve, Curve):
        if math.prod(curve.shape) != 1:
            raise ValueError(
                f"The curve's parameters have the shape {curve.shape}, but must be single numbers. "
                "For draws, pass the fit; for several risks, use rate_profile."
            )
        if mpl is None:
            raise ValueError("A curve describes loss / mpl, so give mpl= to put it in money.")
    elif mpl is None:
        return 1.0
    elif curve.claims.notes.scale != "normalised":
        raise ValueError(
            "A fit's claims come from the risks that were fitted, with their own terms and mpl. "
            "Leave mpl out, or use rate_profile for other risks."
        )
    unit = as_real("mpl", mpl)
    if not 0 < unit < math.inf:
        raise ValueError(f"mpl must be finite and above zero, not {unit}.")
    return unit


def _remarks(
    layers: Sequence[Layer], priced: Sequence[Priced], most: float, largest: float
) -> Iterator[str]:
    """Say what a reader of the figures would otherwise have to guess."""
    top = max(layer.attachment + layer.limit for layer in layers) * (1 - 1e-12)
    if most < top:
        yield f"No claim pays more than {money(most)}, which is below the top of the layers."
    if largest < min(top, most * (1 - 1e-12)):
        yield f"Above the largest claim, {money(largest)}, prices rest on the model's tail."
    for layer, found in zip(layers, priced, strict=True):
        for name, words in (("expected_loss", "expected loss"), ("std", "standard deviation")):
            if (infinite := np.isinf(found.figures[name])).any():
                yield (
                    f"The tail is so heavy that the {words} of {layer} is infinite in "
                    f"{infinite.sum():,} of {len(infinite):,} draws."
                )


def rate(
    frequency: Any,
    layers: Any,
    curve: Any,
    *,
    mpl: Any,
    quantiles: Any,
    extrapolate: bool,
    draws: int | None,
    seed: int,
) -> Rated:
    """Compute the result of `rate_annual`, for a `Curve` or a `Posterior`."""
    frequency, layers, levels = as_frequency(frequency), as_layers(layers), check_levels(quantiles)
    check_source(curve)
    unit = _unit(curve, mpl)
    if isinstance(curve, Curve):
        parts, assumed, largest = [], [False] * len(layers), math.inf
        risks = [sources.of_curve(law_of(curve).map(lambda v: np.ravel(v)[0]), unit)] * len(layers)
    else:
        parts, claims = curve.parts(draws), curve.claims
        assumed = [sources.check_layer(claims, x, unit, extrapolate=extrapolate) for x in layers]
        risks, largest = list(map(sources.of_book(parts, unit), layers)), unit * claims.amount.max()
    means, contagion = by_draw(frequency, risks[0].size, seed)
    priced = []
    for layer, source in zip(layers, risks, strict=True):
        with np.errstate(all="ignore"):
            severity, error = severity_of(source, layer, None)
            if np.isnan(severity.mean).any():
                raise ValueError(
                    f"The curve gives no number for {layer}: it leaves some claim no chance of "
                    "exceeding its deductible. Check the fit, or use another family."
                )
            priced.append(Priced.of(severity.scaled(means), error, contagion, layer, levels))
        warn_if_infinite(priced[-1].figures["expected_loss"], f"The expected loss to {layer}")
        priced[-1].warn()
    notes = [f"{frequency}.", *_remarks(layers, priced, risks[0].pays.max(), largest)]
    notes += [f"{x} is extrapolated." for x, mark in zip(layers, assumed, strict=True) if mark]
    return collect(layers, priced, parts, levels, notes, extrapolated=any(assumed))
