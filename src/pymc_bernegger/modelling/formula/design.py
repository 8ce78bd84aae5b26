"""From a formula and data to a design matrix and group indices."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from formulaic import model_matrix
from scipy.linalg import solve_triangular

from pymc_bernegger._base.messages import InputError, joined, refuse
from pymc_bernegger.data.tables.problems import Problem, raise_problems
from pymc_bernegger.modelling.formula import values
from pymc_bernegger.modelling.formula.spelling import near_misses, twins
from pymc_bernegger.modelling.formula.syntax import Factor, Syntax, parse

_MAX_CELLS = 200_000_000
_MAX_COLUMNS = 1_000
_MAX_LEVELS = 200
_MAX_GROUP_LEVELS = 20_000
_CHUNK_CELLS = 4_000_000
# A level of so few rows, beside one with this many times as many, may be a typing error of it.
_RARE, _COMMONER = 3, 10
# In a longer list, such as one of countries or towns, rare names that look alike are usual.
_SHORT_LIST = 30
_MOST_SHOWN = 5

type _Levels = dict[Factor, tuple[str, ...]]


@dataclass(frozen=True, eq=False)
class Design:
    """What a formula means on the data that were fitted. Make one with `Design.build`.

    Attributes
    ----------
    formula : str
        The formula as given.
    variables : tuple of str
        The data columns that it uses.
    columns : tuple of str
        Labels of the fixed effects, without the intercept. The reference level is the first
        category of a pandas categorical that occurs, and otherwise the first in sorted order.
    center, scale : ndarray
        Each column's weighted mean and standard deviation. A 0/1 column has scale 1.
    groups : dict
        The levels of each group term.

    Examples
    --------
    >>> data = pd.DataFrame({"Type": list("ABAB"), "Size": [1, 2, 4, 9], "Zone": [1, 1, 2, 3]})
    >>> design = Design.build("Type + log(Size) + (1 | Zone)", data, np.ones(4))
    >>> design.columns, design.groups
    (('Type[B]', 'log(Size)'), {'Zone': ('1', '2', '3')})
    """

    formula: str
    variables: tuple[str, ...]
    columns: tuple[str, ...]
    center: np.ndarray
    scale: np.ndarray
    groups: dict[str, tuple[str, ...]]
    _syntax: Syntax = field(repr=False)
    _fixed_levels: _Levels = field(repr=False)
    _group_levels: _Levels = field(repr=False)

    @classmethod
    def build(cls, formula: str, data: pd.DataFrame, weight: np.ndarray) -> "Design":
        """Check `formula` against `data`, whose rows count `weight` times each."""
        syntax = parse(formula, data.columns)
        weight = np.asarray(weight, dtype=float)
        if weight.shape != (len(data),) or not len(data):
            raise InputError(
                "data", f"A formula needs rows with a weight each; got {len(data)} rows."
            )
        bad = ~(np.isfinite(weight) & (weight > 0))
        rule, remedy = "is not a positive number", "Remove those rows."
        problem = Problem(bad, "weight", rule, remedy, weight, argument="weight")
        raise_problems([problem], data.index)

        for factor in _factors(syntax.groups):
            _check_group_size(factor.label, _count(factor, data))
        fixed = {
            factor: _fixed_levels(factor, data)
            for factor in _factors(syntax.terms)
            if values.holds_levels(factor, data)
        }
        parts = {factor: _checked_levels(factor, data) for factor in _factors(syntax.groups)}
        groups = {_name(term): _group_levels(term, data, parts) for term in syntax.groups}
        columns, matrix = _encode(syntax, fixed, data)
        center, scale = _standardise(columns, matrix, weight / weight.sum())
        return cls(formula, syntax.variables, columns, center, scale, groups, syntax, fixed, parts)

    def matrix(self, data: pd.DataFrame) -> np.ndarray:
        """Return the fixed effects' values, (rows, columns), in the user's units."""
        return _encode(self._syntax, self._fixed_levels, data)[1]

    def codes(self, data: pd.DataFrame) -> dict[str, np.ndarray]:
        """Return each row's index into a group's levels followed by its `unseen` levels."""
        return {name: codes for name, codes, _ in self._locate(data)}

    @property
    def kinds(self) -> dict[str, tuple[str, ...] | None]:
        """For each column that it uses, the levels with the base first, or None for a number."""
        levels = {
            factor.variables[0]: found
            for factor, found in (self._group_levels | self._fixed_levels).items()
            if factor.is_column
        }
        return {name: levels.get(name) for name in self.variables}

    @property
    def group_variables(self) -> set[str]:
        """The data columns whose values name its groups."""
        return {name for factor in _factors(self._syntax.groups) for name in factor.variables}

    def unseen(self, data: pd.DataFrame) -> dict[str, tuple[str, ...]]:
        """Return each group's levels that were not fitted, sorted."""
        return {name: unseen for name, _, unseen in self._locate(data)}

    def _locate(self, data: pd.DataFrame) -> Iterator[tuple[str, np.ndarray, tuple[str, ...]]]:
        for factor, known in self._group_levels.items():
            _refuse_near_misses(factor, known, values.levels(factor, data, known)[1])
        for term in self._syntax.groups:
            known = self.groups[_name(term)]
            codes, found = _cells(term, data, self._group_levels)
            unseen = tuple(sorted(set(found) - set(known), key=values.level_order))
            position = pd.Index(known + unseen).get_indexer(pd.Index(found))
            yield _name(term), position[codes].astype(np.int64), unseen


def _factors(terms: tuple[tuple[Factor, ...], ...]) -> list[Factor]:
    return list(dict.fromkeys(factor for term in terms for factor in term))


def _name(term: tuple[Factor, ...]) -> str:
    """Name a group term by its columns, so that ``C()`` renames none of its variables."""
    return ":".join(factor.variables[0] for factor in term)


def _fixed_levels(factor: Factor, data: pd.DataFrame) -> tuple[str, ...]:
    other_reading = values.why_not_levels(factor, data)
    if (count := _count(factor, data)) > _MAX_LEVELS:
        remedy = (
            "If these are numbers, convert the column. Otherwise merge levels or pool them with "
            f"(1 | {factor.variables[0]})."
        )
        raise InputError(
            "formula",
            f"{factor.label!r} has {count:,} levels; a fixed effect may have {_MAX_LEVELS}.",
            joined([remedy, other_reading]),
        )
    found = _checked_levels(factor, data)
    if len(found) == 1:
        raise InputError(
            "formula", f"{factor.label!r} is constant: always {found[0]!r}.", "Remove the term."
        )
    if other_reading:
        remedy = f"If a level for each value is meant, write {_as_levels(factor)} in the formula."
        refuse("numbers_or_levels", "formula", other_reading, remedy)
    return found


def _as_levels(factor: Factor) -> str:
    name = factor.variables[0]
    return f"C({name})" if name.isidentifier() else f"C(`{name}`)"


def _checked_levels(factor: Factor, data: pd.DataFrame) -> tuple[str, ...]:
    """List a factor's levels, and refuse two that may be one. ``C()`` takes them as they are."""
    codes, found = values.levels(factor, data)
    if factor.categorical or not factor.is_column:
        return found
    pairs = twins(found)
    if not pairs and len(found) <= _SHORT_LIST:
        rows = dict(zip(found, np.bincount(codes), strict=True))
        rare = tuple(level for level in found if rows[level] <= _RARE)
        slips = near_misses(tuple(level for level in found if level not in rare), rare)
        pairs = [
            (usual, odd)
            for usual, odd in slips
            if rows[usual] >= _COMMONER * rows[odd] and re.search(r"[^\W\d]{3}", odd)
        ]
    if pairs:
        refuse(
            "levels_alike",
            "formula",
            f"{factor.label!r} has levels that may be one: {_beside(pairs)}.",
            f"Spell them alike. If they do differ, write {_as_levels(factor)} in the formula.",
        )
    return found


def _refuse_near_misses(factor: Factor, known: tuple[str, ...], found: tuple[str, ...]) -> None:
    """Refuse a misspelt group, which would otherwise be priced as a new one."""
    if pairs := near_misses(known, tuple(sorted(set(found) - set(known)))):
        fitted, given = pairs[0]
        refuse(
            "near_miss",
            "data",
            f"{factor.label!r} has groups that were not fitted, but are spelt almost as fitted "
            f"ones are: {_beside(pairs)}.",
            f"Write {fitted!r} for the fitted group. For a new group, give it a name unlike the "
            f"others, such as {'new ' + given!r}.",
        )


def _beside(pairs: Sequence[tuple[str, str]]) -> str:
    listed = ", ".join(f"{odd!r} beside {usual!r}" for usual, odd in pairs[:_MOST_SHOWN])
    more = len(pairs) - _MOST_SHOWN
    return f"{listed}, and {more:,} more" if more > 0 else listed


def _count(factor: Factor, data: pd.DataFrame) -> int:
    """Count a factor's values without naming them, which is slow for a column of identifiers."""
    return len(pd.unique(values.entries(factor, data)))


def _group_levels(term: tuple[Factor, ...], data: pd.DataFrame, known: _Levels) -> tuple[str, ...]:
    found = _cells(term, data, known)[1]
    _check_group_size(_name(term), len(found), least=2)
    return found


def _check_group_size(name: str, count: int, least: int = 1) -> None:
    if not least <= count <= _MAX_GROUP_LEVELS:
        raise InputError(
            "formula",
            f"The group term (1 | {name}) needs 2 to {_MAX_GROUP_LEVELS:,} levels and has "
            f"{count:,}.",
            "Group by another column, or remove the term.",
        )


def _cells(
    term: tuple[Factor, ...], data: pd.DataFrame, known: _Levels
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return each row's index into the combinations of levels that occur, and their names."""
    codes = np.zeros(len(data), dtype=np.int64)
    cells: list[tuple[str, ...]] = [()]
    for factor in term:
        inner, names = values.levels(factor, data, known[factor])
        if len(term) > 1:
            # Quotes keep ("a:b", "c") apart from ("a", "b:c").
            names = tuple(repr(name) if ":" in name else name for name in names)
        codes, pairs = pd.factorize(codes * len(names) + inner, sort=True)
        cells = [(*cells[pair // len(names)], names[pair % len(names)]) for pair in pairs]
    return codes, tuple(":".join(cell) for cell in cells)


def _categorical(factor: Factor, data: pd.DataFrame, known: tuple[str, ...]) -> pd.Categorical:
    codes, found = values.levels(factor, data, known)
    codes = pd.Index(known).get_indexer(pd.Index(found))[codes]
    remedy = f"The fitted levels are {known[:20]}. Only a group term, (1 | ...), takes new ones."
    rule = "has a level that was not fitted"
    shown = data[factor.variables[0]]
    raise_problems(
        [Problem(codes < 0, factor.label, rule, remedy, shown, argument="data")], data.index
    )
    return pd.Categorical.from_codes(codes, categories=pd.RangeIndex(len(known)))


def _encode(
    syntax: Syntax, levels: _Levels, data: pd.DataFrame
) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the labels and values of the treatment-coded fixed effects."""
    if not syntax.terms:
        return (), np.empty((len(data), 0))
    widths = {factor: len(found) - 1 for factor, found in levels.items()}
    _check_size(len(data), sum(math.prod(widths.get(f, 1) for f in term) for term in syntax.terms))

    # formulaic sees only checked values, under the names f0, f1, ... and with numbered levels.
    factors = _factors(syntax.terms)
    frame = pd.DataFrame(
        {
            f"f{i}": _categorical(f, data, levels[f]) if f in levels else values.numbers(f, data)
            for i, f in enumerate(factors)
        }
    )
    text = " + ".join(":".join(f"f{factors.index(f)}" for f in term) for term in syntax.terms)
    spec = model_matrix(text, frame[:1], context={}, na_action="raise", output="numpy").model_spec

    def label(match: re.Match[str]) -> str:
        factor = factors[int(match[1])]
        return factor.label + (f"[{levels[factor][int(match[2])]}]" if match[2] else "")

    columns = tuple(
        re.sub(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", label, c) for c in spec.column_names[1:]
    )
    _check_size(len(data), len(columns))
    matrix = np.empty((len(data), len(columns)))
    with np.errstate(over="ignore", invalid="ignore"):
        for rows in _chunks(matrix):
            chunk = frame[rows].reset_index(drop=True)
            matrix[rows] = np.asarray(spec.get_model_matrix(chunk, context={}))[:, 1:]
    for name, column in zip(columns, matrix.T, strict=True):
        bad = ~np.isfinite(column)
        problem = Problem(bad, name, "is not finite", "Use smaller units.", column, argument="data")
        raise_problems([problem], data.index)
    return columns, matrix


def _check_size(rows: int, columns: int) -> None:
    if columns > _MAX_COLUMNS or rows * columns > _MAX_CELLS:
        raise InputError(
            "formula",
            f"The formula needs a design matrix of {rows:,} rows by at least {columns:,} columns; "
            f"the most supported is {_MAX_COLUMNS:,} columns and {_MAX_CELLS:,} cells.",
            "Use fewer interactions, or a group term (1 | ...) for a column with many levels.",
        )


def _chunks(matrix: np.ndarray) -> list[slice]:
    step = _CHUNK_CELLS // max(matrix.shape[1], 1)
    return [slice(start, start + step) for start in range(0, len(matrix), step)]


def _standardise(
    columns: tuple[str, ...], matrix: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres and scales, having checked that each column says something new."""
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
    indicator = np.ones(len(columns), dtype=bool)
    for rows in _chunks(matrix):
        block = (matrix[rows] - center) / (high - low) * np.sqrt(share[rows, None])
        r = np.linalg.qr(np.vstack([r, block]), mode="r")
        indicator &= ((matrix[rows] == 0) | (matrix[rows] == 1)).all(axis=0)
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
    return center, np.where(indicator, 1.0, spread * (high - low))
