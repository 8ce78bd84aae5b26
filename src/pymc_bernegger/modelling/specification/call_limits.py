"""The limits on what one call may ask for. Each is far above real use, and is checked at once."""

from collections.abc import Mapping, Sized
from typing import Any

from pymc_bernegger._base.arguments import check_count, is_real
from pymc_bernegger._base.messages import InputError

MOST = {
    "draws": 10**6,
    "tune": 10**6,
    "chains": 1000,
    "max_treedepth": 1000,
    "early_max_treedepth": 1000,
    "mindepth": 20,  # which forces a million steps for each draw
    "n_init": 10**8,
    "starts": 10**4,
    "components": 20,  # the search for modes grows with the square of their number
}
"""By the name of the argument."""

_MOST_OPTIONS = 10**4  # each is priced over the whole book
_MOST_PRICES = 5 * 10**8  # risks by draws, which take about 50 bytes each


def limited_count(name: str, value: Any, least: int = 1) -> int:
    """Require a whole number within its limit."""
    if is_real(value) and value == value and value > MOST[name]:
        raise InputError(name, f"{name} can be at most {MOST[name]:,}.", "Ask for fewer.")
    return check_count(name, value, least)


def _length(value: Any) -> int:
    """Count an argument's entries without reading them."""
    if isinstance(value, Mapping):
        return max(map(_length, value.values()), default=1)
    if shape := getattr(value, "shape", None):
        return shape[0]
    return (
        len(value)
        if isinstance(value, Sized) and shape is None and not isinstance(value, str)
        else 1
    )


def check_terms(terms: Mapping[str, Any], risks: Mapping[str, Any], draws: int) -> None:
    """Refuse too many new terms. They apply to the fitted book if no entry of `risks` is given."""
    given = {name: _length(v) for name, v in {**terms, **risks}.items() if v is not None}
    name = max(given, key=given.__getitem__, default="")
    count = given.get(name, 1)
    if given.keys().isdisjoint(risks) and count > _MOST_OPTIONS:
        raise InputError(
            name,
            f"{name} has {count:,} entries, and at most {_MOST_OPTIONS:,} can be priced at once.",
            "Price a coarser grid, and interpolate.",
        )
    if count * draws > _MOST_PRICES:
        raise InputError(
            name,
            f"{count:,} risks by {draws:,} draws are more than {_MOST_PRICES:,} prices.",
            "Price fewer risks at a time, or keep fewer draws with draws=.",
        )
