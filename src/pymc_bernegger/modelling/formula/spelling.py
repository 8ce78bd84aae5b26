"""Labels that may be one level spelt in two ways.

Two labels are *twins* if they differ only in capitals, accents, spacing or leading zeros. One is a
*slip* of another if a single typing error in one word separates them: a letter is added, dropped or
changed, or two neighbours are swapped (Damerau's distance is 1). Digits, Roman numerals and short
words are codes, which differ in one place by design, so "Zone 12" is no slip of "Zone 11".
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache

_SHORTEST_WORD = 4  # letters, in the longer of the two spellings
_LONGEST_LABEL = 100  # characters; a longer label is a description, and is not searched for slips
_ANY_LETTER = "\0"


def _plain(label: str) -> str:
    """Drop the capitals and the accents of Latin, Greek and Cyrillic letters."""
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", label.casefold()))


def _twin_key(label: str) -> str:
    # Other marks carry meaning, as in the ratings "A-" and "A+", or the bands "1-10" and "11-0".
    unmarked = re.sub(r"(?<=[^\W\d])(?:[-_.,'’/]+(?=[\w\s])|\.$)", "", _plain(label))
    return re.sub(r"(?<![\d.,])0+(?=\d)|\s+", "", unmarked)


def _slip_keys(label: str) -> Iterator[str]:
    """Yield patterns, of which two labels share one if either is a slip of the other."""
    text = _plain(label) if len(label) <= _LONGEST_LABEL else ""
    for found in re.finditer(r"[^\W\d_]+", text):
        word, before, after = found[0], text[: found.start()], text[found.end() :]
        # In a script without capitals, such as Chinese, one sign is a word of its own.
        if word == word.upper() or re.fullmatch("[ivx]+", word):
            continue
        patterns = [word[:i] + _ANY_LETTER + word[i:] for i in range(len(word) + 1)]
        patterns += [word[:i] + _ANY_LETTER + word[i + 1 :] for i in range(len(word))]
        patterns = [pattern for pattern in patterns if len(pattern) >= _SHORTEST_WORD]
        for i in range(len(word) - 1 if len(word) >= _SHORTEST_WORD else 0):
            pair = "".join(sorted(word[i : i + 2]))
            patterns.append(f"{word[:i]}{_ANY_LETTER}{pair}{_ANY_LETTER}{word[i + 2 :]}")
        yield from (before + pattern + after for pattern in patterns)


def twins(labels: Iterable[str]) -> list[tuple[str, str]]:
    """Pair each label with an earlier twin. Short codes such as "a" and "A" may well differ so.

    Examples
    --------
    >>> twins(["Zürich", "zurich", "St. Gallen", "St Gallen", "a", "A", "A-"])
    [('Zürich', 'zurich'), ('St. Gallen', 'St Gallen')]
    """
    first: dict[str, str] = {}
    pairs = ((first.setdefault(_twin_key(label), label), label) for label in labels)
    return [(a, b) for a, b in pairs if a != b and re.search(r"[^\W\d]{3}", b)]


@lru_cache(maxsize=8)  # a price reads the same covariates many times
def near_misses(known: tuple[str, ...], new: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    """Pair each `new` label with a `known` one of which it is a twin or a slip.

    Where known labels differ in that very letter, they are a series, and it is the next of them.

    Examples
    --------
    >>> near_misses(("North", "Zone 11", "RingA", "RingB"), ("Nroth", "Zone 12", "RingC", "South"))
    (('North', 'Nroth'),)
    """
    if not new:
        return ()
    by_twin_key, by_slip_key = {_twin_key(label): label for label in known}, defaultdict(set)
    for label in known:
        for key in _slip_keys(label):
            by_slip_key[key].add(label)

    def meant(label: str) -> str | None:
        alike = (by_slip_key.get(key, ()) for key in _slip_keys(label))
        slip_of = (min(labels) for labels in alike if len(labels) == 1)
        return by_twin_key.get(_twin_key(label)) or next(slip_of, None)

    return tuple((other, label) for label in new if (other := meant(label)))
