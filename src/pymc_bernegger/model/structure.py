"""From values of a model's variables to laws, curves and labelled draws, in NumPy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bernegger.core.curve import Curve
from pymc_bernegger.core.domain import Values
from pymc_bernegger.core.law import Law
from pymc_bernegger.core.xp import Value
from pymc_bernegger.model.likelihood import LawAt
from pymc_bernegger.model.regression import Regression
from pymc_bernegger.model.unknowns import COMPONENT, WEIGHTS, Unknowns
from pymc_bernegger.priors import Prior


def with_row_axis(values: Values, after: int) -> dict[str, Value]:
    """Insert an axis for the rows behind the first `after` axes, which hold the draws."""
    return {name: np.expand_dims(value, after) for name, value in values.items()}


@dataclass(frozen=True, eq=False)
class Structure:
    """Turns values of a model's variables into laws, curves and labelled draws."""

    unknowns: Unknowns
    regression: Regression

    @property
    def coords(self) -> dict[str, Any]:
        """The labels by dimension."""
        components = self.unknowns.components
        return self.regression.coords | ({COMPONENT: range(components)} if components > 1 else {})

    def priors(self) -> dict[str, Prior]:
        """List the top-level priors by variable."""
        priors = {unknown.name: unknown.prior for unknown in self.unknowns}
        if self.unknowns.weights:
            priors[WEIGHTS] = self.unknowns.weights
        for predictor in self.regression.predictors:
            if predictor.columns:
                scale = self.regression.scales[f"{predictor.coef}_scale"]
                priors[predictor.coef] = predictor.prior or Prior("Normal", mu=0, sigma=scale)
            priors |= {group.sd: group.prior for group in predictor.groups}
        return {name: prior for name, prior in priors.items() if isinstance(prior, Prior)}

    def law_at(self, values: Values, cells: Values | None = None) -> LawAt:
        """Bind draws along a first axis; the laws then have the shape (draws, cells).

        `cells` holds covariates, by default those of the claims.
        """
        regression, expanded = self.regression, with_row_axis(values, 1)
        table = regression.cells if cells is None else cells
        if not regression.predictors:
            shared = self.unknowns.law(expanded, {})
            return lambda cell: shared

        def law(cell: np.ndarray) -> Law:
            if (cell == cell[0]).all():
                cell = cell[:1]
            rows = {name: column[cell] for name, column in table.items()}
            return self.unknowns.law(expanded, regression.shifts(values, rows))

        return law

    def curve(
        self, values: Values, axes: int, data: pd.DataFrame | None = None, seed: int = 0
    ) -> Curve:
        """Make the curve for draws along `axes` axes, with a last axis for any rows of `data`."""
        shifts: Values = {}
        if data is not None:
            values = self.regression.with_unseen(values, data, seed)
            shifts = self.regression.shifts(values, self.regression.covariates(data))
            values = with_row_axis(values, axes)
        with np.errstate(all="ignore"):
            law, params = (
                self.unknowns.law(values, shifts),
                self.unknowns.parameters(values, shifts),
            )
        if data is not None and not shifts:
            law = law.map(lambda v: np.broadcast_to(v, (*law.batch_shape[:-1], len(data))))
        return Curve(law, self.unknowns.family.__name__, params)

    def verify(self, values: Values) -> None:
        """Run a family's own checks, if it has any, on some draws in some cells."""
        values = {name: v[:: -(-len(v) // 500)] for name, v in values.items() if np.ndim(v)}
        rows = {name: v[:: -(-len(v) // 20)] for name, v in self.regression.cells.items()}
        shifts = self.regression.shifts(values, rows)
        with np.errstate(all="ignore"):
            for kernel in self.unknowns.kernels(with_row_axis(values, 1), shifts):
                self.unknowns.family._verify(kernel)

    def complete(self, values: Values) -> dict[str, Value]:
        """Add to draws of the free variables all that follows from them, the paper's first."""
        with np.errstate(all="ignore"):
            values = self.unknowns.ordered(values)
            derived = self.unknowns.parameters(values, {})
        derived = {k: v for k, v in derived.items() if k not in self.unknowns.constants}
        effects = {g.name: g.effect(values, self.regression.scales) for g in self.regression.groups}
        return derived | self.regression.intercepts(values, self.unknowns) | values | effects

    def dataset(self, values: Values) -> xr.Dataset:
        """Label arrays whose first axes are chain and draw."""
        dims = self.regression.dims
        variables = {
            name: (["chain", "draw", *dims.get(name, [COMPONENT])][: value.ndim], value)
            for name, value in values.items()
            if value.ndim  # a parameter that the fixed ones determine
        }
        dataset = xr.Dataset(variables)
        labels = {"chain": range(dataset.sizes["chain"]), "draw": range(dataset.sizes["draw"])}
        labels |= self.coords
        return dataset.assign_coords({dim: list(labels[str(dim)]) for dim in dataset.dims})
