"""Draws, of one model or of several, and the laws that they give to rows of a table."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger.arguments import check_count
from pymc_bernegger.claims import Claims
from pymc_bernegger.curves.curve import Curve, end_to_end
from pymc_bernegger.specification.core import LawAt, Specification
from pymc_bernegger.tables.columns import as_frame

_MAX_CURVES = 10**8


def flatten(draws: xr.Dataset) -> dict[str, np.ndarray]:
    """Merge chain and draw into a first axis."""
    arrays = {str(k): v.transpose("chain", "draw", ...).to_numpy() for k, v in draws.items()}
    return {name: array.reshape(-1, *array.shape[2:]) for name, array in arrays.items()}


def spaced(available: int, draws: int | None) -> np.ndarray:
    """Choose at most `draws` evenly spaced positions."""
    count = available if draws is None else min(check_count("draws", draws), available)
    return (2 * np.arange(count) + 1) * available // (2 * count)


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
        """The columns that its formulas use."""
        designs = self.spec.regression.designs.values()
        return sorted({name for design in designs for name in design.variables})

    def thinned(self, draws: int | None, chains: int | None = None) -> Self:
        """Keep at most `draws` evenly spaced draws of each of the first `chains` chains."""
        kept = self.dataset.isel(chain=slice(chains), draw=spaced(self.shape[1], draws))
        return type(self)(self.spec, kept)

    def _require(self, data: pd.DataFrame | None) -> None:
        if data is None and self.covariates:
            raise ValueError(
                f"This fit has a formula. Pass data= with the columns {self.covariates}."
            )

    def curve(self, data: pd.DataFrame | None, seed: int) -> Curve:
        """Make the curve of shape (chain, draw), with a last axis for any rows of `data`."""
        self._require(data)
        values = {str(name): array.to_numpy() for name, array in self.dataset.items()}
        return self.spec.curve(values, 2, data, seed)

    def fitted_law_at(self) -> LawAt:
        """Bind the cells of the claims that were fitted."""
        return self.spec.law_at(flatten(self.dataset))

    def law_at(self, data: pd.DataFrame | None, seed: int) -> LawAt:
        """Bind a table; its rows then have laws of shape (draws, rows)."""
        self._require(data)
        if data is None or not self.covariates:
            return self.fitted_law_at()
        values, regression = flatten(self.dataset), self.spec.regression
        covariates = regression.covariates(data)
        return self.spec.law_at(regression.with_unseen(values, data, seed), covariates)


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

    def curve_for(self, data: Any, draws: int | None, seed: int) -> Curve:
        """Make the curves, of shape (chain, draw), with a last axis for any rows of `data`."""
        parts, frame = self.parts(draws), None if data is None else as_frame(data)
        count = sum(part.size for part in parts)
        if frame is not None and count * len(frame) > _MAX_CURVES:
            raise ValueError(
                f"{len(frame):,} rows by {count:,} draws are more than {_MAX_CURVES:,} curves. Use "
                "curve_for with fewer rows, or with draws=."
            )
        curves = [part.curve(frame, seed) for part in parts]
        return curves[0] if len(curves) == 1 else end_to_end(curves)
