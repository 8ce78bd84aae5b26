"""A submission's layers, each with its terms and any name and premium on offer."""

from typing import NamedTuple

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.contracts.layer import Layer, as_layers
from pymc_bernegger.modelling.contracts.slips import read_terms
from pymc_bernegger.quoting.submission.mistakes import FAILED, Failed, Mistakes
from pymc_bernegger.quoting.submission.schema import LayerKeys

_MOST_LAYERS = 50  # a programme has a handful, and each has a column in the report


class Programme(NamedTuple):
    """The layers, with each one's name or an empty text, and its initial premium on offer."""

    layers: list[Layer]
    names: list[str]
    offers: list[float | None]


def _layer(terms: str | Layer, currency: str) -> Layer:
    if isinstance(terms, Layer):
        return terms
    named = read_terms(terms).currency
    # Only a code of three letters can be held against the slip's. Any other label is free text.
    if named and len(currency) == 3 and currency.isalpha() and named != currency.upper():
        rule = f"These terms are in {named}, but the submission is in {currency}."
        raise InputError("terms", rule, "Convert them, since nothing here does.")
    return Layer.parse(terms)


def _offer(keys: LayerKeys, cedant_premium: float | Failed | None) -> float | None:
    """Give the premium on offer in money, if there is one."""
    if keys.offered_rate is None:
        return keys.offered
    if keys.offered is not None:
        rule = "The offer is given twice, as a premium and as a rate."
        raise InputError("offered_rate", rule, "Keep one of them.", code="offered_twice")
    if cedant_premium is None:
        raise InputError(
            "offered_rate",
            "A rate needs the cedant's premium for next year.",
            'Give it as in future = "120m" under [premium], or give the offer in money as offered.',
            code="rate_without_premium",
        )
    return None if cedant_premium is FAILED else keys.offered_rate * cedant_premium


def read_programme(
    mistakes: Mistakes, currency: str, cedant_premium: float | Failed | None
) -> Programme | Failed:
    """Read all the layers, so that the mistakes of each are recorded."""
    given = mistakes.submission.values.get("layers")
    if not isinstance(given, list | tuple) or not 0 < len(given) <= _MOST_LAYERS:
        needs = f'There must be 1 to {_MOST_LAYERS}, each under [[layers]] with terms = "3m xs 2m".'
        mistakes.add(("layers",), needs)
        return FAILED
    found = Programme([], [], [])
    for place, entry in enumerate(given):
        values = {"terms": entry} if isinstance(entry, str | Layer) else entry
        if (keys := mistakes.keys(LayerKeys, ("layers", place), values)) is FAILED:
            continue
        with mistakes.at("layers", place, "terms"):
            found.layers.append(_layer(keys.terms, currency))
        with mistakes.at("layers", place, "offered_rate"):
            found.offers.append(_offer(keys, cedant_premium))
        name = " ".join((keys.name or "").split())
        if name and name in found.names:
            text = f"An earlier layer is also named {name!r}. Give each its own name."
            mistakes.add(("layers", place, "name"), text, "name_repeated")
        found.names.append(name)
    if found.layers:
        mistakes.attempt("layers", as_layers, found.layers)
    return FAILED if mistakes.any_in("layers") else found
