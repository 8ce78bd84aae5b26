"""What a fit and a stack of fits have in common: draws that give curves and prices."""

import os
import warnings
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pymc_bernegger.arguments import check_prob
from pymc_bernegger.assessment.check import (
    Check,
    PriceWarning,
    Trial,
    judge,
    standard_trial,
    user_trials,
)
from pymc_bernegger.claims import Claims
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.pricing import factors, terms
from pymc_bernegger.pricing.layer import Layer
from pymc_bernegger.specification.draws import Posterior

_PACKAGE = f"{Path(__file__).parent}{os.sep}"
_PROB = 0.9


@dataclass(frozen=True, eq=False)
class _Checked:
    """The standard check, with what identifies the draws that it judges."""

    key: tuple[Any, ...]
    trial: Trial

    @cached_property
    def check(self) -> Check:
        return judge(self.trial.posterior.claims, [self.trial], _PROB)


def _key(posterior: Posterior) -> tuple[Any, ...]:
    # By content, since idata can be replaced or edited in place.
    arrays = (array for member in posterior.members for array in member.dataset.values())
    return posterior.weights, *(zlib.crc32(np.ascontiguousarray(a).data) for a in arrays)


class Fitted:
    """The base of `Fit` and `Stack`."""

    _checked: _Checked | None = None

    @property
    def _posterior(self) -> Posterior:
        raise NotImplementedError

    @property
    def _standard(self) -> _Checked:
        posterior = self._posterior
        key = _key(posterior)
        if self._checked is None or self._checked.key != key:
            self._checked = _Checked(key, standard_trial(posterior))
        return self._checked

    @property
    def claims(self) -> Claims:
        """The data."""
        return self._posterior.claims

    @property
    def curve(self) -> Curve:
        """The curve whose parameters are the draws, of shape (chain, draw).

        With a formula it has a third axis, for the rows of the claims; see also `curve_for`.
        Without one, a family that bends with the size of the risk gives the median mpl's curve.
        """
        return self._posterior.curve()

    def curve_for(self, data: Any, *, draws: int | None = None, random_seed: int = 0) -> Curve:
        """Make the curves, of shape (chain, draw, row), for the covariates in a table.

        A group that the claims did not hold gets an effect drawn from the population, which
        depends only on its label and `random_seed`. `draws` thins each chain. Without a formula
        `data` may be None, and there is then no axis for rows.
        """
        return self._posterior.curve_for(data, draws, random_seed)

    def check(
        self,
        *,
        by: str | Sequence[str] | None = None,
        layers: Layer | Iterable[Layer] | None = None,
        prob: float = _PROB,
    ) -> Check:
        """Compare what the claims cost with what the fit expects, under each row's own terms.

        The cells are the whole book, four layers, and four bands of the mpl if it varies. One is
        flagged if expected and actual differ by more than 10%, and by more than chance explains.
        The same fit always gets the same result.

        Parameters
        ----------
        by
            A column of the claims' table, or several. Each value becomes a cell, as do the missing
            ones. More than 12 numbers or dates are cut at their quartiles, and beyond the 100
            commonest labels the rest share a cell.
        layers
            Further layers, without annual terms.
        prob
            The probability of the intervals. It does not affect the verdict.
        """
        prob, extra = check_prob(prob), user_trials(self._posterior, by, layers)
        if not extra and prob == _PROB:
            return self._standard.check
        return judge(self.claims, [self._standard.trial, *extra], prob)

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
        found = terms.price(self._posterior, deductible, limit, extrapolate=extrapolate, **options)
        warn_if_mispriced(self)
        return found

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
        found = factors.credits(self._posterior, deductibles, limit, prob, kwargs)
        warn_if_mispriced(self)
        return found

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
        found = factors.limit_factors(self._posterior, limits, base, deductible, prob, kwargs)
        warn_if_mispriced(self)
        return found


def posterior_of(fitted: Fitted) -> Posterior:
    """Give the value behind a fit or a stack."""
    return fitted._posterior  # noqa: SLF001 (hidden from users, and needed by the modules above)


def reprices(fitted: Fitted) -> bool:
    """Give ``check().ok``, without the work that only its table needs."""
    return fitted._standard.trial.ok  # noqa: SLF001 (as above)


def warn_if_mispriced(fitted: Fitted) -> None:
    """Warn, at the user's line, that a price comes from a fit that fails its check."""
    if not reprices(fitted):
        text = f"This price may be far off. {fitted.check().verdict} See check()."
        warnings.warn(text, PriceWarning, skip_file_prefixes=(_PACKAGE,))
