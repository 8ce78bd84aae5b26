"""What a fit and a stack of fits have in common: draws that give curves and prices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pymc_bernegger._arguments import check_count, check_prob
from pymc_bernegger.claims import Claims
from pymc_bernegger.claims.columns import as_frame
from pymc_bernegger.core.combine import Mixture
from pymc_bernegger.core.curve import Curve
from pymc_bernegger.core.law import Law
from pymc_bernegger.fit import terms
from pymc_bernegger.fit.part import Part

_MAX_CURVES = 10**8


def spaced(available: int, draws: int | None) -> np.ndarray:
    """Choose at most `draws` evenly spaced positions."""
    count = available if draws is None else min(check_count("draws", draws), available)
    return (2 * np.arange(count) + 1) * available // (2 * count)


def _interval(draws: xr.DataArray, name: str, index: pd.Index, prob: float) -> pd.DataFrame:
    check_prob(prob)
    flat = draws.to_numpy().reshape(-1, len(index))
    lower, upper = np.quantile(flat, [(1 - prob) / 2, (1 + prob) / 2], axis=0)
    table = pd.DataFrame({name: flat.mean(axis=0), "lower": lower, "upper": upper}, index)
    table["extrapolated"] = np.broadcast_to(draws["extrapolated"], len(index))
    table.attrs = {**draws.attrs, "prob": prob}
    return table


class Posterior:
    """The base of `Fit` and `Stack`."""

    @property
    def claims(self) -> Claims:
        """The data."""
        raise NotImplementedError

    def _parts(self, draws: int | None) -> list[Part]:
        """Give the draws model by model; end to end, they make up each chain."""
        raise NotImplementedError

    @property
    def curve(self) -> Curve:
        """The curve whose parameters are the draws, of shape (chain, draw).

        With a formula it has a third axis, for the rows of the claims; see also `curve_for`.
        """
        varies = any(part.covariates for part in self._parts(None))
        return self.curve_for(self.claims.data if varies else None)

    def curve_for(self, data: Any, *, draws: int | None = None, random_seed: int = 0) -> Curve:
        """Make the curves, of shape (chain, draw, row), for the covariates in a table.

        A group that the claims did not hold gets an effect drawn from the population, which
        depends only on its label and `random_seed`. `draws` thins each chain. Without a formula
        `data` may be None, and there is then no axis for rows.
        """
        parts, frame = self._parts(draws), None if data is None else as_frame(data)
        count = sum(part.size for part in parts)
        if frame is not None and count * len(frame) > _MAX_CURVES:
            raise ValueError(
                f"{len(frame):,} rows by {count:,} draws are more than {_MAX_CURVES:,} curves. Use "
                "curve_for with fewer rows, or with draws=."
            )
        curves = [part.curve(frame, random_seed) for part in parts]
        return curves[0] if len(curves) == 1 else _end_to_end(curves)

    def expected_claim(
        self,
        deductible: ArrayLike | str | None = None,
        limit: ArrayLike | str | None = None,
        *,
        mpl: ArrayLike | str | None = None,
        data: Any = None,
        extrapolate: bool = False,
        draws: int | None = None,
        random_seed: int = 0,
    ) -> xr.DataArray:
        """Price new terms, in money, for each draw (Section 7 of the paper).

        By default the terms apply to the book that produced the claims, and are compared with
        its present terms. With `mpl` or `data` they apply to the risks that these describe, and
        are compared with the widest cover in the claims.

        Parameters
        ----------
        deductible
            The new deductible; by default the present one.
        limit
            The most that is paid, on top of the deductible. By default the cover ends where it
            does now.
        mpl, data
            The risks' maximum possible losses, and a table of their covariates. Any of the first
            three arguments may name a column of it.
        extrapolate
            Allow terms outside the range that the claims cover. The result then rests on the
            family's shape alone.
        draws, random_seed
            As for `curve_for`.

        Returns
        -------
        xarray.DataArray
            The expected payment for a claim that is still paid, by ``chain`` and ``draw``, and by
            ``terms`` or ``risk`` if an argument is a list. Its coordinates ``share_paid`` and
            ``cost_change`` hold the draws of the share of claims still paid and of the relative
            change in total cost, and ``extrapolated`` marks an assumption.
        """
        request = terms.Request.read(self.claims, deductible, limit, mpl, data)
        return terms.price(self._parts(draws), request, extrapolate, random_seed)

    def _table(self, deductible: Any, limit: Any, kwargs: dict[str, Any]) -> xr.DataArray:
        data = kwargs.get("data")
        if np.size(kwargs.get("mpl", 0)) > 1 or (data is not None and len(as_frame(data)) > 1):
            raise ValueError("A table is for the whole book or one risk. Give one mpl and one row.")
        return self.expected_claim(deductible, limit, **kwargs)

    def deductible_credits(
        self,
        deductibles: Sequence[float],
        *,
        limit: float | None = None,
        prob: float = 0.9,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Tabulate the share of the present cost that each deductible saves.

        The columns are the posterior mean ``credit``, an equal-tailed interval of probability
        `prob`, and ``extrapolated``. The other arguments are those of `expected_claim`.
        """
        index = pd.Index(np.atleast_1d(deductibles), name="deductible")
        priced = self._table(index.to_numpy(), limit, kwargs)
        return _interval(priced.copy(data=0.0 - priced["cost_change"]), "credit", index, prob)

    def increased_limit_factors(
        self,
        limits: Sequence[float],
        *,
        base: float | None = None,
        deductible: float | None = None,
        prob: float = 0.9,
        **kwargs: Any,
    ) -> pd.DataFrame:
        """Tabulate the cost at each limit over the cost at the limit `base`, by default the lowest.

        The columns are the posterior mean ``factor``, an equal-tailed interval of probability
        `prob`, and ``extrapolated``. The other arguments are those of `expected_claim`.
        """
        index = pd.Index(np.atleast_1d(limits), name="limit")
        priced = self._table(deductible, [index.min() if base is None else base, *index], kwargs)
        cost = (priced * priced["share_paid"]).to_numpy()
        marks = priced["extrapolated"].to_numpy()
        factors = xr.DataArray(cost[..., 1:] / cost[..., :1], attrs=priced.attrs)
        factors["extrapolated"] = factors.dims[-1], marks[1:] | marks[0]
        return _interval(factors, "factor", index, prob)


def _end_to_end(curves: list[Curve]) -> Curve:
    """Join curves of different families along the draws, as a mixture with weights 0 and 1."""
    owner = np.repeat(np.arange(len(curves)), [curve.shape[1] for curve in curves])
    place = np.concatenate([np.arange(curve.shape[1]) for curve in curves])
    column = (1, -1, *[1] * (len(curves[0].shape) - 2))
    laws = [c[:, np.where(owner == i, place, 0)]._law for i, c in enumerate(curves)]
    weights = tuple((owner == i).astype(float).reshape(column) for i in range(len(laws)))
    nil = sum(weight * law.nil for weight, law in zip(weights, laws, strict=True))
    body = Mixture(tuple(law.body for law in laws), weights)
    law = Law(body, nil if any(law.q0 is not None for law in laws) else None)
    return Curve(law, "Stack", {"model": owner.reshape(column)})
