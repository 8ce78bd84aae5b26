"""Priors, and a spline's layout and market, as JSON, and back."""

from dataclasses import asdict
from typing import Any

import numpy as np

from pymc_bernegger._base.messages import Note
from pymc_bernegger.curves.families.spline.credibility import Differences, MarketIndex
from pymc_bernegger.curves.families.spline.layout import Layout
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.modelling.specification.centre import Centre, KeptExposure


def plain_prior(prior: Prior) -> dict[str, Any]:
    """Give a prior as a file holds it."""
    return {"name": prior.distribution, **prior.params}


def prior_of(plain: dict[str, Any]) -> Prior:
    """Invert `plain_prior`."""
    return Prior(plain["name"], **{key: value for key, value in plain.items() if key != "name"})


def _lists(arrays: Any) -> dict[str, Any]:
    return {name: np.asarray(values).tolist() for name, values in arrays.items()}


def _arrays(lists: dict[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.array(values, dtype=float) for name, values in lists.items()}


def _plain_market(centre: Centre, index: MarketIndex) -> dict[str, Any]:
    exposure = centre.exposure and {
        "profile": _lists(centre.exposure.columns),
        "family": centre.exposure.family,
        "parameters": _lists(centre.exposure.parameters),
    }
    differences = index.differences and {
        "basis": index.differences.basis.tolist(),
        "spread": plain_prior(index.differences.spread),
    }
    market = {
        "description": centre.description,
        **_lists({"level": index.level, "tilt": index.tilt, "error": index.error}),
        "differences": differences,
        "notes": [{"code": note.code, "text": note.text} for note in centre.notes],
        "exposure": exposure,
        "alone": None if index is centre.closest else _plain_market(centre, centre.closest),
    }
    return asdict(index.layout) | {"market": market}


def to_plain(layout: Layout | None, centre: Centre | None) -> dict[str, Any] | None:
    """Give what a file holds under ``layout``."""
    if centre:
        return _plain_market(centre, centre.index)
    return asdict(layout) if layout else None


def _layout(plain: dict[str, Any]) -> Layout:
    # A field that an earlier format lacks has the default that its fits assumed.
    return Layout(**{name: value for name, value in plain.items() if name != "market"})


def _index(plain: dict[str, Any]) -> MarketIndex:
    level, tilt, error = (np.array(plain["market"][name]) for name in ("level", "tilt", "error"))
    found = plain["market"].get("differences")  # format 3 had no pooled market
    differences = found and Differences(np.array(found["basis"]), prior_of(found["spread"]))
    return MarketIndex(_layout(plain), level, tilt, error.reshape(-1, len(level)), differences)


def _notes(market: dict[str, Any]) -> tuple[Note, ...]:
    if "remarks" in market:  # format 3 kept no codes
        return tuple(Note("market_remark", text) for text in market["remarks"])
    return tuple(Note(**note) for note in market["notes"])


def from_plain(plain: dict[str, Any] | None) -> tuple[Layout | None, Centre | None]:
    """Invert `to_plain`."""
    if plain is None:
        return None, None
    if (market := plain.get("market")) is None:
        return _layout(plain), None
    index, exposure = _index(plain), market["exposure"]
    return index.layout, Centre(
        market["description"],
        index,
        _index(market["alone"]) if market["alone"] else index,
        _notes(market),
        exposure
        and KeptExposure(
            _arrays(exposure["profile"]), exposure["family"], _arrays(exposure["parameters"])
        ),
    )
