"""Reading amounts of money, and a layer's terms, as slips write them.

The text is read from left to right, one clause at a time. Every word must belong to a clause that
is known here, since a term that was passed over would change the price without a sign.
"""

import math
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache, partial
from typing import NamedTuple

from babel.numbers import list_currencies

from pymc_bernegger._base.messages import InputError, message, refuse

MOST_REINSTATEMENTS = 1_000
"""The most that a layer may have. A treaty with more than a dozen calls them unlimited."""

_LARGEST = 1e15  # an amount prints in 15 digits, and no treaty in any currency comes near it
_LONGEST = 25_000  # characters; enough to print the most reinstatements, each at a rate of its own
_EXAMPLE = 'Write terms such as "3m xs 2m, AAD 1m, 1 free, 2 @ 100%".'

_POWER_OF_UNIT = {
    **dict.fromkeys(["k", "thousand"], 3),
    **dict.fromkeys(["m", "mm", "mn", "mio", "mil", "mln", "million", "millions"], 6),
    **dict.fromkeys(["b", "bn", "billion", "billions"], 9),
}
_CODE_OF_SIGN = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "¥": "JPY", "₹": "INR"}
_CODE_OF_SIGN |= {"A$": "AUD", "C$": "CAD", "HK$": "HKD", "NZ$": "NZD", "S$": "SGD", "RMB": "CNY"}
_CARDINALS = ("one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth")
# "3 xs 2m" looks like "3m xs 2m" if the figures before the units are within this factor.
_SHARED_UNIT = 20
# A figure without a unit is out of scale if the limit or the attachment is this many times as
# large. A policy of "10m xs 500" is common, whereas no layer is as thin as "500 xs 250k".
_OUT_OF_SCALE, _OUT_OF_SCALE_FOR_A_LIMIT = 100_000, 200

# The ways to write a figure, each with its decimal mark. Any other mark only groups the digits.
_STYLES = (
    (r"\d+(\.\d+)?|\.\d+", "."),
    (r"[1-9]\d{0,2}(?P<mark>[,'’ ])\d{3}((?P=mark)\d{3})*(\.\d+)?", "."),
    (r"[1-9]\d?(,\d\d)+,\d{3}(\.\d+)?", "."),  # lakhs and crores
    (r"\d+,\d\d?|0,\d+", ","),
    (r"[1-9]\d{0,2}(?P<mark>[.'’ ])\d{3}((?P=mark)\d{3})*(,\d+)?", ","),
)

_FLAGS = re.IGNORECASE | re.ASCII
_END = r"(?![^\W\d])"  # of a word, which a digit may follow
_END_OF_AMOUNT = rf"(?:{_END}|(?=x))"  # "7mxs3m" needs no quotes on a command line
_FIGURE = r"(?P<digits>(?>\.?\d+(?:[.,'’]\d+| \d{3}(?!\d))*))(?:e(?P<power>[-+]?\d{1,3}))?"
_SCALED = rf"{_FIGURE}(?: ?(?P<unit>{'|'.join(_POWER_OF_UNIT)}){_END_OF_AMOUNT})?"
# What a slip says of every per-risk layer, and so adds no term.
_BASIS = (
    r"(?:(?:each and every|each & every|any one|each|per) (?:loss|risk|claim)|e&?el|e&?er"
    rf"|ultimate net loss|unl){_END}"
)
_AS_TO_AMOUNT = (
    r"(?:(?:of (?:the )?)?(?:additional|original|initial) premium|a\.?p\.?"
    rf"|pro[ -]rata (?:as to )?amount(?: only)?|100 ?% as to time){_END}"
)
_NOUN = rf"(?:(?:full |paid )?(?:re-?instatements?|reinsts?\.?|reins\.?|r/?is?){_END})"
_RATE = r"\d+(?:[.,]\d+)?(?:e-\d{1,3})? ?%(?! as to)"
_SHARE_OR_RATE = r"(?>\d+(?:\.\d+)?|\.\d+)(?: ?%)?"
_PRICE = (
    rf"(?:(?P<free>free(?: of charge)?|(?:@|at) ?(?:nil|no)(?: cost| premium| charge)?){_END}"
    rf"|(?:@|at|x|×) ?(?P<rates>{_RATE}(?: ?(?:/|,|\+|&|and) ?{_RATE})*+))"
)
_COUNT = rf"(?P<count>\d+|{'|'.join(_CARDINALS)}|unlimited)"
_ORDINAL = rf"(?:the )?(?:(?P<number>\d+)(?:st|nd|rd|th)|(?P<word>{'|'.join(_ORDINALS)}))"
_AGGREGATE = r"(?:annual )?agg(?:regate|\.)?"
_AAD = rf"(?:aad|{_AGGREGATE} (?:deductible|ded\.?|retention)){_END}"
_AAL = rf"(?:aal|{_AGGREGATE} limit){_END}"
_EXCESS = rf"(?:(?:in )?excess|xs\.?|x/s|x)(?: of)?{_END}"
_DASH = r"(?:[–—]|-(?= ))"  # a hyphen that touches a figure is a minus sign


class SlipTerms(NamedTuple):
    """The arguments of a `Layer`, and the currency that the slip names, if it names one."""

    attachment: float
    limit: float
    aggregate_deductible: float
    aggregate_limit: float | None
    reinstatements: list[float] | None
    currency: str | None


def _cannot_read(text: str, why: str) -> str:
    return f"Cannot read {reprlib.Repr(maxstring=80).repr(text)}: {why}."


def _refusal(argument: str, text: str, why: str, remedy: str = "") -> InputError:
    return InputError(argument, _cannot_read(text, why), remedy)


def _is_ambiguous(digits: str, power_of_unit: int, has_currency: bool) -> bool:
    """Whether a figure's only mark may as well group the thousands as start the decimals."""
    if not re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits):
        return False
    if "," in digits:  # "1,500" and "1,500k" are thousands, but few would write 1.5bn as "1,500m"
        return power_of_unit > 3
    # "1.125" is a decimal. But a decimal needs no last 0, and money has no thousandths.
    return digits.endswith("0") or (has_currency and not power_of_unit)


def _amount(found: re.Match[str], argument: str, *, has_currency: bool = False) -> float:
    """Give the float that is nearest to a figure times its unit."""
    digits, unit = found["digits"], found["unit"] or ""
    power = _POWER_OF_UNIT.get(unit.lower(), 0)
    if _is_ambiguous(digits, power, has_currency):
        whole, rest = re.split("[.,]", digits)
        decimal = f"{whole}.{rest}".rstrip("0").rstrip(".")
        why = f"its {digits[-4]!r} may group the thousands or start the decimals"
        # A fourth decimal shows that it is one.
        if decimal.endswith(rest) and has_currency and not power:
            decimal += "0"
        remedy = f"Write {whole}{rest}{unit} or {decimal}{unit}."
        refuse("ambiguous_figure", argument, _cannot_read(found[0], why), remedy)
    mark = next((mark for style, mark in _STYLES if re.fullmatch(style, digits)), None)
    if mark is None:
        remedy = "Write it as 1,500,000 or 1.5m, and put a space after a comma between two terms."
        raise _refusal(argument, found[0], "its digits are not grouped in threes", remedy)
    plain = re.sub(rf"[^\d{mark}]", "", digits).replace(",", ".")
    amount = float(Decimal(f"{plain}e{power + int(found['power'] or 0)}"))
    if amount >= _LARGEST:
        why = "it is too large, since an amount must be below 1e15"
        raise _refusal(argument, found[0], why, 'If there is no limit, write "unlimited".')
    return amount


def _tidied(text: str, argument: str) -> str:
    """Turn each run of white space into one space."""
    if len(text) > _LONGEST:
        why = f"it has {len(text):,} characters, and at most {_LONGEST:,} are read"
        raise _refusal(argument, text, why)
    return " ".join(text.split())


def read_amount(text: str, argument: str) -> float | None:
    """Read one figure with an optional unit, exactly; give None if the text is anything else.

    A figure that could be read in two ways is refused, as a fault of `argument`.

    Examples
    --------
    >>> [read_amount(text, "limit") for text in ("250k", "4.1m", "1,500,000", "unlimited", "Paid")]
    [250000.0, 4100000.0, 1500000.0, inf, None]
    """
    text = _tidied(text, argument)
    if text.lower() in ("unlimited", "inf"):
        return math.inf
    found = re.fullmatch(_SCALED, text, _FLAGS)
    return _amount(found, argument) if found else None


def lacking_its_unit(amounts: Mapping[str, float], powers: Mapping[str, int]) -> str | None:
    """Name a term whose unit seems to have been left out, as in "5 xs 5m", if there is one.

    `amounts` has a layer's terms by name. `powers` has the power of ten of each that is written
    with a unit.
    """
    for name, bare in amounts.items():
        if name in powers or not bare > 0:
            continue
        out_of_scale = _OUT_OF_SCALE_FOR_A_LIMIT if "limit" in name else _OUT_OF_SCALE
        for other, power in powers.items():
            ratio = amounts[other] / bare
            shares_unit = bare < 1000 and 1 / _SHARED_UNIT < ratio / 10**power < _SHARED_UNIT
            if shares_unit or (other in ("limit", "attachment") and ratio >= out_of_scale):
                return name
    return None


def _currency(text: str) -> str:
    """Give the pattern of a currency in a text. One of every code would be slow to compile.

    A code is in capitals, but for the commonest, since words such as "all" and "top" are codes too.
    """
    codes = sorted(set(re.findall("(?=([A-Z]{3}))", text)) & list_currencies())
    words = "|".join(["eur", "usd", "gbp", "chf", *(f"(?-i:{code})" for code in codes)])
    return rf"(?:{'|'.join(map(re.escape, _CODE_OF_SIGN))}|(?:{words}){_END})"


def _money(name: str, currency: str) -> str:
    """Give the pattern of an amount with an optional currency, as one group of that name."""
    scaled = re.sub(r"\?P<\w+>", "?:", _SCALED)
    amount = rf"(?:{currency}\.? ?{scaled}|{scaled}(?: ?{currency})?)"
    return rf"(?P<{name}>(?>(?:unlimited|unl\.?|nil){_END_OF_AMOUNT}|{amount}))"


@dataclass
class _Slip:
    """What has been read of a text so far. The methods that take a match each read one clause."""

    text: str
    amounts: dict[str, float] = field(default_factory=dict)
    written: dict[str, re.Match[str]] = field(default_factory=dict)
    currencies: list[str] = field(default_factory=list)
    rates: list[float] = field(default_factory=list)
    stated_count: float | None = None  # of reinstatements, where it comes apart from their rates

    def refusal(self, why: str, remedy: str = _EXAMPLE) -> InputError:
        """Make the error that says why the text cannot be read."""
        return _refusal("terms", self.text, why, remedy)

    def money(self, clause: re.Match[str]) -> None:
        """Read amounts, whose groups are named after the terms that they are."""
        for name, text in clause.groupdict().items():
            if name in self.amounts:
                raise self.refusal(f"it states the {name.replace('_', ' ')} twice")
            if not (figure := re.search(_SCALED, text, _FLAGS)):
                is_zero = text.lower() == "nil" or (text.lower() == "no" and "limit" not in name)
                self.amounts[name] = 0.0 if is_zero else math.inf
                continue
            if sign := text.replace(figure[0], "").strip(" .").upper():
                self.currencies.append(_CODE_OF_SIGN.get(sign, sign))
            self.amounts[name] = _amount(figure, "terms", has_currency=bool(sign))
            self.written[name] = figure

    def priced(self, clause: re.Match[str]) -> None:
        """Read a number of reinstatements with their rates, such as "2 at 100%/50%"."""
        count, rates = self._count(clause), _rates(clause)
        if math.isinf(count) and not any(rates) and not self.rates:
            self._state_count(count)
        elif math.isinf(count):
            remedy = "State their number, which may be far more than a year can use."
            raise self.refusal("reinstatements can be unlimited only if all are free", remedy)
        elif len(rates) not in (1, count):
            raise self.refusal(f"{reprlib.repr(clause[0])} gives {len(rates)} rates for {count:g}")
        elif not count:
            self._state_count(0)
        else:
            self._add(rates * (int(count) // len(rates)))

    def numbered(self, clause: re.Match[str]) -> None:
        """Read one reinstatement by its place, such as "2nd at 50%"."""
        place = float(clause["number"] or _ORDINALS.index(clause["word"].lower()) + 1)
        if place != len(self.rates) + 1 or len(rates := _rates(clause)) > 1:
            raise self.refusal(
                f"{reprlib.repr(clause[0])} is not the rate of the next reinstatement in turn"
            )
        self._add(rates)

    def listed(self, clause: re.Match[str]) -> None:
        """Read a rate for each reinstatement, as in "reinstatements=1/0.5" or "=100%/50%"."""
        texts = [text.strip() for text in clause["listed"].split("/")]
        if re.fullmatch(r"\d+(\.0*)?", clause["listed"]) and float(texts[0]) != 1:
            why = f"{reprlib.repr(clause[0])} may be their number or the rate of one"
            remedy = (
                'Write "reinstatements=none", or a rate for each: "reinstatements=0%" is one free, '
                'and "reinstatements=100%/100%" is two at 100%.'
            )
            refuse("count_or_rate", "terms", _cannot_read(self.text, why), remedy)
            return
        self._state_count(len(texts))
        self._add([_share(text) if text.endswith("%") else float(text) for text in texts])

    def counted(self, clause: re.Match[str]) -> None:
        """Read a number of reinstatements whose rates should follow."""
        if math.isinf(count := self._count(clause)):
            raise self._no_rate()
        self._state_count(count)

    def not_reinstated(self, clause: re.Match[str]) -> None:
        """Read that there is no reinstatement."""
        self._state_count(0)

    def as_to_time(self, clause: re.Match[str]) -> None:
        """Refuse reinstatements whose premium depends on the date of the loss."""
        remedy = "Without those words they are priced pro rata to the amount alone."
        raise self.refusal("reinstatements that are pro rata as to time cannot be priced", remedy)

    def pro_rata(self, clause: re.Match[str]) -> None:
        """Refuse those words where they stand alone."""
        remedy = 'Write "pro rata as to amount", which is how reinstatements are priced.'
        raise self.refusal("'pro rata' may be as to amount or as to time", remedy)

    def no_term(self, clause: re.Match[str]) -> None:
        """Pass over words that change nothing."""

    def _count(self, clause: re.Match[str]) -> float:
        word = clause["count"].lower()
        if word == "unlimited":
            return math.inf
        count = _CARDINALS.index(word) + 1 if word in _CARDINALS else float(word)
        return self._within_limit(count)

    def _within_limit(self, count: float) -> float:
        if count > MOST_REINSTATEMENTS:
            raise self.refusal(f"a layer may have at most {MOST_REINSTATEMENTS:,} reinstatements")
        return count

    def _add(self, rates: list[float]) -> None:
        self._within_limit(len(self.rates) + len(rates))
        self.rates += rates

    def _state_count(self, count: float) -> None:
        if self.stated_count is not None:
            raise self.refusal("it states the number of reinstatements twice")
        self.stated_count = count

    def _no_rate(self) -> InputError:
        remedy = 'Write "2 free reinstatements" or "2 reinstatements at 100%".'
        return self.refusal("it does not say what the reinstatements cost", remedy)

    def _reinstatements(self) -> list[float] | None:
        if self.stated_count in (None, math.inf) and not self.rates:
            return None
        if self.stated_count and not self.rates:
            raise self._no_rate()
        if self.stated_count not in (None, len(self.rates)):
            count = "unlimited" if self.stated_count == math.inf else f"{self.stated_count:g}"
            raise self.refusal(f"it has {count} reinstatements, but rates for {len(self.rates)}")
        return self.rates

    def _check_units(self) -> None:
        units = {name: figure["unit"] for name, figure in self.written.items() if figure["unit"]}
        powers = {name: _POWER_OF_UNIT[unit.lower()] for name, unit in units.items()}
        if name := lacking_its_unit(self.amounts, powers):
            bare, other = self.written[name][0], next(iter(units))
            refuse(
                "bare_amount",
                "terms",
                _cannot_read(self.text, f"{reprlib.repr(bare)} has no unit, and others have one"),
                message(
                    "Give it its unit, such as k or m. If it is right as it stands, write every "
                    "amount without a unit, such as {amount:,.15g}.",
                    amount=self.amounts[other],
                ),
            )

    def terms(self) -> SlipTerms:
        """Check the clauses against one another, and give what they say."""
        if "limit" not in self.amounts:
            raise self.refusal("it has no limit in excess of an attachment")
        if len(currencies := list(dict.fromkeys(self.currencies))) > 1:
            why = f"it has amounts in {' and '.join(currencies)}"
            raise self.refusal(why, "State them all in the currency of the claims.")
        self._check_units()
        return SlipTerms(
            self.amounts["attachment"],
            self.amounts["limit"],
            self.amounts.get("aggregate_deductible", 0.0),
            self.amounts.get("aggregate_limit"),
            self._reinstatements(),
            currencies[0] if currencies else None,
        )


def _share(rate: str) -> float:
    """Give a rate in per cent as the float that is nearest to its share."""
    return float(Decimal(rate.rstrip("% ").replace(",", ".")).scaleb(-2))


def _rates(clause: re.Match[str]) -> list[float]:
    """Give the rates that a clause lists, as shares."""
    return [_share(rate) for rate in re.findall(_RATE, clause["rates"] or "0%", _FLAGS)]


type _Reader = Callable[[_Slip, re.Match[str]], None]


@lru_cache
def _clauses(currency: str) -> list[tuple[re.Pattern[str], _Reader]]:
    """List the clauses with their readers. The first that matches is taken."""
    money = partial(_money, currency=currency)
    deductible, limit = money("aggregate_deductible"), money("aggregate_limit")
    cover = rf"{money('limit')}(?:(?:,| and)? {_BASIS})*+,? ?{_EXCESS} ?{money('attachment')}"
    is_stated = rf"(?: of| ?[:=]| {_DASH})? ?"
    clauses: list[tuple[str, _Reader]] = [
        (rf"[ ,;:()|]+|[./](?= |$)|{_DASH}", _Slip.no_term),
        (rf"(?:and|with|plus|then|subject to|an?|the){_END}", _Slip.no_term),
        (r"pro[ -]rata (?:temporis|(?:as to )?(?:amount and (?:as to )?)?time)", _Slip.as_to_time),
        (rf"{_BASIS}|{_AS_TO_AMOUNT}", _Slip.no_term),
        (r"pro[ -]rata", _Slip.pro_rata),
        (rf"(?P<aggregate_deductible>no) {_AAD}", _Slip.money),
        (rf"(?P<aggregate_limit>no) {_AAL}", _Slip.money),
        (rf"(?:no|nil|without) {_NOUN}|{_NOUN}{is_stated}(?:nil|none){_END}", _Slip.not_reinstated),
        (rf"{_ORDINAL} (?:{_NOUN} ?)?{_PRICE}", _Slip.numbered),
        (
            rf"(?:{_NOUN}{is_stated})?{_COUNT} ?(?:{_NOUN},? ?)?(?:(?:each|both|all) )?{_PRICE}"
            rf"(?: {_NOUN}| each(?! \w))?",
            _Slip.priced,
        ),
        (rf"{_NOUN} ?= ?(?P<listed>{_SHARE_OR_RATE}(?: ?/ ?{_SHARE_OR_RATE})*+)", _Slip.listed),
        (rf"{_COUNT} ?{_NOUN}", _Slip.counted),
        (cover, _Slip.money),
        (rf"{_AAD}{is_stated}{deductible}", _Slip.money),
        (rf"{_AAL}{is_stated}{limit}", _Slip.money),
        (rf"{deductible} ?{_AAD}", _Slip.money),
        (rf"{limit} ?(?:{_AAL}|in the {_AGGREGATE}{_END})", _Slip.money),
    ]
    return [(re.compile(pattern, _FLAGS), reader) for pattern, reader in clauses]


def _split(slip: _Slip) -> Iterator[tuple[re.Match[str], _Reader]]:
    """Yield each clause of a slip with its reader, and refuse words that begin none."""
    position, clauses = 0, _clauses(_currency(slip.text))
    while position < len(slip.text):
        for pattern, reader in clauses:
            if clause := pattern.match(slip.text, position):
                yield clause, reader
                position = clause.end()
                break
        else:
            rest = reprlib.repr(slip.text[position:])
            raise slip.refusal(f"{rest} is not a term that a layer can hold")


def read_terms(text: str) -> SlipTerms:
    """Read a layer's terms. `Layer` judges their values.

    Examples
    --------
    >>> terms = read_terms("EUR 3,000,000 excess of EUR 2,000,000; 1 free, 2 at 100%")
    >>> terms.limit, terms.reinstatements, terms.currency
    (3000000.0, [0.0, 1.0, 1.0], 'EUR')
    """
    if not isinstance(text, str):
        raise TypeError(f"A layer's terms must be text, not {reprlib.repr(text)}. {_EXAMPLE}")
    slip = _Slip(_tidied(text, "terms"))
    for clause, reader in _split(slip):
        reader(slip, clause)
    return slip.terms()
