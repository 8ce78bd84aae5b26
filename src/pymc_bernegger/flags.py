"""What the scripts in ``models/`` share: money and layers as flags, and advice in those terms."""

import re
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from pymc_bernegger.arguments import warn
from pymc_bernegger.pricing.layer import Layer

_POWERS_OF_TEN = {"": 0, "k": 3, "m": 6, "bn": 9}
_ANNUAL_TERMS = {"aad": "aggregate_deductible", "aal": "aggregate_limit"}
# A keyword argument in a message, with its value if it has one: `cap=True`, `totals=[3]`, `sep=`.
_KEYWORD = re.compile(r"""(?<![\w,-])([a-z_]+)=(True|np\.inf|"[^"]*"|'[^']*'|\[[^]]*\]|\d+|)""")


def amount(text: str) -> float:
    """Read money as every flag takes it.

    Examples
    --------
    >>> amount("1.5m"), amount("250K"), amount("1e3"), amount("unlimited")
    (1500000.0, 250000.0, 1000.0, inf)
    """
    text = "".join(text.lower().split())
    digits, unit = re.findall(r"^(.*?)(k|m|bn|)$", text)[0]
    if text == "unlimited":
        return np.inf
    return float(f"{digits}e{_POWERS_OF_TEN[unit]}" if unit else digits)


def _reinstatements(text: str) -> list[float]:
    if text == "none":
        return []
    rates = [float(r[:-1]) / 100 if r.endswith("%") else float(r) for r in text.split("/")]
    if text.isdigit() and int(text) != 1:
        meaning = f"at {rates[0]:.0%}" if rates[0] else "that is free"
        warn(
            f"reinstatements={text} lists rates, so it means one reinstatement {meaning}; write "
            f"reinstatements={rates[0]:.0%} to say so. For none write reinstatements=none, for one "
            "free reinstatements=0%, and for two at 100% reinstatements=1/1."
        )
    return rates


def layer(text: str) -> Layer:
    """Read a layer such as ``5m xs 1m, aad=2m, reinstatements=1/0.5``."""
    cover, *clauses = "".join(text.lower().split()).split(",")
    try:
        limit, attachment = map(amount, cover.split("xs"))
        terms: dict[str, Any] = {}
        for name, value in (clause.split("=") for clause in clauses):
            if name == "reinstatements":
                terms[name] = _reinstatements(value)
            else:
                terms[_ANNUAL_TERMS[name]] = amount(value)
        readable = len(terms) == len(clauses)
    except (ValueError, KeyError):
        readable = False
    if not readable:
        raise ValueError(
            f"Cannot read --layer {text!r}. Write it as 5mxs250k or, with any of the annual terms "
            "once, as 5mxs250k,aad=1m,aal=15m,reinstatements=1/0.5. Numbers take no commas."
        )
    try:
        return Layer(attachment, limit, **terms)
    except ValueError as error:
        message = str(error).replace("aggregate_deductible", "aad")
        raise ValueError(f"--layer {text}: {message.replace('aggregate_limit', 'aal')}") from None


def in_flags(message: str, flags: Collection[str]) -> str:
    """Rewrite the keyword arguments that a message advises as the `flags` of the same names.

    Examples
    --------
    >>> in_flags('Pass cap=True, limit=np.inf or invalid="drop".', ["cap", "limit", "invalid"])
    'Pass --cap, --limit unlimited or --invalid drop.'
    """

    def as_flag(keyword: re.Match[str]) -> str:
        name, value = keyword.groups()
        if name not in flags:
            return keyword[0]
        if value.startswith("["):
            value = value[1:-1].replace(",", "")
        elif value.strip("\"'").isalnum() or value == "np.inf":
            value = {"True": "", "np.inf": "unlimited"}.get(value, value.strip("\"'"))
        return f"--{name.replace('_', '-')} {value}".rstrip()

    # A script cannot set priors, and every message that advises them has other advice too.
    message = re.sub(r"fit it with priors=\{.*?\} so that[^,]*, ", "", message)
    return _KEYWORD.sub(as_flag, message).replace("np.inf", "'unlimited'")


@contextmanager
def reported(flags: Collection[str]) -> Iterator[None]:
    """Show warnings, and stop at bad input, each in one line that speaks of the `flags`."""
    usual = warnings.formatwarning
    warnings.formatwarning = lambda message, *_: f"Warning: {in_flags(str(message), flags)}\n"
    try:
        yield
    except (ValueError, OSError, ImportError) as error:
        words = ["Error:", *str(error).split(), *getattr(error, "__notes__", [])]
        sys.exit(in_flags(" ".join(words), flags))
    finally:
        warnings.formatwarning = usual
