"""A market as one JSON file, with no code and no claims. The manual gives the format.

`write` and `read` handle the file, with its version and checksum. Each kind of market is turned
into JSON's plain values and back, under keys that are part of the saved format. What comes back is
checked for its shapes and signs, since anyone can write a true checksum.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from pymc_bernegger._base.files import FORMAT, HDF5_SIGNATURE, replacing, require_known_format
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.families import FAMILIES
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.market.fitted import BookCurve, FittedMarket, FittedMarketOnProfile
from pymc_bernegger.modelling.market.pooling import ALIGNMENTS, PooledBook, PooledBooks, numbered
from pymc_bernegger.modelling.market.provenance import Provenance
from pymc_bernegger.modelling.market.random_effects import Spread
from pymc_bernegger.modelling.market.stated import (
    CurveOnProfile,
    ExposureCurve,
    ParetoIndex,
    checked_profile,
    portable,
)
from pymc_bernegger.modelling.market.view import IndexTable, MarketSource

type Plain = dict[str, Any]

_VERSION, _CHECKSUM = "pymc_bernegger_market_format", "checksum"
_UNCERTAINTY = "doubt"  # the key under which the format holds a table's uncertainty
_FIRST_BYTES = 1024  # enough to tell JSON from a saved fit, which is then not read
_MOST_BYTES = 2**30  # a profile of a million risks takes a tenth of this


def _to_plain(market: MarketSource, *, names: bool = False) -> Plain:
    """Give a market's kind and its values. Pooled books are numbered, unless `names` are kept."""
    match market:
        case ParetoIndex():
            return {"kind": "pareto", "alpha": market.alpha}
        case ExposureCurve():
            return {"kind": "curve", "name": market.name, **_plain_curve(*portable(market.curve))}
        case CurveOnProfile():
            rows, given = market.exposure.profile, market.exposure.curve
            curve, profile = _plain_curve(*portable(rows.matched(given))), _lists(rows.arrays())
            return {"kind": "curve on profile", "name": market.name, **curve, "profile": profile}
        case FittedMarket():
            return {"kind": "fit", **_plain_fit(market)}
        case FittedMarketOnProfile():
            parts = {"fit": _to_plain(market.fitted), "on_profile": _to_plain(market.on_profile)}
            return {"kind": "fit on profile", **parts}
        case PooledBooks():
            return {"kind": "pooled", **_plain_pool(market, names)}
    raise NotImplementedError(type(market))


def _from_plain(plain: Plain) -> MarketSource:
    """Invert `_to_plain`."""
    match plain["kind"]:
        case "pareto":
            return ParetoIndex(_positive(plain["alpha"]))
        case "curve":
            return ExposureCurve(_curve(plain), str(plain["name"]))
        case "curve on profile":
            return _curve_on_profile(plain)
        case "fit":
            return _fit(plain)
        case "fit on profile":
            return FittedMarketOnProfile(_fit(plain["fit"]), _curve_on_profile(plain["on_profile"]))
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


def _curve(plain: Plain) -> Curve:
    return FAMILIES[plain["family"]].curve(**_arrays(plain["parameters"]))


def _curve_on_profile(plain: Plain) -> CurveOnProfile:
    columns = _arrays(plain["profile"])
    _require(all((values >= 0).all() for values in columns.values()), "the profile has a bad row")
    return CurveOnProfile(
        checked_profile(Profile.of_arrays(**columns), _curve(plain)), str(plain["name"])
    )


def _plain_table(table: IndexTable) -> Plain:
    plain = _lists(asdict(table))
    plain[_UNCERTAINTY] = plain.pop("uncertainty")
    return plain


def _table(plain: Plain) -> IndexTable:
    mean, uncertainty = _finite(plain["mean"], 1), _finite(plain[_UNCERTAINTY], 2)
    _require(uncertainty.shape[1] == len(mean), "a table's arrays differ in length")
    cells = _number(plain["offset"]), _number(plain["start"]), _positive(plain["width"])
    return IndexTable(*cells, mean, uncertainty)


def _plain_book_curve(curve: BookCurve | None) -> Plain | None:
    if curve is None:
        return None
    ranges = {"low": curve.low, "high": curve.high, "reach": curve.reach, "seen": curve.seen}
    return {"table": _plain_table(curve.table), **_lists(ranges)}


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


def _plain_fit(fitted: FittedMarket) -> Plain:
    return {
        **_plain_provenance(fitted.provenance),
        "forced": fitted.forced,
        "relative": _plain_book_curve(fitted.relative),
        "in_money": _plain_book_curve(fitted.in_money),
        "by_size": [{"mpl": mpl, **_plain_table(table)} for mpl, table in fitted.by_size.items()],
    }


def _fit(plain: Plain) -> FittedMarket:
    curves = _book_curve(plain["relative"]), _book_curve(plain["in_money"])
    _require(any(curves), "a fit has no curve")
    by_size = {_positive(table["mpl"]): _table(table) for table in plain["by_size"]}
    forced = bool(plain.get("forced"))  # format 4 did not record it
    return FittedMarket(_provenance(plain), *curves, by_size, forced)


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
        "common": _plain_table(pool.common),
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


def _checksum(content: dict[str, Any]) -> str:
    """Digest the values and not their layout, which an editor or a mail program may change."""
    rest = {key: value for key, value in content.items() if key != _CHECKSUM}
    # Some programs write 2.0 as 2.
    numbers_alike = json.loads(json.dumps(rest), parse_int=float)
    return hashlib.sha256(json.dumps(numbers_alike, sort_keys=True).encode()).hexdigest()


def write(path: str | os.PathLike[str], market: MarketSource, *, names: bool) -> None:
    """Save a market in the newest format."""
    plain = _to_plain(market, names=names)
    content = {_VERSION: FORMAT, "release": version("pymc-bernegger"), "market": plain}
    text = json.dumps(content | {_CHECKSUM: _checksum(content)}, allow_nan=False)
    with replacing(path) as partial:
        partial.write_text(text + "\n", encoding="ascii")


def is_market_file(path: Path) -> bool:
    """Whether a file is a saved market, in any order of its keys and any encoding of JSON."""
    with path.open("rb") as file:
        start = file.read(_FIRST_BYTES)
        encoding = json.detect_encoding(start)
        if not start.decode(encoding, "ignore").lstrip().startswith("{"):
            return False
        return _VERSION in (start + file.read(_MOST_BYTES)).decode(encoding, "ignore")


def _damaged(path: Path, cause: object) -> InputError:
    remedy = "Restore it from a copy, or make the market and save it again."
    return InputError("path", f"{path} is damaged ({cause}).", remedy)


def _content(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        if file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
            raise InputError(
                "path",
                f"{path} is netCDF, as a saved fit is, and not a saved market.",
                "To make a market of a fit, use Market(bg.load(path)).",
            )
    if path.stat().st_size > _MOST_BYTES:
        raise InputError("path", f"{path} is not a saved market, which has at most 1 GB.")
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        rule = f"{path} is not a saved market, or is damaged: it is not JSON ({error})."
        raise InputError("path", rule) from error
    if not (isinstance(content, dict) and isinstance(content.get(_VERSION), int | float)):
        raise InputError("path", f"{path} is JSON, but Market.save did not write it.")
    return content


def read(path: str | os.PathLike[str]) -> MarketSource:
    """Read what `write` wrote, in this release or an earlier one."""
    path = Path(path).expanduser()
    content = _content(path)
    require_known_format(path, content[_VERSION])
    if content.get(_CHECKSUM) != _checksum(content):
        raise _damaged(path, "its content does not match its checksum")
    try:
        return _from_plain(content["market"])
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        raise _damaged(path, f"{type(error).__name__}: {error}") from error
