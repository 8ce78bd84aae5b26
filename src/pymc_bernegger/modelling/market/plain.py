"""Each kind of market as JSON's plain values, and back. The keys are part of the saved format.

What comes back is checked for its shapes and signs, since anyone can write a true checksum.
"""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from pymc_bernegger.curves.families import FAMILIES
from pymc_bernegger.modelling.market.book_on_profile import BookOnProfile
from pymc_bernegger.modelling.market.exposure import Exposure, portable
from pymc_bernegger.modelling.market.other_book import BookCurve, OtherBook
from pymc_bernegger.modelling.market.pooled import ALIGNMENTS, PooledBook, PooledBooks, numbered
from pymc_bernegger.modelling.market.provenance import Provenance
from pymc_bernegger.modelling.market.random_effects import Spread
from pymc_bernegger.modelling.market.sources import CurveOnProfile, ExposureCurve, ParetoIndex
from pymc_bernegger.modelling.market.table import IndexTable
from pymc_bernegger.modelling.market.view import MarketSource
from pymc_bernegger.modelling.specification.centre import KeptExposure

type Plain = dict[str, Any]


def to_plain(market: MarketSource, *, names: bool = False) -> Plain:
    """Give a market's kind and its values. Pooled books are numbered, unless `names` are kept."""
    match market:
        case ParetoIndex():
            return {"kind": "pareto", "alpha": market.alpha}
        case ExposureCurve():
            return {"kind": "curve", "name": market.name, **_plain_curve(*portable(market.curve))}
        case CurveOnProfile():
            kept = market.exposure.kept()
            curve, profile = _plain_curve(kept.family, kept.parameters), _lists(kept.columns)
            return {"kind": "curve on profile", "name": market.name, **curve, "profile": profile}
        case OtherBook():
            return {"kind": "fit", **_plain_book(market)}
        case BookOnProfile():
            parts = {"fit": to_plain(market.book), "on_profile": to_plain(market.on_profile)}
            return {"kind": "fit on profile", **parts}
        case PooledBooks():
            return {"kind": "pooled", **_plain_pool(market, names)}
    raise NotImplementedError(type(market))


def from_plain(plain: Plain) -> MarketSource:
    """Invert `to_plain`."""
    match plain["kind"]:
        case "pareto":
            return ParetoIndex(_positive(plain["alpha"]))
        case "curve":
            curve = FAMILIES[plain["family"]].curve(**_arrays(plain["parameters"]))
            return ExposureCurve(curve, str(plain["name"]))
        case "curve on profile":
            return _curve_on_profile(plain)
        case "fit":
            return _book(plain)
        case "fit on profile":
            return BookOnProfile(_book(plain["fit"]), _curve_on_profile(plain["on_profile"]))
        case "pooled":
            return _pool(plain)
    raise ValueError(f"there is no kind of market {plain['kind']!r}")


def _listed(values: Any) -> Any:
    """Give a number or nested lists. JSON has no infinity, so that is written as a text."""
    array = np.asarray(values, dtype=float)
    return np.where(array == np.inf, "inf", array.astype(object)).tolist()


def _lists(arrays: Mapping[str, Any]) -> Plain:
    return {name: _listed(values) for name, values in arrays.items()}


def _arrays(lists: Plain) -> dict[str, np.ndarray]:
    return {name: np.array(values, dtype=float) for name, values in lists.items()}


def _require(holds: object, rule: str) -> None:
    if not holds:
        raise ValueError(rule)


def _finite(values: Any, axes: int) -> np.ndarray:
    array = np.array(values, dtype=float)
    _require(array.ndim == axes and array.size, "an array has the wrong shape")
    _require(np.isfinite(array).all(), "a number is not finite")
    return array


def _number(value: Any) -> float:
    return _finite(value, 0).item()


def _positive(value: Any) -> float:
    _require(_number(value) > 0, f"{value} is not positive")
    return _number(value)


def _plain_curve(family: str, parameters: Mapping[str, Any]) -> Plain:
    return {"family": family, "parameters": _lists(parameters)}


def _curve_on_profile(plain: Plain) -> CurveOnProfile:
    columns = _arrays(plain["profile"])
    _require(all((values >= 0).all() for values in columns.values()), "the profile has a bad row")
    found = Exposure.from_kept(KeptExposure(columns, plain["family"], _arrays(plain["parameters"])))
    return CurveOnProfile(Exposure.of(found.profile, found.curve), str(plain["name"]))


def _table(plain: Plain) -> IndexTable:
    mean, doubt = _finite(plain["mean"], 1), _finite(plain["doubt"], 2)
    _require(doubt.shape[1] == len(mean), "a table's arrays differ in length")
    cells = _number(plain["offset"]), _number(plain["start"]), _positive(plain["width"])
    return IndexTable(*cells, mean, doubt)


def _plain_book_curve(curve: BookCurve | None) -> Plain | None:
    if curve is None:
        return None
    ranges = {"low": curve.low, "high": curve.high, "reach": curve.reach, "seen": curve.seen}
    return {"table": _lists(asdict(curve.table)), **_lists(ranges)}


def _book_curve(plain: Plain | None) -> BookCurve | None:
    if plain is None:
        return None
    low, high, (first, last) = (
        _number(plain["low"]),
        float(plain["high"]),
        _finite(plain["seen"], 1),
    )
    _require(0 <= low < high and 0 <= first <= last, "a range of losses is empty")
    return BookCurve(_table(plain["table"]), low, high, _number(plain["reach"]), (first, last))


def _plain_provenance(provenance: Provenance) -> Plain:
    return {"claims": provenance.count, "fingerprint": provenance.fingerprint}


def _provenance(plain: Plain) -> Provenance:
    return Provenance(int(plain["claims"]), str(plain["fingerprint"]))


def _plain_book(book: OtherBook) -> Plain:
    return {
        **_plain_provenance(book.provenance),
        "forced": book.forced,
        "relative": _plain_book_curve(book.relative),
        "in_money": _plain_book_curve(book.in_money),
        "by_size": [{"mpl": mpl, **_lists(asdict(table))} for mpl, table in book.by_size.items()],
    }


def _book(plain: Plain) -> OtherBook:
    curves = _book_curve(plain["relative"]), _book_curve(plain["in_money"])
    _require(any(curves), "a fit has no curve")
    by_size = {_positive(table["mpl"]): _table(table) for table in plain["by_size"]}
    forced = bool(plain.get("forced"))  # format 4 did not record it
    return OtherBook(_provenance(plain), *curves, by_size, forced)


def _plain_pool(pool: PooledBooks, names: bool) -> Plain:
    books = [
        {
            "name": book.name if names else numbered(place),
            **_plain_provenance(book.provenance),
            "first": book.first,
            "log_index": _listed(book.log_index),
        }
        for place, book in enumerate(pool.books)
    ]
    return {
        "align": pool.align,
        "books": books,
        "common": _lists(asdict(pool.common)),
        "spread": _lists(asdict(pool.spread)),
        "high_size": pool.high_size,
        "known": _listed(pool.known),
        "partial": pool.partial and _plain_pool(pool.partial, names),
    }


def _pooled_book(plain: Plain, cells: int) -> PooledBook:
    first, log_index = int(plain["first"]), _finite(plain["log_index"], 1)
    _require(0 <= first <= cells - len(log_index), "a book lies outside the table")
    return PooledBook(str(plain["name"]), _provenance(plain), first, log_index)


def _pool(plain: Plain) -> PooledBooks:
    common, known = _table(plain["common"]), _finite(plain["known"], 1)
    spread = Spread(**{name: _number(value) for name, value in plain["spread"].items()})
    _require(plain["align"] in ALIGNMENTS, "the alignment is unknown")
    _require(min(spread.size, spread.length, spread.scale) > 0, "a spread is not positive")
    _require(len(known) == len(common.mean), "a table's arrays differ in length")
    _require(all(0 <= x <= 1 for x in (*known, spread.constant_share)), "a share is out of range")
    books = tuple(_pooled_book(book, len(known)) for book in plain["books"])
    high_size, partial = _positive(plain["high_size"]), plain["partial"] and _pool(plain["partial"])
    return PooledBooks(plain["align"], books, common, spread, high_size, known, partial)
