"""A market as one JSON file, with no code and no claims. The manual gives the format."""

import hashlib
import json
import os
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pymc_bernegger._base.files import FORMAT, HDF5_SIGNATURE, replacing, require_known_format
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.market.plain import from_plain, to_plain
from pymc_bernegger.modelling.market.view import MarketSource

_VERSION, _CHECKSUM = "pymc_bernegger_market_format", "checksum"
_FIRST_BYTES = 1024  # enough to tell JSON from a saved fit, which is then not read
_MOST_BYTES = 2**30  # a profile of a million risks takes a tenth of this


def _checksum(content: dict[str, Any]) -> str:
    """Digest the values and not their layout, which an editor or a mail program may change."""
    rest = {key: value for key, value in content.items() if key != _CHECKSUM}
    # Some programs write 2.0 as 2.
    numbers_alike = json.loads(json.dumps(rest), parse_int=float)
    return hashlib.sha256(json.dumps(numbers_alike, sort_keys=True).encode()).hexdigest()


def write(path: str | os.PathLike[str], market: MarketSource, *, names: bool) -> None:
    """Save a market in the newest format."""
    plain = to_plain(market, names=names)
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
        return from_plain(content["market"])
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError) as error:
        raise _damaged(path, f"{type(error).__name__}: {error}") from error
