"""Draws, of one model or of several, and the laws that they give to rows of a table."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger._base.arguments import check_count
from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger._base.weighted_samples import systematic_sample
from pymc_bernegger.curves.curve import Curve, by_turns, with_rows
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.data.claims import Claims, covariates_of
from pymc_bernegger.data.tables.columns import as_frame
from pymc_bernegger.modelling.specification.regression import MPL
from pymc_bernegger.modelling.specification.specification import LawAt, Specification

_MAX_CURVES = 10**8

type Kept = np.ndarray | slice


def flatten(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Merge chain and draw into a first axis."""
    arrays = {str(k): v.transpose("chain", "draw", ...).to_numpy() for k, v in draws.items()}
    return {name: array.reshape(-1, *array.shape[2:]) for name, array in arrays.items()}


def spaced(available: int, draws: int | None) -> np.ndarray:
    """Choose at most `draws` evenly spaced positions."""
    count = available if draws is None else min(check_count("draws", draws), available)
    return (2 * np.arange(count) + 1) * available // (2 * count)


class _WithOtherClaims(Specification):
    """A model with claims that it only predicts, to which the rules for fitting do not apply."""

    def __post_init__(self) -> None:
        pass


def _with_claims(
    spec: Specification, claims: Claims, pattern: np.ndarray, patterns: dict[str, np.ndarray]
) -> Specification:
    parts = {field.name: getattr(spec, field.name) for field in fields(spec)}
    regression = replace(spec.regression, pattern=pattern, patterns=patterns)
    parts |= {"claims": claims, "regression": regression}
    return _WithOtherClaims(**parts)


def _distinct(rows: Values, count: int) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Give each row's covariate pattern, and the covariates by pattern."""
    if not rows:
        return np.zeros(count, dtype=int), {}
    table = np.ascontiguousarray(np.column_stack(list(rows.values())))
    whole_rows = table.view((np.void, table[0].nbytes)).ravel()
    _, first, pattern = np.unique(whole_rows, return_index=True, return_inverse=True)
    return pattern, {name: column[first] for name, column in rows.items()}


@dataclass(frozen=True, eq=False)
class Draws:
    """Draws of one model's variables, by chain and draw."""

    spec: Specification
    dataset: xr.Dataset

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        return self.dataset.sizes["chain"], self.dataset.sizes["draw"]

    @property
    def size(self) -> int:
        """The number of draws in all."""
        return self.shape[0] * self.shape[1]

    @property
    def covariates(self) -> list[str]:
        """The columns on which its law depends."""
        return self.spec.regression.variables

    def thinned(self, draws: int | None, chains: int | None = None) -> Self:
        """Keep at most `draws` evenly spaced draws of each of the first `chains` chains."""
        kept = self.dataset.isel(chain=slice(chains), draw=spaced(self.shape[1], draws))
        return type(self)(self.spec, kept)

    def _bind(
        self, values: Values, data: pd.DataFrame | None, seed: int, mpl: np.ndarray | None
    ) -> tuple[Values, Values]:
        """Read new risks' covariates, and give their unseen groups effects."""
        regression = self.spec.regression
        if not regression.patterns:
            return values, {}
        lacking = set(self.covariates) - set(() if mpl is None else (MPL, *regression.sizes.names))
        if data is None and lacking:
            if regression.predictors:
                remedy = message(
                    "Pass {data} with the columns {columns}.",
                    data=Option("data"),
                    columns=self.covariates,
                )
                raise InputError("data", "This fit has a formula.", remedy)
            remedy = message("Pass {mpl}.", mpl=Option("mpl"))
            raise InputError("mpl", "This fit bends with the size of the risk.", remedy)
        rows = regression.covariates(data, mpl)
        return regression.with_unseen(values, regression.sizes.fill(data, mpl), seed), rows

    @property
    def _arrays(self) -> Values:
        return {str(name): array.to_numpy() for name, array in self.dataset.items()}

    def for_claims(self, claims: Claims, data: pd.DataFrame | None, seed: int) -> Self:
        """Put other claims, which must be on the model's scale, in the place of its own.

        The knots, the priors and the formula's columns stay as they are. `data` holds the claims'
        covariates, and any group that is new gets an effect.
        """
        fitted = self._arrays
        values, rows = self._bind(fitted, data, seed, claims.mpl)
        pattern, patterns = _distinct(rows, len(claims))
        longer = {
            name: (("chain", "draw", *(f"{name}_{axis}" for axis in range(2, value.ndim))), value)
            for name, value in values.items()
            if value is not fitted.get(name)
        }
        return type(self)(
            _with_claims(self.spec, claims, pattern, patterns), self.dataset.assign(longer)
        )

    def take(self, rows: np.ndarray) -> Self:
        """Keep only some rows of the model's claims."""
        claims, regression = self.spec.claims.take(rows), self.spec.regression
        kept, pattern = np.unique(regression.pattern[rows], return_inverse=True)
        patterns = {name: column[kept] for name, column in regression.patterns.items()}
        return type(self)(_with_claims(self.spec, claims, pattern, patterns), self.dataset)

    def curve(self, data: pd.DataFrame | None, seed: int, kept: Kept = slice(None)) -> Curve:
        """Make the curve of shape (chain, draw), with a last axis for any rows of `data`.

        `kept` selects among each chain's draws, and leaves the effects of unseen groups alone.
        """
        if data is None and not self.spec.regression.predictors:
            return self.spec.curve(_of_each_chain(self._arrays, kept), 2)
        values, rows = self._bind(self._arrays, data, seed, None)
        curve = self.spec.curve(_of_each_chain(values, kept), 2, rows)
        return curve if rows or data is None else curve[..., np.zeros(len(data), dtype=int)]

    def curve_by_claim(self, kept: Kept) -> Curve:
        """Make the curves, of shape (chain, draw, row), of the claims that were fitted."""
        regression = self.spec.regression
        curve = self.spec.curve(_of_each_chain(self._arrays, kept), 2, regression.rows)
        return curve if regression.patterns else curve[..., regression.pattern]

    def bound(
        self, data: pd.DataFrame | None, seed: int, mpl: np.ndarray | None = None
    ) -> tuple[Values, Values]:
        """Give the flattened draws, with effects for unseen groups, and new risks' covariates."""
        return self._bind(flatten(self.dataset), data, seed, mpl)

    def fitted_law_at(self) -> LawAt:
        """Bind the patterns of the claims that were fitted."""
        return self.spec.law_at(flatten(self.dataset))

    def law_at(
        self,
        data: pd.DataFrame | None,
        seed: int,
        mpl: np.ndarray | None = None,
        kept: Kept = slice(None),
    ) -> LawAt:
        """Bind new risks, by their covariates and mpl; their laws have the shape (draws, rows).

        `kept` selects among the flattened draws, and leaves the effects of unseen groups alone.
        """
        values, rows = self.bound(data, seed, mpl)
        return self.spec.law_at({name: value[kept] for name, value in values.items()}, rows)

    def law_of_mix(self, rows: np.ndarray, mpl: float | None, most: int) -> tuple[LawAt, int]:
        """Bind risks of one size that stand for the mix of covariates in some rows of the claims.

        Also give their number: `most`, or 1 if nothing but the size moves the curve.
        """
        claims, regression = self.spec.claims, self.spec.regression
        table, data, count = covariates_of(claims), None, 1
        if table is not None and set(self.covariates) - {MPL, *regression.sizes.names}:
            rows = rows[np.argsort(regression.pattern[rows], kind="stable")]
            chosen, count = rows[systematic_sample(claims.weight[rows], most)], most
            data = table.iloc[chosen].drop(columns=list(regression.sizes.columns))
        return self.law_at(data, 0, None if mpl is None else np.full(count, mpl)), count


@dataclass(frozen=True, eq=False)
class Posterior:
    """The draws of one or more models of the same claims, with their weights."""

    members: tuple[Draws, ...]
    weights: tuple[float, ...] = (1.0,)

    @property
    def claims(self) -> Claims:
        """The data."""
        return self.members[0].spec.claims

    @property
    def varies(self) -> bool:
        """Whether the law depends on covariates."""
        return any(part.covariates for part in self.parts(None))

    def parts(self, draws: int | None) -> list[Draws]:
        """Give each model's share of at most `draws` draws; end to end, they make up each chain."""
        chains, available = np.min([member.shape for member in self.members], axis=0)
        shares = np.r_[0, np.cumsum(self.weights) / sum(self.weights)]
        counts = np.diff(np.rint(shares * len(spaced(available, draws)))).astype(int)
        return [m.thinned(n, chains) for m, n in zip(self.members, counts, strict=True) if n]

    def about(self, total: int) -> list[Draws]:
        """Keep about `total` draws in all."""
        return self.parts(-(-total // min(member.shape[0] for member in self.members)))

    def take(self, rows: np.ndarray) -> "Posterior":
        """Keep only some rows of the claims."""
        return Posterior(tuple(member.take(rows) for member in self.members), self.weights)

    def curve(self) -> Curve:
        """Make the curve of shape (chain, draw); with a formula, that of each claim."""
        parts = self.parts(None)
        if not any(part.spec.regression.predictors for part in parts):
            return self.curve_for(None, None, 0)
        _check_size(parts, len(self.claims))
        return with_rows(_joined(parts, Draws.curve_by_claim), self.claims.index)

    def curve_for(self, data: Any, draws: int | None, seed: int) -> Curve:
        """Make the curves, of shape (chain, draw), with a last axis for any rows of `data`."""
        parts, frame = self.parts(draws), None if data is None else as_frame(data)
        _check_size(parts, 0 if frame is None else len(frame))
        curve = _joined(parts, lambda part, kept: part.curve(frame, seed, kept))
        return curve if frame is None else with_rows(curve, frame.index)


def _of_each_chain(values: Values, kept: Kept) -> Values:
    return {name: value[:, kept] for name, value in values.items()}


def _joined(parts: list[Draws], curve_of: Callable[[Draws, Kept], Curve]) -> Curve:
    """Put the models' curves end to end along the draws."""
    if len(parts) == 1:
        return curve_of(parts[0], slice(None))
    owner = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
    place = np.concatenate([np.arange(part.shape[1]) for part in parts])
    curves = [curve_of(part, np.where(owner == i, place, 0)) for i, part in enumerate(parts)]
    return by_turns(curves, owner)


def _check_size(parts: list[Draws], rows: int) -> None:
    count = sum(part.size for part in parts)
    # A curve with knots takes the memory of many.
    most = _MAX_CURVES // max(1, *(len(part.spec.unknowns.chart.knots) // 3 for part in parts))
    if count * rows > most:
        raise InputError(
            "",
            f"{rows:,} rows by {count:,} draws are more than {most:,} curves.",
            "Use curve_for with fewer rows, or with draws=.",
        )
