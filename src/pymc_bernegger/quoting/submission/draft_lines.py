"""The lines of a draft, and the ways of saying what in them is a guess."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pymc_bernegger.quoting.submission.source import GUESS, as_toml

# The leading digits of a usual amount.
_ROUND = np.array([1, 1.2, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 7.5, 8])
_MOST_NAMED = 5  # other candidates in a comment, which should stay one readable line
USUAL_INFLATION = {"claims": 0.04, "values": 0.03}


class DraftLine(NamedTuple):
    """A key of the draft. `guess` says what to check, and without a `value` the key is a hint."""

    key: str
    value: Any = None
    guess: str = ""

    def __str__(self) -> str:
        if self.value is None:
            return f"# {self.key}"
        mark = f"  {GUESS}: {self.guess}" if self.guess else ""
        return f"{self.key} = {as_toml(self.value)}{mark}"


def round_down(amount: float) -> float:
    """Give the largest round amount that is not above one."""
    unit = 10 ** math.floor(math.log10(amount))
    return float(f"{unit * _ROUND[_ROUND * unit <= amount * (1 + 1e-12)].max(initial=1):.3g}")


def could_be(others: Sequence[Any]) -> str:
    """Name the other candidates, if there are any."""
    names = [as_toml(str(label)) for label in others[:_MOST_NAMED]]
    if len(others) > _MOST_NAMED:
        names.append(f"{len(others) - _MOST_NAMED} more")
    return f"check it against {', '.join(names)}" if names else ""


def together(*hints: str) -> str:
    """Join the hints that are not empty."""
    return "; ".join(filter(None, hints))


def first_of(key: str, found: Sequence[Any], hint: str = "") -> DraftLine:
    """Take the first of some candidates, which is a guess if there are others."""
    first, *others = dict.fromkeys(found)
    return DraftLine(key, str(first), together(hint, could_be(others)))
