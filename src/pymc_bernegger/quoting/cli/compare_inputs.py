"""The claims, layers, frequency and market that the flags of ``compare`` describe.

The flags' values arrive as text. Money is written as on a slip, and an error names the flag.
"""

import inspect
import tomllib
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from pymc_bernegger._base.files import expanded
from pymc_bernegger._base.messages import InputError, Option, spelt, text_of_error
from pymc_bernegger.data import real, simulated
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.reading import read_claims, read_premiums
from pymc_bernegger.data.tables.columns import MissingColumnError
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.contracts.slips import read_amount
from pymc_bernegger.modelling.market import Market
from pymc_bernegger.modelling.market.market import read_market
from pymc_bernegger.modelling.model import saved_market
from pymc_bernegger.quoting.cli.flags import MONEY, READING
from pymc_bernegger.quoting.cli.output import as_typed
from pymc_bernegger.quoting.submission.source import as_toml
from pymc_bernegger.treaties.experience.experience import Experience
from pymc_bernegger.treaties.experience.frequency import LISTED, Frequency

_CLAIMS_A_YEAR = 100  # a round number, so that the price is easy to scale to one's own
_SHORT_NAMES = {"aggregate_deductible": "aad", "aggregate_limit": "aal"}


def _amount(text: str, flag: str) -> float:
    """Read money as a slip writes it.

    Examples
    --------
    >>> _amount("1.5m", "above"), _amount("250K", "above"), _amount("unlimited", "limit")
    (1500000.0, 250000.0, inf)
    """
    if (found := read_amount(text, flag)) is None:
        raise InputError(flag, f"Cannot read --{flag} {text!r}.", "Write it as 1500000 or 1.5m.")
    return found


def layer_of(text: str) -> Layer:
    """Read a layer as `Layer.parse` does, and name the flag if it cannot be read."""
    try:
        return Layer.parse(text)
    except InputError as error:
        why = spelt(error.text, lambda option: _SHORT_NAMES.get(option.name))
        raise InputError("layer", f"Cannot use this --layer. {why}", code=error.code) from None


def _by_year(text: str, flag: str) -> dict[str, float] | Path:
    """Read values by year such as ``2023=80m,2024=90m``; anything else is the path of a file.

    Examples
    --------
    >>> _by_year("2023=80m, 2024=95%", "exposure")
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


def _table[T](reader: Callable[..., T], path: Path, keys: Sequence[str], flag: str) -> T:
    """Read a table beside the claims, with some keys as a submission has them.

    The flags for reading are those of the claims, so this table's advice is for ``--FLAG-key``.
    """
    known = list(inspect.signature(reader).parameters)[1:]
    options: dict[str, Any] = {}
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


def _market(text: str, profile: Profile | None, *, force: bool) -> Market:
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


def _read(path: Path, reading: dict[str, Any]) -> Claims:
    """Read the file. A term such as ``1m`` is an amount, unless a column has that name."""
    try:
        return read_claims(path, **reading)
    except InputError as error:
        absent = [cause.column for cause in error.causes if isinstance(cause, MissingColumnError)]
        if not (amounts := _amounts({k: reading[k] for k in MONEY if reading.get(k) in absent})):
            raise
    return _read(path, reading | amounts)


def _amounts(terms: dict[str, str]) -> dict[str, float]:
    """Give those of some terms that are written as money."""
    found = {name: read_amount(text, name) for name, text in terms.items()}
    return {name: figure for name, figure in found.items() if figure is not None}


def _unit(texts: list[str]) -> float | dict[str, float]:
    """Read one unit for all the money, or else one for each of some columns."""
    parts = (text.rpartition("=") for text in texts)
    units = {column: _amount(figure, "unit") for column, _, figure in parts}
    if "" in units and len(texts) > 1:
        raise InputError("unit", "Give --unit one number, or each with its column: Paid=1000.")
    return units.get("", units)


def claims_of(args: Namespace) -> tuple[Claims, str]:
    """Give the claims, and a title for them."""
    reading = {name: value for name, value in vars(args).items() if name in READING}
    if args.path:
        if "amount" not in reading:
            raise InputError("amount", "A file needs --amount, the name of its column of amounts.")
        if "unit" in reading:
            reading["unit"] = _unit(reading["unit"])
        plain = {k: reading[k] for k in MONEY if reading.get(k, "")[-1:].isdigit()}
        return _read(
            args.path, reading | _amounts(plain) | {"force": args.force}
        ), f"Claims in {args.path.name}"
    if stray := next(iter(reading), None):
        raise InputError(stray, f"--{stray.replace('_', '-')} needs the path of a file.")
    if args.dataset:
        return real.load_claims(args.dataset), f"Real claims: {args.dataset}"
    return simulated.simulate_property(), "Simulated claims (log-normal by construction)"


def _money(args: Namespace, name: str) -> float | None:
    text = getattr(args, name)
    return None if text is None else _amount(text, name)


def treaty_of(args: Namespace) -> tuple[list[Layer], Frequency]:
    """Check the pricing flags, before any time goes into fitting."""
    layers = list(dict.fromkeys(map(layer_of, args.layer)))
    if args.year and (args.frequency, args.frequency_variance) != (None, None):
        raise InputError(
            "frequency", "--year takes the frequency from the listing,", "so leave --frequency out."
        )
    for name in ("exposure", "future", "reported", "year_start", "years", "tail"):
        if getattr(args, name) is not None and not args.year:
            raise InputError(
                name, f"--{name.replace('_', '-')} needs --year, the column of the claims' years."
            )
    for name in ("profile", "exposure"):
        if getattr(args, f"{name}_key") and not getattr(args, name):
            raise InputError(name, f"--{name}-key needs --{name}, the file that it is for.")
    if args.profile and not args.market:
        raise InputError("profile", "--profile needs --market, its curve, such as swiss_re:3.")
    annual = args.frequency_variance is not None or any(x.has_annual_terms for x in layers)
    if (annual or args.above) and args.frequency is None and not args.year:
        raise InputError(
            "frequency",
            "Annual terms, a variance and --above need --frequency, the claims a year, or --year.",
        )
    if args.frequency is None:
        return layers, Frequency(_CLAIMS_A_YEAR, above=LISTED)
    above = args.above if args.above == LISTED else _money(args, "above")
    return layers, Frequency(args.frequency, args.frequency_variance, above=above)


def paths_read(args: Namespace) -> list[Path]:
    """List every path that the flags may name for reading."""
    given = (args.path, args.profile, args.market, args.exposure, args.reported)
    return [expanded(each) for each in given if each is not None]


def market_of(args: Namespace) -> Market:
    """Read the market, with its profile if it has one."""
    profile = _table(Profile, args.profile, args.profile_key, "profile") if args.profile else None
    return _market(args.market, profile, force=args.force)


def experience_of(args: Namespace, claims: Claims, market: Market | None) -> Experience:
    """Read the listing's years. A market that has a profile is also the prior of the count."""
    exposure, reported = (
        None if (text := getattr(args, name)) is None else _by_year(text, name)
        for name in ("exposure", "reported")
    )
    if isinstance(exposure, Path):
        exposure = _table(read_premiums, exposure, args.exposure_key, "exposure")
    return Experience(
        claims,
        args.year,
        exposure=exposure,
        future=_money(args, "future"),
        reported=reported,
        prior=market if args.profile else None,
        above=_money(args, "above"),
        years=args.years,
        year_start=args.year_start,
        tail=1.0 if args.tail is None else args.tail,
        force=args.force,
    )
