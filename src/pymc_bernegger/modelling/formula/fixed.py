"""The fixed terms of a formula: their columns, and the shape of a prior that shrinks them.

The coefficients are the usual ones, in the user's units and against each factor's base level.
Independent priors on those would treat the base unlike the other levels, and an interaction with
the year would depend on the calendar's zero. So a term's prior is stated for what it adds:

1. Its levels' effects are exchangeable, as a group's are, and a number counts in its standard
   deviations. That gives the covariance of the term's coefficients.
2. Whatever its lower-order terms could add as well is taken out, by least squares over the claims.
3. If the rest has a variance over the claims of more than 1, it is scaled down to that.

So no prediction depends on a base level, or on the unit or the zero of a number.
"""

import math
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy.linalg import solve_triangular

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.data.tables.problems import Problem, raise_problems
from pymc_bernegger.modelling.formula import values
from pymc_bernegger.modelling.formula.syntax import Factor, Product, factors_of

MAX_COLUMNS = 1_000
_MAX_CELLS = 200_000_000
_CHUNK_CELLS = 4_000_000
# One part of the name that formulaic gives a column. "T." marks a level that is set against a base.
_PART = re.compile(r"f(\d+)(?:\[(T\.)?(\d+)\])?")

type Levels = dict[Factor, tuple[str, ...]]


class _Part(NamedTuple):
    """One factor of a column. A number has no `level`."""

    factor: Factor
    against_base: bool
    level: str | None


@dataclass(frozen=True, eq=False)
class FixedTerms:
    """Treatment-coded terms, without the intercept.

    Attributes
    ----------
    levels
        Those of each factor that has levels. The base comes first. Unless the formula states it, it
        is the first category of a pandas categorical that occurs, or else the first when sorted.
    ranges
        The numbers that level off, each with the values at which it does so.
    terms
        The positions of each term's columns, by the term's label.
    center, scale
        Each column's weighted mean and standard deviation. A column of 0 and 1 has the scale 1.
    """

    levels: Levels
    ranges: Mapping[Factor, tuple[float, float]]
    _factors: list[Factor]
    _encoder: Any = field(default=None, repr=False)
    _parts: tuple[tuple[_Part, ...], ...] = ()
    terms: Mapping[str, list[int]] = field(default_factory=dict)
    center: np.ndarray = field(default_factory=lambda: np.empty(0))
    scale: np.ndarray = field(default_factory=lambda: np.empty(0))
    _root: np.ndarray = field(default_factory=lambda: np.empty((0, 0)), repr=False)
    _variances: Mapping[Factor, float] = field(default_factory=dict)

    @classmethod
    def build(
        cls,
        terms: tuple[Product, ...],
        levels: Levels,
        ranges: Mapping[Factor, tuple[float, float]],
        data: pd.DataFrame,
        weight: np.ndarray,
    ) -> Self:
        """Encode the terms for the data that are fitted."""
        factors = factors_of(terms)
        unbound = cls(levels, ranges, factors)
        if not terms:
            return unbound
        widths = {factor: len(found) - 1 for factor, found in levels.items()}
        _check_size(len(data), sum(math.prod(widths.get(f, 1) for f in term) for term in terms))
        frame = unbound._frame(data)
        text = " + ".join(":".join(f"f{factors.index(f)}" for f in term) for term in terms)
        first = model_matrix(text, frame[:1], context={}, na_action="raise", output="numpy")
        encoder = first.model_spec

        def part(number: str, against_base: str, level: str) -> _Part:
            factor = factors[int(number)]
            return _Part(factor, bool(against_base), levels[factor][int(level)] if level else None)

        parts = tuple(
            tuple(part(*found) for found in _PART.findall(name))
            for name in encoder.column_names[1:]
        )
        positions = {
            _PART.sub(lambda found: factors[int(found[1])].label, str(term)): [i - 1 for i in own]
            for term, own in list(encoder.term_indices.items())[1:]
            if own
        }
        encoded = cls(levels, ranges, factors, encoder, parts, positions)
        matrix, share = encoded._encode(frame), weight / weight.sum()
        center, root = _moments(encoded.columns, matrix, share)
        scale = [
            1.0 if _is_indicator(column) else sd
            for column, sd in zip(matrix.T, np.linalg.norm(root, axis=0), strict=True)
        ]
        # The difference of two exchangeable levels has twice the variance of one.
        variances = {
            factor: 0.5 if _is_indicator(x) else float(share @ (x - share @ x) ** 2) or 1.0
            for i, factor in enumerate(factors)
            if factor not in levels
            for x in [frame[f"f{i}"].to_numpy()]
        }
        return replace(
            encoded, center=center, scale=np.array(scale), _root=root, _variances=variances
        )

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The labels of the coefficients."""
        return tuple(
            ":".join(p.factor.label + ("" if p.level is None else f"[{p.level}]") for p in parts)
            for parts in self._parts
        )

    def matrix(self, data: pd.DataFrame) -> np.ndarray:
        """Give a table's columns in the user's units, as an array of rows by columns."""
        return self._encode(self._frame(data)) if self._parts else np.empty((len(data), 0))

    def codes(self, factor: Factor, data: pd.DataFrame) -> np.ndarray:
        """Give each row's position among a factor's levels, and refuse one that was not fitted."""
        known = self.levels[factor]
        codes, found = values.levels(factor, data, known)
        codes = pd.Index(known).get_indexer(pd.Index(found))[codes]
        remedy = (
            f"The fitted levels are {known[:20]}. Only a group term, (1 | ...), takes new ones."
        )
        rule, shown = "has a level that was not fitted", data[factor.variables[0]]
        problem = Problem(codes < 0, factor.label, rule, remedy, shown, argument="data")
        raise_problems([problem], data.index)
        return codes

    def prior_basis(self, own: list[int], shrunk: Container[int]) -> np.ndarray:
        """Take the steps above for some columns of one term.

        The result takes independent standard normal weights to all the coefficients. Step 2 may
        move only those that are `shrunk`. Its columns are uncorrelated over the claims.
        """
        parts = [self._parts[i] for i in own]
        basis = np.zeros((len(self._parts), len(own)))
        basis[own] = np.linalg.cholesky([[self._covariance(a, b) for b in parts] for a in parts])
        factors = {part.factor for each in parts for part in each}
        lower = [
            i
            for i, each in enumerate(self._parts)
            if i in shrunk and i not in own and {part.factor for part in each} < factors
        ]
        if lower:
            sd = np.linalg.norm(self._root[:, lower], axis=0)
            fitted = np.linalg.lstsq(self._root[:, lower] / sd, self._root @ basis)[0]
            basis[lower] = -fitted / sd[:, None]
        _, sds, axes = np.linalg.svd(self._root @ basis, full_matrices=False)
        basis = basis @ axes.T / max(1.0, float(np.linalg.norm(sds)))
        return basis * np.where(basis[own[0]] < 0, -1, 1)  # the same signs on any machine

    def variances(self, basis: np.ndarray) -> np.ndarray:
        """Give the variance over the claims of what each column of coefficients adds."""
        return np.sum((self._root @ basis) ** 2, axis=0)

    def _covariance(self, one: tuple[_Part, ...], other: tuple[_Part, ...]) -> float:
        if [part[:2] for part in one] != [part[:2] for part in other]:
            return 0.0
        return math.prod(
            1 / self._variances[a.factor] if a.level is None else (a == b) + a.against_base
            for a, b in zip(one, other, strict=True)
        )

    def _frame(self, data: pd.DataFrame) -> pd.DataFrame:
        """Give formulaic only checked values, named f0, f1, ... and with numbered levels."""

        def checked(factor: Factor) -> Any:
            if factor in self.levels:
                numbered = pd.RangeIndex(len(self.levels[factor]))
                return pd.Categorical.from_codes(self.codes(factor, data), categories=numbered)
            return values.numbers(factor, data).clip(*self.ranges.get(factor, (-np.inf, np.inf)))

        return pd.DataFrame({f"f{i}": checked(f) for i, f in enumerate(self._factors)}, data.index)

    def _encode(self, frame: pd.DataFrame) -> np.ndarray:
        _check_size(len(frame), len(self._parts))
        matrix = np.empty((len(frame), len(self._parts)))
        with np.errstate(over="ignore", invalid="ignore"):
            for rows in _chunks(matrix):
                chunk = frame.iloc[rows].reset_index(drop=True)
                matrix[rows] = np.asarray(self._encoder.get_model_matrix(chunk, context={}))[:, 1:]
        for name, column in zip(self.columns, matrix.T, strict=True):
            bad, remedy = ~np.isfinite(column), "Use smaller units."
            problem = Problem(bad, name, "is not finite", remedy, column, argument="data")
            raise_problems([problem], frame.index)
        return matrix


def _is_indicator(column: np.ndarray) -> bool:
    return bool(((column == 0) | (column == 1)).all())


def _check_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > _MAX_CELLS:
        raise InputError(
            "formula",
            f"The formula needs a design matrix of {rows:,} rows by at least {columns:,} columns; "
            f"the most supported is {MAX_COLUMNS:,} columns and {_MAX_CELLS:,} cells.",
            "Use fewer interactions, or a group term (1 | ...) for a column with many levels.",
        )


def _chunks(matrix: np.ndarray) -> list[slice]:
    step = _CHUNK_CELLS // max(matrix.shape[1], 1)
    return [slice(start, start + step) for start in range(0, len(matrix), step)]


def _moments(
    columns: tuple[str, ...], matrix: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give the columns' means and the root of their covariance, if each says something new."""
    low, high = matrix.min(axis=0), matrix.max(axis=0)
    constant = high - low <= 1e-13 * np.abs(high)
    if constant.any():
        raise InputError(
            "formula",
            f"{[columns[j] for j in np.flatnonzero(constant)[:5]]}: constant in these data, so "
            "there is no effect to estimate.",
            "Remove the term, or merge levels so that every combination in an interaction occurs.",
        )
    center = share @ matrix
    # The triangular factor of the centred matrix, accumulated in bounded memory.
    r = np.zeros((len(columns), len(columns)))
    for rows in _chunks(matrix):
        block = (matrix[rows] - center) / (high - low) * np.sqrt(share[rows, None])
        r = np.linalg.qr(np.vstack([r, block]), mode="r")
    spread = np.linalg.norm(r, axis=0)
    r /= spread
    dependent = np.abs(r.diagonal()) < 1e-8
    if dependent.any():
        j = dependent.argmax()
        others = np.flatnonzero(np.abs(solve_triangular(r[:j, :j], r[:j, j])) > 1e-6)
        raise InputError(
            "formula",
            f"{columns[j]!r} is collinear with {[columns[i] for i in others[:10]]} in these data, "
            "so their effects cannot be told apart.",
            "Remove one of the terms.",
        )
    return center, r * spread * (high - low)
