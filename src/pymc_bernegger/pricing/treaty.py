"""`rate_annual`: a year of layers, from a number of claims and a law of their size.

The book that was fitted, or a fixed curve, says how one claim falls in each layer. That is scaled
by each draw's yearly number of claims, and `annual` applies the annual terms.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_bernegger.arguments import as_real
from pymc_bernegger.curves.curve import Curve, law_of
from pymc_bernegger.display import money
from pymc_bernegger.pricing.annual.exceedance import Exceedance, exceedance_of, of_models
from pymc_bernegger.pricing.annual.year import QUANTILES, Year, check_levels
from pymc_bernegger.pricing.book import SAME_MONEY, Book
from pymc_bernegger.pricing.extrapolation import check_layer
from pymc_bernegger.pricing.frequency import Frequency, as_frequency, by_draw
from pymc_bernegger.pricing.infinite import warn_if_infinite
from pymc_bernegger.pricing.layer import Layer, as_layers
from pymc_bernegger.pricing.rated import Rated, collect
from pymc_bernegger.pricing.source import Priceable, as_source, warn_if_mispriced
from pymc_bernegger.specification.draws import Draws, Posterior


def _unit(source: Curve | Posterior, mpl: Any) -> float:
    """Give the money that 1 on the curve, or 1 of the claims' amounts, stands for."""
    if isinstance(source, Curve):
        if math.prod(source.shape) != 1:
            raise ValueError(
                f"The curve's parameters have the shape {source.shape}, but must be single "
                "numbers. For draws, pass the fit; for several risks, use rate_profile."
            )
        if mpl is None:
            raise ValueError("A curve describes loss / mpl, so give mpl= to put it in money.")
    elif mpl is None:
        return 1.0
    elif source.claims.notes.scale != "normalised":  # the claims came in money, not as shares
        raise ValueError(
            "A fit's claims come from the risks that were fitted, with their own terms and mpl. "
            "Leave mpl out, or use rate_profile for other risks."
        )
    unit = as_real("mpl", mpl)
    if not 0 < unit < math.inf:
        raise ValueError(f"mpl must be finite and above zero, not {unit}.")
    return unit


def _one_claim(
    books: Sequence[Book], parts: Sequence[Draws], layer: Layer
) -> tuple[Exceedance, float | None]:
    """Give what one reported claim brings to a layer, and the error of any representative rows.

    There is a book for each model in `parts`. A fixed curve has one book and no parts.
    """
    if parts:
        books = [book.with_unlisted(p.spec, layer) for book, p in zip(books, parts, strict=True)]
    whole_book, error = of_models([exceedance_of(book, layer) for book in books])
    return whole_book.scaled(1 / books[0].volume.sum()), error


def _remarks(years: Sequence[Year], most_paid: float, largest_claim: float) -> Iterator[str]:
    """Say what a reader of the figures would otherwise have to guess."""
    top = max(year.layer.attachment + year.layer.limit for year in years)
    if most_paid < top * (1 - SAME_MONEY):
        yield f"No claim pays more than {money(most_paid)}, which is below the top of the layers."
    if largest_claim < min(top, most_paid) * (1 - SAME_MONEY):
        yield f"Above the largest claim, {money(largest_claim)}, prices rest on the model's tail."
    for year in years:
        for name, words in (("expected_loss", "expected loss"), ("std", "standard deviation")):
            if (infinite := np.isinf(year.figures[name])).any():
                yield (
                    f"The tail is so heavy that the {words} of {year.layer} is infinite in "
                    f"{infinite.sum():,} of {len(infinite):,} draws."
                )


def rate_annual(
    frequency: Frequency | float,
    layers: Layer | Iterable[Layer],
    curve: Curve | Priceable,
    *,
    mpl: float | None = None,
    quantiles: ArrayLike = QUANTILES,
    extrapolate: bool = False,
    draws: int | None = None,
    random_seed: int = 0,
) -> Rated:
    """Price a year of excess-of-loss layers, with their annual terms, from a number of claims.

    Parameters
    ----------
    frequency
        A `Frequency`, or the mean of a Poisson. With a fit it counts claims like those fitted:
        above the same thresholds, from the same mix of risks, nil claims included.
    layers
        The layers. Each applies to what the policy pays, under the row's own terms.
    curve
        A `Fit`, a `Stack`, or a `Curve` of a claim's payment / mpl.
    mpl
        The money that 1 stands for, on a curve or in a fit of normalised claims.
    quantiles
        The probabilities of ``loss_quantile``.
    extrapolate
        Allow layers that attach below what a fit's claims cover. The family then also says how
        many unreported claims reach them.
    draws, random_seed
        `draws` thins each chain. The seed pairs the draws with a frequency that is in doubt.

    Returns
    -------
    xarray.Dataset
        By ``layer``, and for a fit by ``chain`` and ``draw``:

        - ``expected_loss`` and ``std`` of the year's payment, after the annual terms;
        - ``initial_premium``, which with the reinstatement premiums pays the expected loss;
        - ``prob_attach`` and ``prob_exhaust``: that the year pays something, and all that it can;
        - ``loss_before_terms``, ``claim_count`` (of claims that reach the layer) and
          ``rate_on_line`` (the expected loss over the limit).

        ``loss_quantile``, by ``layer`` and ``quantile``, is of next year's payment, with the doubt
        about the parameters. The result prints as a table, which ``summary(prob=0.9)`` gives as a
        DataFrame.

    Warns
    -----
    UserWarning
        If an expected loss is infinite, or the grid misses its accuracy of 1e-5. Quantiles, and
        the figures of a book of many distinct risks, are accurate to 1e-3. If they are not, the
        printed notes say so, and an error above 1e-2 also raises a warning.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> layer = Layer(attachment=0, limit=100, aggregate_deductible=100, reinstatements=[1, 1])
    >>> rated = rate_annual(0.5, layer, bg.Pareto.curve(alpha=1.2, sigma=0.1), mpl=1000)
    >>> print(f"{rated.expected_loss.item():.5f} {rated.initial_premium.item():.5f}")
    4.51306 4.31935
    """
    frequency, layers, levels = as_frequency(frequency), as_layers(layers), check_levels(quantiles)
    source = as_source(curve)
    unit = _unit(source, mpl)
    if isinstance(source, Curve):
        # No claims lie behind a curve, so no layer is above the largest of them.
        parts, extrapolated, largest_claim = [], [], math.inf
        books = [Book.of_curve(law_of(source).map(lambda value: np.ravel(value)[0]), unit)]
    else:
        extrapolated = [
            x for x in layers if check_layer(source.claims, x, unit, extrapolate=extrapolate)
        ]
        parts, largest_claim = source.parts(draws), unit * source.claims.amount.max()
        books = [Book.of_claims(part, unit) for part in parts]
    counts = by_draw(frequency, sum(book.draws for book in books), random_seed)

    years = []
    for layer in layers:
        with np.errstate(all="ignore"):  # the far tail underflows, and a moment may be infinite
            one_claim, error = _one_claim(books, parts, layer)
            exceedance = replace(one_claim.scaled(counts.means), contagion=counts.contagion)
            years.append(year := Year.of(exceedance, error, layer, levels))
        warn_if_infinite(year.figures["expected_loss"], f"The expected loss to {layer}")
        year.warn()
    notes = [f"{frequency}.", *_remarks(years, books[0].most_paid.max(), largest_claim)]
    notes += [f"{layer} is extrapolated." for layer in extrapolated]
    rated = collect(years, parts, levels, notes, extrapolated=bool(extrapolated))
    warn_if_mispriced(curve)
    return rated
