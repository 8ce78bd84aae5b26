"""What a fit and a stack of fits have in common: draws that give curves and prices."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pymc_bernegger.claims import Claims
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.pricing import factors, terms
from pymc_bernegger.specification.draws import Posterior


class Fitted:
    """The base of `Fit` and `Stack`."""

    @property
    def _posterior(self) -> Posterior:
        raise NotImplementedError

    @property
    def claims(self) -> Claims:
        """The data."""
        return self._posterior.claims

    @property
    def curve(self) -> Curve:
        """The curve whose parameters are the draws, of shape (chain, draw).

        With a formula it has a third axis, for the rows of the claims; see also `curve_for`.
        """
        return self.curve_for(self.claims.data if self._posterior.varies else None)

    def curve_for(self, data: Any, *, draws: int | None = None, random_seed: int = 0) -> Curve:
        """Make the curves, of shape (chain, draw, row), for the covariates in a table.

        A group that the claims did not hold gets an effect drawn from the population, which
        depends only on its label and `random_seed`. `draws` thins each chain. Without a formula
        `data` may be None, and there is then no axis for rows.
        """
        return self._posterior.curve_for(data, draws, random_seed)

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
        options = {"mpl": mpl, "data": data, "draws": draws, "random_seed": random_seed}
        return terms.price(self._posterior, deductible, limit, extrapolate=extrapolate, **options)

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
        return factors.credits(self._posterior, deductibles, limit, prob, kwargs)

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
        return factors.limit_factors(self._posterior, limits, base, deductible, prob, kwargs)


def posterior_of(fitted: Fitted) -> Posterior:
    """Give the value behind a fit or a stack."""
    return fitted._posterior  # noqa: SLF001 (hidden from users, and needed by the modules above)
