"""Covariates: linear predictors that shift a family's coordinates, row by row.

A `Predictor` is the `Design` of one formula, with priors for its coefficients and its groups.
`Regression` holds a model's predictors. The size of the risk is a covariate too, and `Sizes` finds
it wherever a table or an argument holds it.
"""

import zlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.priors import Prior, for_terms
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.data.claims import Claims, covariates_of
from pymc_bernegger.data.tables.columns import MissingColumnError, read_column
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.data.tables.problems import raise_problems
from pymc_bernegger.modelling.formula.design import Design
from pymc_bernegger.modelling.specification.effects import Effects
from pymc_bernegger.modelling.specification.unknowns import (
    COMPONENT,
    KNOT,
    SPAN,
    WEIGHTS,
    Unknowns,
    moved_by,
)

MPL = "mpl"

type Arrays = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Predictor:
    """One coordinate's regression.

    Coefficients are in the user's units. Columns are centred, so the coordinate's own variable
    is its value for the average claim.

    Attributes
    ----------
    prior, scale
        That of the coefficients, and a large value of each.
    groups
        The pooled intercepts, by the name of their term.
    """

    coordinate: str
    design: Design
    prior: Prior
    scale: np.ndarray
    groups: Mapping[str, Effects]

    @property
    def columns(self) -> int:
        """The number of coefficients."""
        return len(self.design.columns)

    @property
    def coef(self) -> str:
        """The name of the coefficients."""
        return f"{self.coordinate}_coef"

    @property
    def dim(self) -> str:
        """The name of their dimension."""
        return f"{self.coordinate}_term"

    def covariates(self, data: pd.DataFrame) -> Arrays:
        """Read a table's rows, by the name of the variable that each array bears on."""
        rows = {self.coef: self.design.matrix(data) - self.design.center} if self.columns else {}
        codes = self.design.codes(data)
        return rows | {group.name: codes[term] for term, group in self.groups.items()}

    def shift(self, values: Values, rows: Values) -> Value:
        """Evaluate the predictor, with rows along the last axis."""
        terms = [values[group.name][..., rows[group.name]] for group in self.groups.values()]
        if self.columns:
            terms.append(values[self.coef] @ rows[self.coef].T)
        return sum(terms[1:], terms[0])


def _targets(unknowns: Unknowns) -> dict[str, str]:
    """Map each name that a formula may use to the coordinate that it moves."""
    names = {name: name for name in unknowns.coordinates}
    every = [*unknowns.family.parameters, *(u.parameter for u in unknowns if u.parameter)]
    return names | {p.name: p.free_name for p in every if p.free_name in names}


def _check_not_fixed(unknowns: Unknowns, designs: Mapping[str, Design]) -> None:
    if not (fixed := unknowns.fixed_but_moved(designs)):
        return
    remedy: str = "Give it a prior instead."
    # The paper's own parameter for the size may be able to move alone.
    alone = [u for u in unknowns.own if u.parameter and u.parameter.name == unknowns.family.size]
    dragged = moved_by(unknowns.own, [u.coordinate.name for u in alone])
    if unknowns.moves and list(designs) == [unknowns.size] and not any(u.fixed for u in dragged):
        formula = Option("formula", {unknowns.family.size: designs[unknowns.size].formula})
        remedy = message("Give it a prior instead, or pass {formula}.", formula=formula)
    raise InputError(
        "priors",
        f"{fixed[0]!r} is fixed, but the formula would move it or its bounds.",
        remedy,
        code="fixed_but_moved",
    )


@dataclass(frozen=True)
class Sizes:
    """The names under which a model's claims had their mpl.

    Attributes
    ----------
    columns
        The columns of their table that equal it.
    implied
        Whether a formula's ``mpl`` means it, since the table had no such column.
    """

    columns: tuple[str, ...] = ()
    implied: bool = False

    @classmethod
    def of(cls, claims: Claims) -> Self:
        """Look through the claims' table."""
        mpl, data = claims.mpl, covariates_of(claims)
        if mpl is None or data is None:
            return cls((), mpl is not None)
        columns = tuple(
            name
            for name, column in data.items()
            if column.dtype.kind in "iuf"
            and np.array_equal(column.to_numpy(float, na_value=np.nan), mpl)
        )
        return cls(columns, MPL not in data)

    @property
    def names(self) -> tuple[str, ...]:
        """Every name that stands for it."""
        return (MPL, *self.columns) if self.implied else self.columns

    def fill(self, data: pd.DataFrame | None, mpl: np.ndarray | None) -> pd.DataFrame | None:
        """Put `mpl`, or else the table's own, under each of the names that the table lacks."""
        if data is None:
            return None if mpl is None else pd.DataFrame(dict.fromkeys(self.names, mpl))
        if mpl is not None and self.implied:
            data = data.assign(**{MPL: mpl})
        if mpl is None and (held := self._held(data)):
            mpl = data[held]
        missing = [name for name in self.names if name not in data]
        return data if mpl is None else data.assign(**dict.fromkeys(missing, mpl))

    def read(self, data: pd.DataFrame) -> np.ndarray:
        """Read the mpl of a table's rows."""
        held = self._held(data)
        if held is None:
            raise MissingColumnError(
                "data",
                f"This model bends with the size of the risk, so the table needs a column {MPL!r}.",
                column=MPL,
            )
        column = read_column(held, MPL, data)
        raise_problems([*column.unreadable(), column.wrong_sign(zero_allowed=False)], data.index)
        return column.values

    def _held(self, data: pd.DataFrame) -> str | None:
        return next((name for name in (*self.names, MPL) if name in data), None)


@dataclass(frozen=True, eq=False)
class Regression:
    """The predictors of a model, bound to its claims; empty if it has no formula.

    Claims with the same covariates share a covariate pattern, and the predictors are evaluated once
    for each pattern.

    Attributes
    ----------
    pattern
        Each claim's pattern.
    patterns
        The covariates by pattern; empty if all claims have one law.
    by_size
        Whether the family's own law depends on the mpl, which is then among the covariates.
    """

    predictors: tuple[Predictor, ...]
    pattern: np.ndarray
    patterns: Arrays
    sizes: Sizes
    by_size: bool

    @classmethod
    def resolve(
        cls,
        formula: str | Mapping[str, str] | None,
        unknowns: Unknowns,
        claims: Claims,
        priors: Mapping[str, Prior | float],
    ) -> Self:
        """Parse the formulas against the claims' covariates."""
        formulas = {unknowns.size: formula} if isinstance(formula, str) else dict(formula or {})
        by_size = unknowns.chart.typical_span is not None
        sizes = Sizes.of(claims) if formulas or by_size else Sizes()
        given = covariates_of(claims)
        data = sizes.fill(given, claims.mpl) if sizes.names else given
        if formulas and data is None:
            raise InputError("formula", "A formula needs covariates.", "Pass data= to Claims.")
        targets = {"size": unknowns.size, **_targets(unknowns)}
        designs: dict[str, Design] = {}
        for name, text in formulas.items():
            if name not in targets:
                raise InputError(
                    "formula",
                    f"A formula cannot move {name!r}.",
                    f"Choose from {list(targets)}.",
                    code="unknown_coordinate",
                )
            if targets[name] in designs:
                raise InputError(
                    "formula", f"{targets[name]!r} has two formulas.", code="two_formulas"
                )
            designs[targets[name]] = Design.build(text, data, claims.weight)
        designs = {name: d for name, d in designs.items() if d.columns or d.groups}
        _check_not_fixed(unknowns, designs)
        taken = {
            *unknowns.names,
            *unknowns.coordinates,
            "chain",
            "draw",
            "claim",
            "z",
            COMPONENT,
            WEIGHTS,
        }
        taken |= {KNOT, *(s.name for s in unknowns.smooths)} if unknowns.smooths else set()
        predictors = tuple(
            _predictor(name, design, unknowns, priors, taken, data, claims.weight)
            for name, design in designs.items()
        )
        unbound = cls(predictors, np.broadcast_to(np.int64(0), len(claims)), {}, sizes, by_size)
        if not (predictors or by_size):
            return unbound
        rows = unbound.covariates(given, claims.mpl)
        table = pd.DataFrame(np.column_stack(list(rows.values())))
        pattern = table.groupby(list(table), sort=True).ngroup().to_numpy()
        first = np.unique(pattern, return_index=True)[1]
        return replace(unbound, pattern=pattern, patterns={k: v[first] for k, v in rows.items()})

    @property
    def groups(self) -> list[Effects]:
        """The group effects of all predictors."""
        return [group for predictor in self.predictors for group in predictor.groups.values()]

    @property
    def fixed(self) -> list[Predictor]:
        """The predictors that have coefficients."""
        return [predictor for predictor in self.predictors if predictor.columns]

    @property
    def rows(self) -> Arrays:
        """The covariates by claim."""
        return {name: column[self.pattern] for name, column in self.patterns.items()}

    @property
    def variables(self) -> list[str]:
        """The columns on which the law depends."""
        used = {name for predictor in self.predictors for name in predictor.design.variables}
        sizes = self.sizes.names  # under their own spelling, by which callers know them
        used = {next((sizes[i] for i in named(sizes, name)), name) for name in used}
        return sorted(used | {MPL} if self.by_size else used)

    @property
    def covariate_kinds(self) -> dict[str, tuple[str, ...] | None]:
        """For each column that a formula uses, its fitted levels, or None if it is a number."""
        kinds: dict[str, tuple[str, ...] | None] = {}
        for predictor in self.predictors:
            kinds |= {k: kinds.get(k) or levels for k, levels in predictor.design.kinds.items()}
        return kinds

    def columns_in(self, claims: Claims) -> list[Hashable]:
        """List the columns of the claims' table without which the model could not be made again."""
        labels = [] if (table := claims.data) is None else list(table.columns)
        used = [name for predictor in self.predictors for name in predictor.design.variables]
        # A formula's ``mpl`` need not be a column.
        return [labels[i] for name in (*used, *self.sizes.columns) for i in named(labels, name)]

    def covariates(self, data: pd.DataFrame | None, mpl: np.ndarray | None) -> Arrays:
        """Read a table's rows. Unseen levels are numbered after the known ones."""
        table = self.sizes.fill(data, mpl)
        rows: Arrays = {}
        for predictor in self.predictors:
            rows |= predictor.covariates(table)
        if self.by_size:
            rows[SPAN] = self.sizes.read(table) if mpl is None else mpl
        return rows

    def shifts(self, values: Values, rows: Values) -> dict[str, Value]:
        """Evaluate every predictor, and pass on any spans."""
        shifts = {p.coordinate: p.shift(values, rows) for p in self.predictors}
        return shifts | {SPAN: rows[SPAN]} if self.by_size else shifts

    def with_unseen(self, values: Values, data: pd.DataFrame, seed: int) -> dict[str, Value]:
        """Append effects, drawn from the population, for the levels of `data` that are new.

        A level's draws depend on its label and the seed alone, not on the other rows.
        """
        values = dict(values)
        for predictor in self.predictors:
            for term, unseen in predictor.design.unseen(data).items():
                group = predictor.groups[term]
                known = values[group.name]
                keys = [zlib.crc32(f"{group.name}/{level}".encode()) for level in unseen]
                size = (*known.shape[:-1], 1)
                new = [np.random.default_rng([seed, key]).normal(size=size) for key in keys]
                sd = group.spread(values)
                values[group.name] = np.concatenate([known, *(sd * e for e in new)], axis=-1)
        return values

    def intercepts(self, values: Values, unknowns: Unknowns) -> dict[str, Value]:
        """Undo the centring: each coordinate where all its columns are 0."""
        found = {}
        for predictor in self.fixed:
            name = predictor.coordinate
            if name in values:
                offset = values[predictor.coef] @ predictor.design.center
                per_component = any(u.name == name and u.shape for u in unknowns)
                found[f"{name}_intercept"] = values[name] - (
                    offset[..., None] if per_component else offset
                )
        return found


def _predictor(
    name: str,
    design: Design,
    unknowns: Unknowns,
    priors: Mapping[str, Prior | float],
    taken: set[str],
    data: pd.DataFrame,
    weight: np.ndarray,
) -> Predictor:
    default = unknowns.coordinates[name].prior
    spread, groups = min(2.0, default.params.get("sigma", 2.0)), {}
    # A rough figure for what one claim says about the coordinate.
    per_claim = 2 / spread**2 if name == unknowns.size else 0.05
    for term, codes in design.codes(data).items():
        label, levels = term.replace("/", "_"), design.groups[term]  # netCDF allows no slash
        if label in ("coef", "term", "intercept"):
            label += "_group"
        prior = priors.get(f"{name}_{label}_sd", Prior("HalfNormal", sigma=spread / 2))
        dim = f"{label}_level" if label in taken else label
        precision = per_claim * np.bincount(codes, weight, len(levels))
        groups[term] = Effects(f"{name}_{label}", dim, levels, prior, precision)
    coef = priors.get(f"{name}_coef")
    if isinstance(coef, float):
        raise InputError(
            "priors",
            f"'{name}_coef' cannot be fixed.",
            "Give it a narrow Normal prior instead.",
            code="coefficient_fixed",
        )
    coef = coef and for_terms(f"{name}_coef", coef, design.columns)
    if coef and any(np.shape(v) not in ((), (len(design.columns),)) for v in coef.params.values()):
        raise InputError(
            "priors",
            f"The prior for '{name}_coef' needs one number, or one for each of {design.columns}.",
        )
    scale = spread / design.scale
    return Predictor(name, design, coef or Prior("Normal", mu=0, sigma=scale), scale, groups)
