"""Dealing the claims into folds, at random or by the values of a column."""

import hashlib
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.arguments import check_count
from pymc_bernegger._base.messages import InputError, Option, Text
from pymc_bernegger.data.claims import Claims, column_of, require_rows
from pymc_bernegger.data.tables.problems import ROWS_SHOWN
from pymc_bernegger.modelling.specification.predictive import claim_rows

MOST_REFITS = 1000
"""The most fits that one score may take."""

_USUAL_FOLDS = 10


def _groups(claims: Claims, by: Any) -> tuple[str, np.ndarray, list[Any]]:
    """Give the name of a grouping, each row's group, and the groups' labels."""
    if isinstance(by, str):
        column = column_of(claims, by, "by")
    elif np.ndim(by) != 1 or len(by) != len(claims):
        raise InputError(
            "by", f"by must be one column's name, or a label for each of the {len(claims):,} rows."
        )
    elif isinstance(by, pd.Series) and not by.index.equals(claims.index):
        raise InputError(
            "by",
            "by is a Series whose index is not that of the claims.",
            "Make it from claims.data, or pass its values in the claims' order.",
        )
    else:
        column = pd.Series(by)
    name = "group" if column.name is None else str(column.name)
    require_rows(
        claims, column.isna().to_numpy(), "must not be missing", "Give every claim a group.", name
    )
    codes, labels = pd.factorize(column)
    return name, codes, labels.tolist()


def _dealt(count: int, folds: int, rng: np.random.Generator) -> np.ndarray:
    return rng.permutation(np.arange(count, dtype=np.int32) % folds)


@dataclass(frozen=True, eq=False)
class Folds:
    """A partition of the single claims, in which a row of weight 3 is three of them.

    Attributes
    ----------
    of_claim
        Each claim's fold, counted from 0.
    names
        What a message calls each fold.
    by
        The name of the grouping, or an empty text if there is none.
    group
        Each claim's group, counted from 0, or None.
    """

    of_claim: np.ndarray
    names: tuple[str, ...]
    by: str
    group: np.ndarray | None = None

    @classmethod
    def of(cls, claims: Claims, k: Any, by: Any, rng: np.random.Generator) -> Self:
        """Make `k` folds of nearly equal numbers of claims, or of whole groups if there are any."""
        rows, k = claim_rows(claims), None if k is None else check_count("k", k, least=2)
        if by is None:
            k = _checked(k or _USUAL_FOLDS, len(rows), "claims")
            return cls(_dealt(len(rows), k, rng), tuple(f"fold {i + 1}" for i in range(k)), "")
        name, group, labels = _groups(claims, by)
        if len(labels) < 2:
            raise InputError(
                "by", f"Every claim has the same {name!r}, so leaving it out leaves none to fit."
            )
        if k is None or _checked(k, len(labels), f"values of {name!r}") == len(labels):
            if len(labels) > MOST_REFITS:
                raise InputError(
                    "by",
                    f"{name!r} has {len(labels):,} values, and there can be at most "
                    f"{MOST_REFITS:,} refits.",
                    Text("Pass ", Option("k", _USUAL_FOLDS), " to leave out many at a time."),
                )
            return cls(group[rows], tuple(f"{name} {label}" for label in labels), name, group[rows])
        fold, names = _dealt(len(labels), k, rng), []
        for number in range(k):
            members = np.flatnonzero(fold == number)
            shown = ", ".join(str(labels[member]) for member in members[:ROWS_SHOWN])
            more = ", ..." if len(members) > ROWS_SHOWN else ""
            names.append(f"fold {number + 1} ({name} {shown}{more})")
        return cls(fold[group[rows]], tuple(names), name, group[rows])

    @property
    def key(self) -> tuple[str, tuple[str, ...], bytes]:
        """What tells it from other partitions."""
        parts = [self.of_claim] if self.group is None else [self.of_claim, self.group]
        return self.by, self.names, hashlib.sha256(np.concatenate(parts).tobytes()).digest()


def _checked(k: int, available: int, noun: str) -> int:
    if k > MOST_REFITS:
        raise InputError("k", f"k can be at most {MOST_REFITS:,}.", "Ask for fewer, or use LOO.")
    if k > available:
        raise InputError(
            "k", f"{k} folds need as many {noun}, and there are {available}.", "Give a smaller k."
        )
    return k
