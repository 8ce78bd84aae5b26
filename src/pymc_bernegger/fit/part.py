"""Some draws of one model, and the laws that they give to rows of a table."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
import xarray as xr

from pymc_bernegger.core.curve import Curve
from pymc_bernegger.model.likelihood import CHUNK, LawAt
from pymc_bernegger.model.predictive import flatten
from pymc_bernegger.model.structure import Structure


@dataclass(frozen=True, eq=False)
class Part:
    """Draws of one model's variables, by chain and draw."""

    structure: Structure
    draws: xr.Dataset

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        return self.draws.sizes["chain"], self.draws.sizes["draw"]

    @property
    def size(self) -> int:
        """The number of draws in all."""
        return self.shape[0] * self.shape[1]

    @property
    def covariates(self) -> list[str]:
        """The columns that its formulas use."""
        designs = self.structure.regression.designs.values()
        return sorted({name for design in designs for name in design.variables})

    def _require(self, data: pd.DataFrame | None) -> None:
        if data is None and self.covariates:
            raise ValueError(
                f"This fit has a formula. Pass data= with the columns {self.covariates}."
            )

    def curve(self, data: pd.DataFrame | None, seed: int) -> Curve:
        """Make the curve of shape (chain, draw), with a last axis for any rows of `data`."""
        self._require(data)
        values = {str(name): array.to_numpy() for name, array in self.draws.items()}
        return self.structure.curve(values, 2, data, seed)

    def fitted_law_at(self) -> LawAt:
        """Bind the cells of the claims that were fitted."""
        return self.structure.law_at(flatten(self.draws))

    def law_at(self, data: pd.DataFrame | None, seed: int) -> LawAt:
        """Bind a table; its rows then have laws of shape (draws, rows)."""
        self._require(data)
        if data is None or not self.covariates:
            return self.fitted_law_at()
        values, regression = flatten(self.draws), self.structure.regression
        covariates = regression.covariates(data)
        return self.structure.law_at(regression.with_unseen(values, data, seed), covariates)


def chunks(rows: int, draws: int) -> Iterator[slice]:
    """Cut the rows so that an array of draws by rows stays small."""
    step = max(1, 2 * CHUNK // draws)
    return (slice(first, min(first + step, rows)) for first in range(0, rows, step))
