"""What a formula means on the claims that are fitted, and how it reads the rows of any table."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, joined, refuse
from pymc_bernegger.data.tables.problems import Problem, raise_problems
from pymc_bernegger.modelling.formula import values
from pymc_bernegger.modelling.formula.fixed import MAX_COLUMNS, FixedTerms, Levels
from pymc_bernegger.modelling.formula.spelling import near_misses, twins
from pymc_bernegger.modelling.formula.syntax import (
    Factor,
    GroupTerm,
    Product,
    SmoothTerm,
    Syntax,
    factors_of,
    parse,
)
from pymc_bernegger.modelling.formula.varying import Bend, Pooled, Varying

_MAX_LEVELS = 200
_MAX_GROUP_LEVELS = 20_000
# A level of so few rows, beside one with this many times as many, may be a typing error of it.
_RARE, _COMMONER = 3, 10
# In a longer list, such as one of countries or towns, rare names that look alike are usual.
_SHORT_LIST = 30
_MOST_SHOWN = 5
# A smooth's straight line levels off this many standard deviations from the mean. Only a skewed
# number gets there, whose few largest values would otherwise be given an enormous effect.
_LINE_REACH = 5.0


@dataclass(frozen=True, eq=False)
class Design:
    """A formula, bound to the data that were fitted. Make one with `Design.build`.

    Attributes
    ----------
    formula : str
        The formula as given.
    fixed : FixedTerms
        The terms that have coefficients, without the intercept.
    groups : dict
        The levels of each group.

    Examples
    --------
    >>> data = pd.DataFrame({"Type": list("ABAB"), "Size": [1, 2, 4, 9], "Zone": [1, 1, 2, 3]})
    >>> design = Design.build("Type + s(log(Size)) + (1 | Zone)", data, np.ones(4))
    >>> design.fixed.columns, [term.label for term in design.varying]
    (('Type[B]', 'log(Size)'), ['s(log(Size))', '1|Zone'])
    """

    formula: str
    fixed: FixedTerms
    groups: dict[str, tuple[str, ...]]
    _varying: dict[SmoothTerm | GroupTerm, Varying] = field(repr=False)
    _syntax: Syntax = field(repr=False)
    _group_levels: Levels = field(repr=False)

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

        grouping = dict.fromkeys(term.factors for term in syntax.groups)
        for factor in factors_of(grouping):
            _check_group_size(factor.label, _count(factor, data))
        numbers = _numbers(syntax, data)
        levels = {
            factor: _fixed_levels(factor, data)
            for factor in factors_of(syntax.terms)
            if values.holds_levels(factor, data)
        }
        parts = {factor: _checked_levels(factor, data) for factor in factors_of(grouping)}
        groups = {_name(term): _group_levels(term, data, parts) for term in grouping}
        moments = {factor: _mean_and_sd(x, weight) for factor, x in numbers.items()}
        ranges = {
            term.number: (mean - _LINE_REACH * sd, mean + _LINE_REACH * sd)
            for term in syntax.smooths
            for mean, sd in [moments[term.number]]
        }
        fixed = FixedTerms.build(syntax.terms, levels, ranges, data, weight)

        varying: dict[SmoothTerm | GroupTerm, Varying] = {}
        for smooth in syntax.smooths:
            if len(np.unique(x := numbers[smooth.number])) > 2:  # two values lie on a line
                bend = Bend.of(smooth.label, x, np.clip(x, *ranges[smooth.number]), weight)
                varying[smooth] = bend if smooth.by is None else _by(bend, smooth.by, levels)
        for group in syntax.groups:
            name, slope = _name(group.factors), group.slope
            about = () if slope is None else (slope.label, *moments[slope])
            varying[group] = Pooled(name, groups[name], *about)
        return cls(formula, fixed, groups, varying, syntax, parts)

    @property
    def variables(self) -> tuple[str, ...]:
        """The data columns that it uses."""
        return self._syntax.variables

    @property
    def varying(self) -> tuple[Varying, ...]:
        """The smooths' bends, and then the groups' intercepts and slopes."""
        return tuple(self._varying.values())

    @property
    def labels(self) -> list[str]:
        """The names of all its terms."""
        return [*self.fixed.terms, *(term.label for term in self.varying)]

    def labels_within(self, columns: Collection[str]) -> list[str]:
        """Name the fixed terms and the smooths that use no other columns than these."""
        terms = {":".join(factor.label for factor in term): term for term in self._syntax.terms}
        terms |= {
            smooth.label: (smooth.number,) for smooth in self._syntax.smooths if not smooth.by
        }
        return [
            label
            for label, factors in terms.items()
            if all(name in columns for factor in factors for name in factor.variables)
        ]

    def rows(self, data: pd.DataFrame) -> dict[str, np.ndarray]:
        """Read a table into arrays with a first axis of rows, which the next two methods look up.

        Their keys begin with the formula, so that predictors with one formula share the arrays.
        """
        found, codes = {}, self.codes(data)
        if self.fixed.columns:
            found[self.formula] = self.fixed.matrix(data) - self.fixed.center
        for written, term in self._varying.items():
            read: Any = term.read
            if isinstance(written, SmoothTerm):
                code = None if written.by is None else self.fixed.codes(written.by, data)
                arrays = read(code, values.numbers(written.number, data))
            else:
                x = None if written.slope is None else values.numbers(written.slope, data)
                arrays = read(codes[_name(written.factors)], x)
            found.update(zip(self._keys(term), arrays, strict=True))
        return found

    def centred_columns(self, rows: Mapping[str, np.ndarray]) -> np.ndarray:
        """Look up the fixed terms' columns, less their means."""
        return rows[self.formula]

    def rows_of(self, term: Varying, rows: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """Look up the arrays with which a varying term describes the rows."""
        return [rows[key] for key in self._keys(term)]

    def _keys(self, term: Varying) -> tuple[str, str]:
        return f"{self.formula}: {term.label}, place", f"{self.formula}: {term.label}, value"

    def codes(self, data: pd.DataFrame) -> dict[str, np.ndarray]:
        """Return each row's index into a group's levels followed by its `unseen` levels."""
        return {name: codes for name, codes, _ in self._locate(data)}

    @property
    def kinds(self) -> dict[str, tuple[str, ...] | None]:
        """For each column that it uses, the levels with the base first, or None for a number."""
        levels = {
            factor.variables[0]: found
            for factor, found in (self._group_levels | self.fixed.levels).items()
            if factor.is_column
        }
        return {name: levels.get(name) for name in self.variables}

    @property
    def group_variables(self) -> set[str]:
        """The data columns whose values name its groups."""
        return {name for factor in self._group_levels for name in factor.variables}

    def unseen(self, data: pd.DataFrame) -> dict[str, tuple[str, ...]]:
        """Return each group's levels that were not fitted, sorted."""
        return {name: unseen for name, _, unseen in self._locate(data)}

    def _locate(self, data: pd.DataFrame) -> Iterator[tuple[str, np.ndarray, tuple[str, ...]]]:
        for factor, known in self._group_levels.items():
            _refuse_near_misses(factor, known, values.levels(factor, data, known)[1])
        for term in dict.fromkeys(group.factors for group in self._syntax.groups):
            known = self.groups[_name(term)]
            codes, found = _cells(term, data, self._group_levels)
            unseen = tuple(sorted(set(found) - set(known), key=values.level_order))
            position = pd.Index(known + unseen).get_indexer(pd.Index(found))
            yield _name(term), position[codes].astype(np.int64), unseen


def _numbers(syntax: Syntax, data: pd.DataFrame) -> dict[Factor, np.ndarray]:
    """Read the numbers of the smooths and the pooled slopes, and refuse levels in their place."""
    wanted = [term.number for term in syntax.smooths] + [term.slope for term in syntax.groups]
    for factor in filter(None, wanted):
        if values.holds_levels(factor, data):
            name = factor.variables[0]
            raise InputError(
                "formula",
                f"A smooth or a pooled slope needs a number, and {factor.label!r} holds levels.",
                values.why_not_levels(factor, data)
                or f"Add it as {name} alone. To let its effect differ by a group A, add "
                f"(1 | {name}:A).",
                code="number_needed",
            )
    for term in syntax.smooths:
        if term.by and not values.holds_levels(term.by, data):
            raise InputError(
                "formula",
                f"{term.label} needs levels for by=, and {term.by.label!r} holds numbers.",
                f"If a level for each value is meant, write by={_as_levels(term.by)}.",
                code="levels_needed",
            )
    return {factor: values.numbers(factor, data) for factor in filter(None, wanted)}


def _mean_and_sd(x: np.ndarray, weight: np.ndarray) -> tuple[float, float]:
    mean = float(np.average(x, weights=weight))
    return mean, float(np.sqrt(np.average((x - mean) ** 2, weights=weight)))


def _by(bend: Bend, factor: Factor, levels: Levels) -> Bend:
    if (count := len(levels[factor])) > (most := MAX_COLUMNS // len(bend.places)):
        raise InputError(
            "formula",
            f"{bend.label} has {count} levels, and a smooth may differ among {most}.",
            f"Merge levels, or pool a slope with (1 + x | {factor.variables[0]}).",
        )
    return bend.by(levels[factor])


def _name(term: Product) -> str:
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
    return values.base_first(factor, found)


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


def _group_levels(term: Product, data: pd.DataFrame, known: Levels) -> tuple[str, ...]:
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


def _cells(term: Product, data: pd.DataFrame, known: Levels) -> tuple[np.ndarray, tuple[str, ...]]:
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
