"""Reading the values that flags take: money, layers, figures by year, tables and markets."""

import inspect
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path

from pymc_bernegger._base.files import expanded
from pymc_bernegger._base.messages import InputError, Option, spelt, text_of_error
from pymc_bernegger.modelling.book.layer import Layer
from pymc_bernegger.modelling.book.profile import Profile
from pymc_bernegger.modelling.book.slips import read_amount
from pymc_bernegger.modelling.market import Market
from pymc_bernegger.modelling.market.notation import read_market
from pymc_bernegger.modelling.model import saved_market
from pymc_bernegger.quoting.cli.reporting import as_typed
from pymc_bernegger.quoting.submission.source import as_toml

_SHORT_NAMES = {"aggregate_deductible": "aad", "aggregate_limit": "aal"}


def amount(text: str, flag: str) -> float:
    """Read money as a slip writes it.

    Examples
    --------
    >>> amount("1.5m", "above"), amount("250K", "above"), amount("unlimited", "limit")
    (1500000.0, 250000.0, inf)
    """
    if (found := read_amount(text, flag)) is None:
        raise InputError(flag, f"Cannot read --{flag} {text!r}.", "Write it as 1500000 or 1.5m.")
    return found


def layer(text: str) -> Layer:
    """Read a layer as `Layer.parse` does, and name the flag if it cannot be read."""
    try:
        return Layer.parse(text)
    except InputError as error:
        why = spelt(error.text, lambda option: _SHORT_NAMES.get(option.name))
        raise InputError("layer", f"Cannot use this --layer. {why}", code=error.code) from None


def by_year(text: str, flag: str) -> dict[str, float] | Path:
    """Read values by year such as ``2023=80m,2024=90m``; anything else is the path of a file.

    Examples
    --------
    >>> by_year("2023=80m, 2024=95%", "exposure")
    {'2023': 80000000.0, '2024': 0.95}
    """
    if "=" not in text or expanded(text).exists():
        return expanded(text)
    values = {}
    for pair in "".join(text.split()).split(","):
        year, _, value = pair.partition("=")
        figure = read_amount(value.removesuffix("%"), flag)
        if figure is None or year in values:
            raise InputError(
                flag,
                f"Cannot read --{flag} {text!r}.",
                "Give a file, or each year once, as in 2023=0.9,2024=1.2m. Numbers take no commas.",
            )
        values[year] = figure / 100 if value.endswith("%") else figure
    return values


def table[T](reader: Callable[..., T], path: Path, keys: Sequence[str], flag: str) -> T:
    """Read a table beside the claims, with some keys as a submission has them.

    The flags for reading are those of the claims, so this table's advice is for ``--FLAG-key``.
    """
    known = list(inspect.signature(reader).parameters)[1:]
    options = {}
    for text in keys:
        try:
            given = tomllib.loads(text)
        except ValueError:
            given = {}
        if not given or set(given) - set(known):
            remedy = f'Write it as in "unit = 1000", with one of {", ".join(known)}.'
            raise InputError(flag, f"Cannot read --{flag}-key {text!r}.", remedy)
        options |= given

    def as_key(option: Option) -> str | None:
        if option.name not in known:
            return None
        value = "..." if option.value is None else as_toml(option.value)
        if not set(value) & set("'\\"):  # double quotes around single ones suit every shell
            value = value.replace('"', "'")
        return f"--{flag}-key {as_typed(f'{option.name} = {value}')}"

    try:
        return reader(path, **options)
    except (ValueError, TypeError) as error:
        why = spelt(text_of_error(error), as_key)
        raise InputError(flag, f"Cannot use the file of --{flag}. {why}") from None


def market(text: str, profile: Profile | None, *, force: bool) -> Market:
    """Read a market such as ``swiss_re:c=3`` or ``pareto:1.8``, or the path of a saved one."""
    if (path := expanded(text)).is_file():
        return saved_market(path, profile, force=force)
    try:
        source = read_market(text)
    except InputError as error:
        rule = f"Cannot read --market {text!r}, which is no file either."
        raise InputError("market", rule, error.remedy) from None
    if not isinstance(source, Market):
        return Market(source, profile=profile)
    if profile is not None:
        raise InputError(
            "profile", "--profile goes with a curve such as swiss_re:3, not with a Pareto index."
        )
    return source
