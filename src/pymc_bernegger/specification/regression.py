"""Covariates: linear predictors that shift coordinates, row by row."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pymc_bernegger.claims import Claims
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.formula.design import Design
from pymc_bernegger.priors import Prior
from pymc_bernegger.specification.unknowns import COMPONENT, WEIGHTS, Unknowns

type Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Group:
    """A partially pooled intercept: ``effect ~ Normal(0, sd)`` for each level.

    A level with many claims samples best centred, and one with few non-centred. Each gets the
    blend that suits it: ``raw ~ Normal(0, s)`` and ``effect = raw * sd / s``, where
    ``s = sqrt(1 + precision * sd**2)``. Any `precision` gives the same model.
    """

    name: str
    column: str
    dim: str
    levels: int
    prior: Prior | float

    @property
    def sd(self) -> str:
        """The name of the spread between levels."""
        return f"{self.name}_sd"

    @property
    def raw(self) -> str:
        """The name of the effects as sampled."""
        return f"{self.name}_raw"

    def raw_scale(self, sd: Value, data: Values) -> Value:
        """Give the prior standard deviation of the effects as sampled."""
        return xp.sqrt(1 + data[f"{self.name}_precision"] * sd**2)

    def spread(self, values: Values) -> Value:
        """Look up the spread between levels, with an axis for them."""
        sd = values[self.sd] if isinstance(self.prior, Prior) else np.asarray(self.prior)
        return sd[..., None]

    def effect(self, values: Values, data: Values) -> Value:
        """Convert the effects as sampled to shifts of the coordinate."""
        sd = self.spread(values)
        return values[self.raw] * sd / self.raw_scale(sd, data)


@dataclass(frozen=True)
class Predictor:
    """The shape of one coordinate's regression. It holds no data.

    Coefficients are in the user's units. Columns are centred, so the coordinate's own variable
    is its value for the average claim.
    """

    coordinate: str
    columns: int
    prior: Prior | None  # None: a default scaled to each column's spread
    groups: tuple[Group, ...]

    @property
    def coef(self) -> str:
        """The name of the coefficients."""
        return f"{self.coordinate}_coef"

    @property
    def dim(self) -> str:
        """The name of their dimension."""
        return f"{self.coordinate}_term"

    def shift(self, values: Values, rows: Values) -> Value:
        """Evaluate the predictor, with rows along the last axis."""
        terms = [values[group.name][..., rows[f"{group.name}_level"]] for group in self.groups]
        if self.columns:
            terms.append(values[self.coef] @ rows[f"{self.coef}_matrix"].T)
        return sum(terms[1:], terms[0])


def _targets(unknowns: Unknowns) -> dict[str, str]:
    """Map each name that a formula may use to the coordinate that it moves."""
    names = {u.coordinate.name: u.coordinate.name for u in unknowns}
    every = [*unknowns.family.parameters, *(u.parameter for u in unknowns if u.parameter)]
    return names | {p.name: p.free_name for p in every if p.free_name in names}


def _check_not_fixed(unknowns: Unknowns, moved: set[str]) -> None:
    for block in (unknowns.own, unknowns.masses):
        earlier = False
        for unknown in block:
            dragged = earlier and unknown.parameter and unknown.parameter.is_dependent
            if unknown.fixed and unknown.stated and (dragged or unknown.coordinate.name in moved):
                raise ValueError(
                    f"{unknown.name!r} is fixed, but the formula would move it or its bounds. "
                    "Give it a prior instead."
                )
            earlier = earlier or unknown.coordinate.name in moved


@dataclass(frozen=True, eq=False)
class Regression:
    """The predictors of a model, bound to its claims; empty if it has no formula.

    Claims with the same covariates share a cell, and the predictors are evaluated once a cell.

    Attributes
    ----------
    cell
        Each claim's cell.
    cells
        The covariates by cell.
    scales
        What the priors and `Group.raw_scale` need of the data.
    """

    predictors: tuple[Predictor, ...]
    designs: Mapping[str, Design]
    cell: np.ndarray
    cells: Arrays
    scales: Arrays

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
        data = claims.data
        if formulas and data is None:
            raise ValueError("A formula needs covariates. Pass data= to Claims.")
        targets = {"size": unknowns.size, **_targets(unknowns)}
        designs: dict[str, Design] = {}
        for name, text in formulas.items():
            if name not in targets:
                raise ValueError(f"A formula cannot move {name!r}. Choose from {list(targets)}.")
            if targets[name] in designs:
                raise ValueError(f"{targets[name]!r} has two formulas.")
            designs[targets[name]] = Design.build(text, data, claims.weight)
        designs = {name: d for name, d in designs.items() if d.columns or d.groups}
        _check_not_fixed(unknowns, set(designs))
        cell = np.broadcast_to(np.int64(0), len(claims))
        if not designs:
            return cls((), {}, cell, {}, {})

        taken = {*unknowns.names, "chain", "draw", "claim", "z", COMPONENT, WEIGHTS}
        spreads = {u.coordinate.name: u.coordinate.prior.params.get("sigma", 2.0) for u in unknowns}
        predictors = [
            _predictor(name, design, min(2.0, spreads[name]), priors, taken)
            for name, design in designs.items()
        ]
        unbound = cls(tuple(predictors), designs, cell, {}, {})
        rows = unbound.covariates(data)
        table = pd.DataFrame(np.column_stack(list(rows.values())))
        cell = table.groupby(list(table), sort=True).ngroup().to_numpy()
        first = np.unique(cell, return_index=True)[1]
        scales = {}
        for predictor in predictors:
            name = predictor.coordinate
            if predictor.columns:
                scales[f"{predictor.coef}_scale"] = min(2.0, spreads[name]) / designs[name].scale
            for group in predictor.groups:
                # A rough figure for what one claim says about the coordinate.
                per_claim = 2 / min(2.0, spreads[name]) ** 2 if name == unknowns.size else 0.05
                counts = np.bincount(rows[f"{group.name}_level"], claims.weight, group.levels)
                scales[f"{group.name}_precision"] = per_claim * counts
        cells = {key: values[first] for key, values in rows.items()}
        return cls(tuple(predictors), designs, cell, cells, scales)

    @property
    def groups(self) -> list[Group]:
        """The group effects of all predictors."""
        return [group for predictor in self.predictors for group in predictor.groups]

    @property
    def names(self) -> list[str]:
        """The names that `priors` may use here."""
        return [p.coef for p in self.predictors if p.columns] + [g.sd for g in self.groups]

    @property
    def coords(self) -> dict[str, list[str]]:
        """The labels of coefficients and levels, by dimension."""
        coords = {}
        for predictor in self.predictors:
            design = self.designs[predictor.coordinate]
            if predictor.columns:
                coords[predictor.dim] = list(design.columns)
            coords |= {group.dim: list(design.groups[group.column]) for group in predictor.groups}
        return coords

    @property
    def dims(self) -> dict[str, list[str]]:
        """The dimensions of the vector variables."""
        dims = {p.coef: [p.dim] for p in self.predictors if p.columns}
        return dims | {name: [g.dim] for g in self.groups for name in (g.name, g.raw)}

    def covariates(self, data: pd.DataFrame) -> Arrays:
        """Read a table's rows. Unseen levels are numbered after the known ones."""
        rows = {}
        for predictor in self.predictors:
            design = self.designs[predictor.coordinate]
            if predictor.columns:
                rows[f"{predictor.coef}_matrix"] = design.matrix(data) - design.center
            if predictor.groups:
                codes = design.codes(data)
                rows |= {f"{group.name}_level": codes[group.column] for group in predictor.groups}
        return rows

    def shifts(self, values: Values, rows: Values) -> dict[str, Value]:
        """Evaluate every predictor."""
        return {
            predictor.coordinate: predictor.shift(values, rows) for predictor in self.predictors
        }

    def with_unseen(self, values: Values, data: pd.DataFrame, seed: int) -> dict[str, Value]:
        """Append effects, drawn from the population, for the levels of `data` that are new.

        A level's draws depend on its label and the seed alone, not on the other rows.
        """
        values = dict(values)
        for predictor in self.predictors:
            unseen = self.designs[predictor.coordinate].unseen(data) if predictor.groups else {}
            for group in predictor.groups:
                known = values[group.name]
                keys = [
                    zlib.crc32(f"{group.name}/{v}".encode()) for v in unseen.get(group.column, ())
                ]
                size = (*known.shape[:-1], 1)
                new = [np.random.default_rng([seed, key]).normal(size=size) for key in keys]
                sd = group.spread(values)
                values[group.name] = np.concatenate([known, *(sd * e for e in new)], axis=-1)
        return values

    def intercepts(self, values: Values, unknowns: Unknowns) -> dict[str, Value]:
        """Undo the centring: each coordinate where all its columns are 0."""
        found = {}
        for predictor in self.predictors:
            name = predictor.coordinate
            if predictor.columns and name in values:
                offset = values[predictor.coef] @ self.designs[name].center
                per_component = any(u.name == name and u.shape for u in unknowns)
                found[f"{name}_intercept"] = values[name] - (
                    offset[..., None] if per_component else offset
                )
        return found


def _predictor(
    name: str, design: Design, spread: float, priors: Mapping[str, Prior | float], taken: set[str]
) -> Predictor:
    groups = []
    for column, levels in design.groups.items():
        label = column.replace("/", "_")  # netCDF allows no slash
        if label in ("coef", "term", "intercept"):
            label += "_group"
        prior = priors.get(f"{name}_{label}_sd", Prior("HalfNormal", sigma=spread / 2))
        if not isinstance(prior, Prior) and prior <= 0:
            raise ValueError(f"'{name}_{label}_sd' must be positive, not {prior}.")
        dim = f"{label}_level" if label in taken else label
        groups.append(Group(f"{name}_{label}", column, dim, len(levels), prior))
    coef = priors.get(f"{name}_coef")
    if isinstance(coef, float):
        raise ValueError(f"'{name}_coef' cannot be fixed. Give it a narrow Normal prior instead.")
    if coef and any(np.shape(v) not in ((), (len(design.columns),)) for v in coef.params.values()):
        raise ValueError(
            f"The prior for '{name}_coef' needs one number, or one for each of {design.columns}."
        )
    return Predictor(name, len(design.columns), coef, tuple(groups))
