"""The flags of ``compare``, of which ``init`` shares those for reading a file.

This only declares them, so that ``--help`` need not load the code that acts on them.
"""

from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction
from pathlib import Path
from typing import Any

from pymc_bernegger._base.files import expanded

DRAFT = "treaty.toml"
"""The file that ``init`` writes, unless it is given another."""

INIT_READING = ("sheet", "header", "decimal", "sep", "encoding")
"""The flags for reading a file that ``init`` also takes."""

MONEY = ("deductible", "limit", "mpl", "threshold")
"""The flags that take either a column or an amount."""


def _column_or_number(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text


READING: dict[str, dict[str, Any]] = {
    "amount": {"metavar": "COLUMN", "help": "what was paid"},
    **{name: {"help": "a column, or an amount such as 1.5m or unlimited"} for name in MONEY},
    **{
        name: {"type": _column_or_number, "help": "a column, or a number"}
        for name in ("weight", "trend", "share")
    },
    "open": {"metavar": "COLUMN", "help": "whether a claim is still open"},
    "id": {"metavar": "COLUMN", "help": "the claims' numbers"},
    "repeats": {"choices": ["sum", "drop", "keep"], "help": "what to do with repeated rows"},
    "ignore": {
        "action": "extend",
        "nargs": "+",
        "metavar": "COLUMN",
        "help": "columns that only look as if they mattered",
    },
    "unit": {
        "action": "extend",
        "nargs": "+",
        "help": "that of the file's money, such as 1000; or that of each column, as in Paid=1000",
    },
    "trend_limits": {
        "action": BooleanOptionalAction,
        "help": "whether next year's deductibles and limits grow with the trend",
    },
    "valuation": {"metavar": "COLUMN", "help": "the date of each row's amount"},
    "missing": {"choices": ["below", "unchanged"], "help": "a claim that leaves the list"},
    "threshold_on": {"choices": ["whole", "share"], "help": "which amount the threshold is on"},
    "ground_up": {"action": "store_true", "help": "amounts are whole losses"},
    "cap": {"action": "store_true", "help": "above its maximum is a total loss"},
    "invalid": {"choices": ["raise", "drop"], "help": "what to do with bad rows"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "a point or a comma"},
    "sep": {"help": "the character between fields"},
    "encoding": {"help": "such as cp1252"},
    "sheet": {"help": "the name of an Excel sheet"},
    "header": {"type": int, "metavar": "LINE", "help": "the line of the header"},
    "hidden": {"choices": ["skip", "read"], "help": "what to do with hidden rows"},
    "totals": {"type": int, "nargs": "*", "metavar": "LINE", "help": "lines of totals"},
}
"""The flags that are arguments of `read_claims`."""


def add_flags(parser: ArgumentParser) -> None:
    """Give a parser every flag of the comparison."""
    source = parser.add_mutually_exclusive_group()
    source.add_argument("path", nargs="?", type=expanded, help="your claims: CSV, Excel or Parquet")
    source.add_argument("--dataset", metavar="NAME", help="real claims, such as danishuni")
    parser.add_argument("--families", nargs="+", metavar="NAME", help="such as mbbefd_inflated")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--draws", type=int, help="from each chain of the sampler")
    parser.add_argument(
        "--output", type=expanded, default=Path("output"), help="folder for results"
    )
    parser.add_argument("--by", action="append", metavar="COLUMN", help="also check by this column")
    parser.add_argument(
        "--force",
        action="store_true",
        help="take the flags at their word, and price even from a fit that is unsound",
    )
    price = parser.add_argument_group("pricing")
    price.add_argument(
        "--layer",
        action="append",
        default=[],
        help='such as 5mxs250k, or "5m xs 250k, AAD 1m, 1 free, 2 @ 100%%" with annual terms; '
        "repeat it for more layers",
    )
    price.add_argument("--frequency", type=float, help="claims a year, like those that are fitted")
    price.add_argument("--frequency-variance", type=float, help="by default the mean: a Poisson")
    price.add_argument("--extrapolate", action="store_true", help="price beyond the claims' range")
    price.add_argument("--above", metavar="AMOUNT", help="count the claims above this, such as 2m")
    price.add_argument(
        "--market",
        help="centre the spline on a curve (swiss_re:3), an index (pareto:1.8) or a saved fit",
    )
    price.add_argument(
        "--profile", type=expanded, help="a file of risks, for a market that is a curve"
    )
    past = parser.add_argument_group("the frequency and the burning cost from the listing's years")
    past.add_argument("--year", metavar="COLUMN", help="each claim's year or date")
    past.add_argument(
        "--exposure",
        help="each year's volume: 2023=80m,2024=90m, or a file with the columns year and exposure",
    )
    past.add_argument("--year-start", metavar="MM-DD", help="when the treaty's year starts")
    past.add_argument("--years", type=int, nargs="+", metavar="YEAR", help="the period")
    past.add_argument("--tail", type=float, help="the count's growth after the oldest age")
    past.add_argument("--future", metavar="AMOUNT", help="next year's exposure")
    past.add_argument("--reported", help="the shares reported so far, such as 2023=0.8,2024=0.4")
    for group, name in ((price, "profile"), (past, "exposure")):
        group.add_argument(
            f"--{name}-key",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help=f'how to read the file of --{name}, as a submission says it: "unit = 1000"',
        )
    file = parser.add_argument_group("reading a file", argument_default=SUPPRESS)
    for name, options in READING.items():
        file.add_argument(f"--{name.replace('_', '-')}", **options)
