"""Covariates: linear predictors that shift a family's coordinates, row by row.

`Regression` says which formula moves which coordinate, and which term each of the user's priors
means. It holds a `Predictor` for each such coordinate. The size of the risk is a covariate too, and
`Sizes` finds it wherever a table or an argument holds it.

The spline's plain formula moves two coordinates, its odds and its index. The first does most of the
work. The second only lets a term change the weight of the tail, so its effects are held smaller.
"""

import re
import zlib
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.data.claims import Claims, covariates_of
from pymc_bernegger.data.tables.columns import MissingColumnError, read_column
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.data.tables.problems import raise_problems
from pymc_bernegger.modelling.formula.design import Design
from pymc_bernegger.modelling.formula.syntax import term_key
from pymc_bernegger.modelling.formula.varying import Pooled
from pymc_bernegger.modelling.specification.effects import Effects
from pymc_bernegger.modelling.specification.predictor import (
    Coefficients,
    CoordinateRole,
    Predictor,
    Priors,
    coefficients_name,
    prior_names,
)
from pymc_bernegger.modelling.specification.unknowns import (
    COMPONENT,
    KNOT,
    SPAN,
    WEIGHTS,
    Unknowns,
    moved_by,
)

MPL = "mpl"

# The scale of a predictor is half that of its coordinate's prior, and at most this. Two claims'
# covariates then commonly differ by a factor of 3 in their effect on the size, and seldom by 30.
_MOST_SCALE = 1.0
# A second predictor of the size has this share of that scale. For the spline that lets a segment's
# Pareto index be 1.5 or 2.5 where the book's is 2, as far apart as whole lines of business are.
_FOLLOWING_SHARE = 0.25
_WEAK_INFORMATION = 0.05  # what a claim says, roughly, of a coordinate that is not the size

type Arrays = dict[str, np.ndarray]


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
    if unknowns.moves and tuple(designs) == unknowns.sizes and not any(u.fixed for u in dragged):
        formula = Option("formula", {unknowns.family.size: designs[unknowns.sizes[0]].formula})
        remedy = message("Give it a prior instead, or pass {formula}.", formula=formula)
    raise InputError(
        "priors",
        f"{fixed[0]!r} is fixed, but the formula would move it or its bounds.",
        remedy,
        code="fixed_but_moved",
    )


def _formulas(formula: str | Mapping[str, str] | None, unknowns: Unknowns) -> dict[str, str]:
    """Give each coordinate its formula. One that is named keeps its own beside a plain formula."""
    given = {"size": formula} if isinstance(formula, str) else dict(formula or {})
    targets, formulas = {"size": unknowns.sizes[0], **_targets(unknowns)}, {}
    for name, text in given.items():
        if name not in targets:
            raise InputError(
                "formula",
                f"A formula cannot move {name!r}.",
                f"Choose from {list(targets)}.",
                code="unknown_coordinate",
            )
        if targets[name] in formulas:
            raise InputError("formula", f"{targets[name]!r} has two formulas.", code="two_formulas")
        formulas[targets[name]] = text
    for name in unknowns.sizes[1:] if "size" in given else ():
        formulas.setdefault(name, given["size"])
    return formulas


def _role(name: str, unknowns: Unknowns, moved: Mapping[str, Design]) -> CoordinateRole:
    scale = min(_MOST_SCALE, unknowns.coordinates[name].prior.params.get("sigma", np.inf) / 2)
    per_claim = 0.5 / scale**2 if name in unknowns.sizes else _WEAK_INFORMATION
    follows = name in unknowns.sizes[1:] and unknowns.sizes[0] in moved
    shifted_only = [coordinate.name for coordinate in unknowns.chart.shifted_only]
    intercept = not (name == unknowns.sizes[0] and name in shifted_only)
    return CoordinateRole(scale * _FOLLOWING_SHARE if follows else scale, per_claim, intercept)


def _meant_by(key: str, designs: Mapping[str, Design]) -> dict[str, str]:
    """Find the variable that a key of the priors means, in each predictor that has its term."""
    found = {}
    for coordinate, design in designs.items():
        full = re.fullmatch(rf"{re.escape(coordinate)}_coef\[(.*)\](_sd)?", key)
        label, suffix = (full[1], full[2] or "") if full else (key, "")
        names = list(prior_names(coordinate, design))
        alike = [name for text, name in names if text == label]
        alike += [name for text, name in names if term_key(text) == term_key(label)]
        if alike:
            found[coordinate] = alike[0] + suffix
    return found


def _by_full_name(
    priors: Priors, unknowns: Unknowns, designs: Mapping[str, Design]
) -> dict[str, Prior | float]:
    """Put the priors that name a term under the names of their variables.

    Where a plain formula has two predictors, such a prior is for the first, and takes the term out
    of the second. Otherwise the second would make up for whatever the prior holds back.
    """
    own = {*unknowns.names, *(smooth.sd for smooth in unknowns.smooths)}
    named: dict[str, Prior | float] = {}
    left_out: list[str] = []
    for key, prior in priors.items():
        meant = {} if key in own else _meant_by(key, designs)
        if unknowns.sizes[0] in meant:
            following = [name for name in unknowns.sizes[1:] if name in meant]
            left_out += [meant[c] for c in following if coefficients_name(c) not in priors]
            meant = {name: full for name, full in meant.items() if name not in following}
        if len(meant) > 1:
            raise InputError(
                "priors",
                f"{key!r} is a term of several formulas.",
                f"Name the one that the prior is for: {' or '.join(map(repr, meant.values()))}.",
                code="term_in_several",
            )
        if (name := next(iter(meant.values()), key)) in named:
            raise InputError("priors", f"{name!r} has two priors.", "Give one.", code="two_priors")
        named[name] = prior
    # A term whose spread has a prior is not left out.
    return {name: 0.0 for name in left_out if f"{name}_sd" not in named} | named


def _without_second_size(
    priors: Priors,
    unknowns: Unknowns,
    designs: Mapping[str, Design],
    formula: str | Mapping[str, str] | None,
    sizes: "Sizes",
) -> dict[str, Prior | float]:
    """Keep a plain formula's terms in the mpl alone from saying what the family says of the size.

    The spline's index already changes with the mpl, in a way that its far end's prior restrains.
    Such a term would free the tail of the largest risks from that, so it leaves the second
    predictor. Beside one in the first, the chart may also fix the spread of a smooth of its own.
    """
    stated = formula if isinstance(formula, Mapping) else {}
    left_out = [
        full
        for name in unknowns.sizes[1:]
        if name in designs and name not in stated and coefficients_name(name) not in priors
        for label, full in prior_names(name, designs[name])
        if label in designs[name].labels_within(sizes.names)
    ]
    defaults = {name: 0.0 for name in left_out if f"{name}_sd" not in priors}
    main = designs.get(unknowns.sizes[0])
    if main and main.labels_within(sizes.names):
        smooths = unknowns.chart.smooths
        defaults |= {f"{s.name}_sd": s.beside_formula for s in smooths if s.beside_formula}
    return defaults | dict(priors)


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
    priors, prior_names
        The user's priors, with those of terms under their variables' names; and all such names.
    """

    predictors: tuple[Predictor, ...]
    pattern: np.ndarray
    patterns: Arrays
    sizes: Sizes
    by_size: bool
    priors: Priors
    prior_names: tuple[str, ...]

    @classmethod
    def resolve(
        cls,
        formula: str | Mapping[str, str] | None,
        unknowns: Unknowns,
        claims: Claims,
        priors: Priors,
    ) -> Self:
        """Parse the formulas against the claims' covariates."""
        formulas = _formulas(formula, unknowns)
        by_size = unknowns.chart.typical_span is not None
        sizes = Sizes.of(claims) if formulas or by_size else Sizes()
        given = covariates_of(claims)
        data = sizes.fill(given, claims.mpl) if sizes.names else given
        if formulas and data is None:
            raise InputError("formula", "A formula needs covariates.", "Pass data= to Claims.")
        built = {
            text: Design.build(text, data, claims.weight)
            for text in dict.fromkeys(formulas.values())
        }
        designs = {
            name: built[text]
            for name, text in formulas.items()
            if built[text].fixed.columns or built[text].varying
        }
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
        priors, rows = _by_full_name(priors, unknowns, designs), _rows(designs.values(), data)
        if by_size:
            priors = _without_second_size(priors, unknowns, designs, formula, sizes)
        every = [
            Predictor.resolve(
                name, design, priors, _role(name, unknowns, designs), rows, claims.weight, taken
            )
            for name, design in designs.items()
        ]
        names = tuple(name for predictor in every for name in predictor.prior_names)
        predictors = tuple(predictor for predictor in every if not predictor.moves_nothing)
        one_pattern = np.broadcast_to(np.int64(0), len(claims))
        unbound = cls(predictors, one_pattern, {}, sizes, by_size, priors, names)
        if not (predictors or by_size):
            return unbound
        if by_size or len(predictors) < len(every):
            rows = unbound.covariates(given, claims.mpl)
        table = pd.DataFrame(np.column_stack(list(rows.values())))
        pattern = table.groupby(list(table), sort=True).ngroup().to_numpy()
        first = np.unique(pattern, return_index=True)[1]
        return replace(unbound, pattern=pattern, patterns={k: v[first] for k, v in rows.items()})

    def unshrunk(self) -> Self:
        """Give the same regression with plain coefficients, for a fit without priors."""
        return replace(self, predictors=tuple(p.unshrunk() for p in self.predictors))

    @property
    def effects(self) -> list[Effects]:
        """All that the predictors shrink by a spread."""
        return [effects for predictor in self.predictors for effects in predictor.effects]

    @property
    def stated(self) -> list[Coefficients]:
        """The coefficients whose priors the user has stated."""
        return [block for predictor in self.predictors for block in predictor.stated]

    @property
    def outputs(self) -> list[str]:
        """The names of the coefficients and the effects, from which `shifts` works."""
        varying = [effects.name for p in self.predictors for effects in p.varying.values()]
        return [*(predictor.coef for predictor in self.fixed), *varying]

    @property
    def internals(self) -> set[str]:
        """The names of the variables that only serve to make up the coefficients."""
        shrunk = [name for p in self.predictors for e in p.shrunk for name in (e.raw, e.sd)]
        return {*shrunk, *(block.name for block in self.stated)} - set(self.outputs)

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
        rows = _rows((predictor.design for predictor in self.predictors), table)
        if self.by_size:
            rows[SPAN] = self.sizes.read(table) if mpl is None else mpl
        return rows

    def derived(self, values: Values, leading: tuple[int, ...]) -> dict[str, Value]:
        """Find the `outputs` from the free variables, whose draws have the `leading` shape."""
        return {k: v for p in self.predictors for k, v in p.derived(values, leading).items()}

    def joined(self, values: Values) -> dict[str, Value]:
        """Arrange the `outputs` for `shifts_from`, which is worth doing once for many calls."""
        return {k: v for p in self.predictors for k, v in p.joined(values).items()}

    def shifts(self, values: Values, rows: Values) -> dict[str, Value]:
        """Evaluate every predictor, and pass on any spans."""
        return self.shifts_from(self.joined(values), rows)

    def shifts_from(self, joined: Values, rows: Values) -> dict[str, Value]:
        """Give the `shifts` from values that are `joined` already."""
        shifts = {p.coordinate: p.for_rows(rows)(joined) for p in self.predictors}
        return shifts | {SPAN: rows[SPAN]} if self.by_size else shifts

    def with_unseen(self, values: Values, data: pd.DataFrame, seed: int) -> dict[str, Value]:
        """Append effects, drawn from the population, for the levels of `data` that are new.

        A level's draws depend on its label and the seed alone, not on the other rows.
        """
        values = dict(values)
        for predictor in self.predictors:
            unseen_by_group = predictor.design.unseen(data)
            for term, group in predictor.varying.items():
                unseen = unseen_by_group[term.group] if isinstance(term, Pooled) else ()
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
                offset = values[predictor.coef] @ predictor.design.fixed.center
                per_component = any(u.name == name and u.shape for u in unknowns)
                found[f"{name}_intercept"] = values[name] - (
                    offset[..., None] if per_component else offset
                )
        return found


def _rows(designs: Iterable[Design], data: pd.DataFrame) -> Arrays:
    """Read a table once for each formula."""
    return {k: v for design in dict.fromkeys(designs) for k, v in design.rows(data).items()}
