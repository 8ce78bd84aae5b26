"""A reinsurance layer's terms: checking them, and writing them as the market does."""

import math
import reprlib
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, fields
from itertools import islice
from operator import length_hint
from typing import Any, Self

import numpy as np

from pymc_bernegger._base.arguments import as_real
from pymc_bernegger._base.messages import InputError, Option, message, refusing_together
from pymc_bernegger.modelling.contracts.slips import (
    MOST_REINSTATEMENTS,
    lacking_its_unit,
    read_terms,
)

# This catches a rate that was written in per cent. The dearest real ones are 2 or 3.
_MAX_RATE = 10
_MOST_LAYERS = 10_000  # a programme has a handful, and a table of limit factors some hundreds
# The significant digits that are printed. They leave out the rounding of sums such as 0.1 + 0.2.
_AMOUNT_DIGITS, _RATE_DIGITS = 15, 12
_UNITS = {3: "k", 6: "m", 9: "bn"}
_SINGLE_PRECISION = 1e-7  # two amounts that are meant to be equal may have been rounded so


def _term(name: str) -> Option:
    """Name a term in a message, so that a command can give it its own spelling."""
    return Option(name, written=name)


_AAL = _term("aggregate_limit")


def _rounded(value: float, digits: int = _AMOUNT_DIGITS) -> float:
    return float(f"{value:.{digits}g}")


def _power(amount: float) -> int:
    """Give the power of ten of the largest unit of which two decimals hold an amount, or else 0."""
    return next((n for n in (9, 6, 3) if amount >= 10**n and amount % 10 ** (n - 2) == 0), 0)


def _in_full(amount: float) -> str:
    return "unlimited" if math.isinf(amount) else f"{amount:,.{_AMOUNT_DIGITS}g}"


def _short(amount: float) -> str:
    """Write an amount as 4.75m or 250k, if two decimals of that unit hold it exactly."""
    if power := _power(amount):
        return f"{_rounded(amount) / 10**power:.{_AMOUNT_DIGITS}g}{_UNITS[power]}"
    return _in_full(amount)


def _rates(given: Any) -> tuple[float, ...]:
    if length_hint(given) > MOST_REINSTATEMENTS:
        raise InputError(
            "reinstatements",
            f"A layer may have at most {MOST_REINSTATEMENTS:,} reinstatements, not "
            f"{length_hint(given):,}.",
            "Leave them out if they are free and unlimited.",
        )
    if isinstance(given, str | Mapping | Set) or np.ndim(given) != 1:
        raise TypeError(
            f"A layer's reinstatements must be a list of their rates, not {given!r}. Write "
            "[1.0, 1.0] for two at 100%, [0] for a free one, and [] for none."
        )
    rates = tuple(as_real("A reinstatement's rate", rate) + 0.0 for rate in given)
    if not all(0 <= rate <= _MAX_RATE for rate in rates):
        raise InputError(
            "reinstatements",
            f"A reinstatement's rate must lie between 0 and {_MAX_RATE}, but the rates are "
            f"{list(rates)}.",
            "Write 100% as 1.0.",
        )
    return rates


def _reinstated(rates: Sequence[float]) -> str:
    """Describe reinstatements as a slip would."""
    if not rates:
        return "no reinstatement"
    noun = "reinstatements" if len(rates) > 1 else "reinstatement"
    if not any(rates):
        return f"{len(rates)} free {noun}"
    shown = rates if len(set(rates)) > 1 else rates[:1]
    percent = (f"{100 * _rounded(rate, _RATE_DIGITS):.{_RATE_DIGITS}g}%" for rate in shown)
    return f"{len(rates)} {noun} at {'/'.join(percent)}"


@dataclass(frozen=True, repr=False, eq=False)
class Layer:
    """A per-risk excess-of-loss layer. It applies to what the policy pays for one loss.

    The annual terms then apply to the year's total of the layer's losses.

    Parameters
    ----------
    attachment
        The part of that payment which the insurer keeps.
    limit
        The most that the layer pays, on top of the attachment. It may be infinite.
    aggregate_deductible
        The part of the year's total which the insurer keeps (AAD).
    aggregate_limit
        The most that is paid in a year, on top of the aggregate deductible (AAL).
    reinstatements
        The rate of each reinstatement, as a share of the initial premium and pro rata to the
        amount: ``[0]`` is one free reinstatement and ``[]`` is none. With n of them a year pays
        at most n + 1 limits. By default they are free and unlimited. At most 1,000 can be listed.

    Notes
    -----
    Two layers are equal if their terms agree to the digits that are printed: 15 of an amount, and
    12 of a rate.

    Examples
    --------
    >>> print(Layer(attachment=250e3, limit=4.75e6))
    4.75m xs 250k
    >>> layer = Layer(attachment=10, limit=10, aggregate_deductible=5, reinstatements=[1.0, 0.5])
    >>> print(layer)
    10 xs 10, AAD 5, 2 reinstatements at 100%/50%
    >>> layer.annual_limit
    30.0
    """

    attachment: float
    limit: float
    aggregate_deductible: float = 0.0
    aggregate_limit: float | None = None
    reinstatements: Sequence[float] | None = None

    def __post_init__(self) -> None:
        names = ["attachment", "limit", "aggregate_deductible"]
        if self.aggregate_limit is not None:
            names.append("aggregate_limit")
        for name in names:  # adding 0.0 turns -0.0 into 0.0
            object.__setattr__(self, name, as_real(f"A layer's {name}", getattr(self, name)) + 0.0)
        for name in ("attachment", "aggregate_deductible"):
            if not 0 <= getattr(self, name) < math.inf:
                raise InputError(
                    name,
                    message(
                        "A layer needs a finite {term} >= 0, not {value}.",
                        term=_term(name),
                        value=getattr(self, name),
                    ),
                )
        if not self.limit > 0:
            raise InputError("limit", f"A layer needs a limit > 0, not {self.limit}.")
        if self.aggregate_limit is not None and not self.aggregate_limit > 0:
            raise InputError(
                "aggregate_limit",
                message(
                    "A layer needs an {aal} > 0, not {value}.", aal=_AAL, value=self.aggregate_limit
                ),
                "Leave it out if there is none.",
            )
        if self.reinstatements is not None:
            object.__setattr__(self, "reinstatements", _rates(self.reinstatements))
            self._check_reinstatements()
        if self.aggregate_limit == math.inf:
            object.__setattr__(self, "aggregate_limit", None)

    @classmethod
    @refusing_together()
    def parse(cls, terms: str) -> Self:
        """Read a layer as a slip writes it, or as it prints.

        Parameters
        ----------
        terms
            The limit in excess of the attachment, and any annual terms, in up to 25,000 characters:

            - amounts such as ``250k``, ``1.5bn``, ``EUR 3,000,000`` and ``unlimited``, which
              must otherwise be below 1e15;
            - ``AAD 1m`` and ``AAL 9m``, or the same in words;
            - reinstatements in their order, such as ``2 @ 100%``, ``1 free, 2 at 100%``,
              ``2 reinstatements at 100%/50%`` and ``nil reinstatements``.

            The spaces can be left out, as in ``5mxs250k,aad=1m,reinstatements=100%/50%``.

        Raises
        ------
        ValueError
            If the text could mean two things, as with ``1.500``, ``3 xs 2m``, two currencies or
            reinstatements without a rate; or if it has words that are not understood.

        Examples
        --------
        >>> print(Layer.parse("3m xs 2m, AAD 1m, 2 @ 100%"))
        3m xs 2m, AAD 1m, 2 reinstatements at 100%
        >>> Layer.parse("EUR 3,000,000 excess of EUR 2,000,000; 1 free, 1 at 50%")
        Layer(attachment=2000000.0, limit=3000000.0, reinstatements=(0.0, 0.5))
        """
        read = read_terms(terms)
        return cls(**{term.name: getattr(read, term.name) for term in fields(cls)})

    def _check_reinstatements(self) -> None:
        if math.isinf(self.limit):
            raise InputError(
                "reinstatements",
                "An unlimited layer has no limit to reinstate.",
                message("Give it a limit, or cap its year with {aal} instead.", aal=_AAL),
            )
        stated = self.aggregate_limit
        if stated is not None and not math.isclose(
            stated, self.annual_limit, rel_tol=_SINGLE_PRECISION
        ):
            raise InputError(
                "aggregate_limit",
                message(
                    "The terms contradict one another: with {reinstatements} a limit of {limit} "
                    "pays at most {most} a year, but {aal} is {stated}.",
                    reinstatements=_reinstated(self.reinstatements or ()),
                    limit=_short(self.limit),
                    most=_short(self.annual_limit),
                    aal=_AAL,
                    stated=_short(stated),
                ),
                "Give only one of the two.",
            )

    @property
    def annual_limit(self) -> float:
        """The most that a year pays, by `reinstatements` or `aggregate_limit`; else infinite."""
        if self.reinstatements is not None:
            return (len(self.reinstatements) + 1) * self.limit
        return math.inf if self.aggregate_limit is None else self.aggregate_limit

    @property
    def has_annual_terms(self) -> bool:
        """Whether a year may pay less than the sum of its claims' losses to the layer."""
        return self.aggregate_deductible > 0 or self.annual_limit < math.inf

    @property
    def _printed_terms(self) -> tuple[Any, ...]:
        amounts = [self.attachment, self.limit, self.aggregate_deductible]
        if self.reinstatements is None:
            return *map(_rounded, [*amounts, self.annual_limit]), None
        rates = tuple(_rounded(rate, _RATE_DIGITS) for rate in self.reinstatements)
        return *map(_rounded, amounts), rates

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Layer):
            return NotImplemented
        return self._printed_terms == other._printed_terms

    def __hash__(self) -> int:
        return hash(self._printed_terms)

    def __str__(self) -> str:
        return ", ".join(clauses(self))

    def __repr__(self) -> str:
        given = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        return f"Layer({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"


def clauses(layer: Layer) -> list[str]:
    """Write a layer's cover, and then each annual term that it has."""
    amounts = {x: getattr(layer, x) for x in ("limit", "attachment", "aggregate_deductible")}
    if layer.reinstatements is None:
        amounts["aggregate_limit"] = layer.annual_limit
    powers = {name: power for name, amount in amounts.items() if (power := _power(amount))}
    # A layer of 5 in excess of 5m prints as "5 xs 5,000,000", which `Layer.parse` reads back.
    write = _in_full if lacking_its_unit(amounts, powers) else _short
    parts = [f"{write(layer.limit)} xs {write(layer.attachment)}"]
    if layer.aggregate_deductible:
        parts.append(f"AAD {write(layer.aggregate_deductible)}")
    if layer.reinstatements is not None:
        parts.append(_reinstated(layer.reinstatements))
    elif layer.aggregate_limit is not None:
        parts.append(f"AAL {write(layer.aggregate_limit)}")
    return parts


def as_layers(given: Any) -> list[Layer]:
    """Check an argument that is one layer or several, none of which is there twice."""
    if isinstance(given, str):
        raise TypeError(
            "layers must be one or more bg.Layer(attachment=, limit=), not text. To read a slip's "
            f"terms, pass bg.Layer.parse({reprlib.Repr(maxstring=80).repr(given)})."
        )
    try:
        layers = [given] if isinstance(given, Layer) else list(islice(given, _MOST_LAYERS + 1))
    except TypeError:
        layers = []
    if not layers or not all(isinstance(layer, Layer) for layer in layers):
        raise TypeError(
            f"layers must be one or more bg.Layer(attachment=, limit=), not "
            f"{reprlib.Repr(maxother=200, maxstring=80).repr(layers or given)}."
        )
    if len(layers) > _MOST_LAYERS:
        rule = f"At most {_MOST_LAYERS:,} layers can be priced at once."
        raise InputError("layers", rule, "Price them in several calls.")
    terms = {
        (x.attachment, x.limit, x.aggregate_deductible, x.annual_limit, x.reinstatements)
        for x in layers
    }
    if len(terms) < len(layers):
        raise InputError("layers", f"A layer is listed twice: {'; '.join(map(str, layers))}.")
    return layers
