"""Which claims a market was learnt from, so that they do not count twice.

A market of the book's own claims would pass for further evidence, and make every interval too
narrow. The very same amounts are known by their digest, also from a file. Some of them are known
only while the market holds its book's amounts, which no file or pickle does.

Two books share some amounts by chance, above all round ones. That chance is measured with controls:
the same amounts with their last significant digit moved, which are as round and as large.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from scipy import special

from pymc_bernegger._base.messages import refuse
from pymc_bernegger.data.claims import Claims, fingerprint_of
from pymc_bernegger.data.tables.names import named

_DIGITS = 10  # amounts are compared to so many, which leaves out the errors of their arithmetic
_TELLING_DIGITS = 3  # rounder amounts, such as 25,000, are estimates that many books have
_EXACT_DIGITS = 7  # a few such amounts in common are no chance, even where a test is too weak
_CONTROLS = np.array([-2, -1, 1, 2])  # steps of the last significant digit
_LEVEL = 1e-6  # the greatest chance that two unrelated books are said to overlap
# Two cedants may well have had equal shares of a few losses. That hardly narrows an interval.
_FEWEST_SHARED, _LEAST_SHARE = 3, 0.1
_MOST_TESTED = 20_000  # amounts; enough to measure any share that matters


@dataclass(frozen=True, eq=False)
class Provenance:
    """The number of a book's claims, their digest, and in memory its distinctive `amounts`."""

    count: int
    fingerprint: str
    amounts: np.ndarray = field(default_factory=lambda: np.empty(0), repr=False)

    @classmethod
    def of(cls, claims: Claims) -> Self:
        """Describe some claims, in a way that does not depend on the order of their rows."""
        amounts, place = np.unique(claims.amount, return_inverse=True)
        counts = np.bincount(place, claims.weight)
        digest = hashlib.sha256(np.array([amounts, counts], dtype="<f8").tobytes())
        # An amount that repeats is a limit or a standard reserve, which other books have too.
        distinctive = np.union1d(amounts[counts == 1], _as_given(claims))
        return cls(claims.count, digest.hexdigest(), distinctive[distinctive > 0])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.count, self.fingerprint)


def _as_given(claims: Claims) -> np.ndarray:
    """Give the amounts that occur once in the claims' table, where no trend has changed them."""
    table = claims.data
    if table is None or not (places := named(table.columns, claims.interpretation.name)):
        return np.empty(0)
    if (column := table.iloc[:, places[0]]).dtype.kind not in "iuf":
        return np.empty(0)
    return column.dropna().drop_duplicates(keep=False).to_numpy(float)


def _last_place(amounts: np.ndarray) -> np.ndarray:
    """Give the value of a 1 in each amount's last significant digit."""
    place = 10.0 ** (np.floor(np.log10(amounts)) + 1 - _DIGITS)
    digits = np.rint(amounts / place)
    return place * 10.0 ** sum(digits % 10**zeros == 0 for zeros in range(1, _DIGITS + 1))


def _number_among(amounts: np.ndarray, others: np.ndarray) -> int:
    """Count the amounts that are among some sorted others."""
    slack = amounts * 10.0 ** -(_DIGITS + 2)
    return int(np.sum(others.searchsorted(amounts + slack) > others.searchsorted(amounts - slack)))


def _overlap(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two sorted sets of amounts have far more in common than chance explains."""
    fewer, more = sorted([first, second], key=len)
    fewer = fewer[:: 1 + len(fewer) // _MOST_TESTED]
    place = _last_place(fewer)
    telling = fewer >= place * 10 ** (_TELLING_DIGITS - 1)
    amounts, place = fewer[telling], place[telling]
    shared = _number_among(amounts, more)
    controls = sum(_number_among(amounts + step * place, more) for step in _CONTROLS)
    if shared - controls / len(_CONTROLS) < max(_FEWEST_SHARED, _LEAST_SHARE * len(fewer)):
        return False
    exact = amounts[amounts >= place * 10 ** (_EXACT_DIGITS - 1)]
    if not controls and _number_among(exact, more) >= _FEWEST_SHARED:
        return True
    # The exact test of two Poisson rates: given their sum, the first count is binomial.
    return bool(special.bdtrc(shared - 1, shared + controls, 1 / (1 + len(_CONTROLS))) < _LEVEL)


def refuse_counting_twice(claims: Claims, books: Iterable[Provenance]) -> None:
    """Refuse claims that are, wholly or in part, those of one of a market's books."""
    own = Provenance.of(claims)
    # Up to format 4, a file has the digest of the rows in their order.
    digests = own.fingerprint, fingerprint_of(claims)
    for book in books:
        if book.fingerprint in digests or _overlap(own.amounts, book.amounts):
            which = "these same claims" if book.fingerprint in digests else "some of these claims"
            refuse(
                "market_of_same_claims",
                "market",
                f"The market was learnt from {which}, which would count twice and make every "
                "interval too narrow.",
                "Make the market without them, or fit these claims without a market.",
            )
            return


def overlapping(books: Mapping[str, Provenance]) -> tuple[str, str] | None:
    """Name two books that have claims in common, if there are any."""
    first: dict[str, str] = {}
    larger = np.empty(0)  # A search of all the larger books at once saves trying every pair.
    for name, book in sorted(books.items(), key=lambda item: -len(item[1].amounts)):
        if first.setdefault(book.fingerprint, name) != name:
            return first[book.fingerprint], name
        if _overlap(book.amounts, larger):
            for other in first.values():
                if other != name and _overlap(book.amounts, books[other].amounts):
                    return other, name
        larger = np.insert(larger, larger.searchsorted(book.amounts), book.amounts)
    return None
