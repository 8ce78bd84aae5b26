"""PSIS-LOO and WAIC for every claim, without the array of claims by draws."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from arviz_stats.utils import ELPDData, ELPDDataLOO
from scipy.special import expit, logit

from pymc_bernegger.assessment.interpolation import interpolate
from pymc_bernegger.inference.convergence import scalar_chains
from pymc_bernegger.specification.core import CHUNK, LawAt, Specification
from pymc_bernegger.specification.draws import flatten
from pymc_bernegger.specification.predictive import claim_rows

_DENSITY, _LIMIT, _TOP, _NIL = range(4)
_SMALL_GROUP = 32
_BUDGET = 2e-3  # for the error of the total
_TRUSTED_K = 0.45  # above it k may near the threshold between nodes, so rows are computed singly
_WAIC_LIMIT = 0.4

type Statistic = Callable[[np.ndarray], np.ndarray]
"""From log-likelihoods (rows, draws) to elpd, effective parameters and a diagnostic by row."""


@dataclass(kw_only=True, repr=False)
class ELPDDataWAIC(ELPDData):
    """ArviZ's ELPD object for WAIC, with each claim's penalty."""

    _kind: ClassVar[str] = "waic"
    p_waic_i: xr.DataArray | None = None


def _log_likelihood(
    law_at: LawAt, kind: int, x: np.ndarray, lower: np.ndarray, cell: np.ndarray
) -> np.ndarray:
    """Evaluate claims of one kind, only in the terms that they need; (draws, rows)."""
    law = law_at(cell)
    if kind == _NIL:
        return np.log(law.q0) + np.zeros(len(x))
    value = law.body.log_pdf(x) if kind == _DENSITY else law.body.log_sf(x)
    if lower.any():
        value = value - law.body.log_sf_from_zero(lower)
    return value if law.q0 is None else value + np.log1p(-law.q0) * (lower == 0)


def _groups(key: np.ndarray) -> Iterator[np.ndarray]:
    order = np.argsort(key.astype(np.min_scalar_type(key.max())), kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


class _Pointwise:
    """Applies a statistic to each row's log-likelihood draws."""

    def __init__(self, spec: Specification, posterior: xr.Dataset, statistic: Statistic) -> None:
        values, claims = flatten(posterior), spec.claims
        self.claims, self.cell, self.statistic = claims, spec.regression.cell, statistic
        self.law_at = spec.law_at(values)
        self.step = max(8, CHUNK // (posterior.sizes["chain"] * posterior.sizes["draw"]))
        self.reference = spec.law_at({name: value[:1] for name, value in values.items()})
        self.kind = np.full(len(claims), _DENSITY, dtype=np.int8)
        self.kind[claims.censored] = _LIMIT
        self.kind[claims.z == 1] = _TOP
        self.kind[claims.nil] = _NIL
        self.result = np.empty((len(claims), 3))

    def at(self, kind: int, x: np.ndarray, lower: np.ndarray, cell: np.ndarray) -> np.ndarray:
        """Compute the statistic at any points."""
        parts = []
        for first in range(0, len(x), self.step):
            rows = slice(first, first + self.step)
            draws = _log_likelihood(self.law_at, kind, x[rows], lower[rows], cell[rows])
            parts.append(self.statistic(np.ascontiguousarray(draws.T)))
        return np.concatenate(parts)

    def directly(self, rows: np.ndarray) -> None:
        """Compute each distinct row."""
        for kind in np.unique(self.kind[rows]):
            part = rows[self.kind[rows] == kind]
            table = np.c_[self.cell[part], self.claims.z[part], self.claims.lower[part]]
            distinct, inverse = np.unique(table, axis=0, return_inverse=True)
            cell, x, lower = distinct.T
            self.result[part] = self.at(kind, x, lower, cell.astype(int))[inverse]

    def interpolated(self, rows: np.ndarray, threshold: float) -> np.ndarray:
        """Interpolate rows of one kind and cell over value and deductible; return any left.

        What is interpolated is the difference from the log-likelihood at one draw. That is
        cheap to add back exactly, and the difference is small and smooth.
        """
        claims, kind, cell = self.claims, self.kind[rows[0]], self.cell[rows[0]]
        points = np.empty((len(rows), 2))
        points[:, 0], points[:, 1] = claims.z[rows], claims.lower[rows]
        pinned = (points[0] == 0) | (points[0] == 1)
        ends = points[0].copy()
        points[:, pinned] = 0.5
        logit(points, out=points)

        def function(nodes: np.ndarray) -> np.ndarray:
            x, lower = np.where(pinned, ends, expit(nodes)).T
            arguments = kind, x, lower, np.full(len(x), cell)
            found = self.at(*arguments)
            found[:, 0] -= _log_likelihood(self.reference, *arguments)[0]
            return found

        def trusted(found: np.ndarray) -> np.ndarray:
            return np.isfinite(found).all(axis=1) & (found[:, 2] < threshold)

        def allowance(weight: float) -> float:
            # A box's share of the budget, or a hundredth of it if that is more.
            return _BUDGET * max(1 / claims.count, 0.01 / weight)

        out = np.zeros((len(rows), 3))
        left = interpolate(function, points, claims.weight[rows], allowance, trusted, out)
        for first in range(0, len(rows), CHUNK):
            part = rows[first : first + CHUNK]
            terms = claims.z[part], claims.lower[part], self.cell[part]
            out[first : first + CHUNK, 0] += _log_likelihood(self.reference, kind, *terms)[0]
        self.result[rows] = out
        return rows[left]

    def run(self, exact: bool, threshold: float) -> np.ndarray:
        """Return the three columns of the statistic, with an entry for each single claim."""
        expansion = claim_rows(self.claims)
        with np.errstate(all="ignore"):
            key = (self.cell * 4 + self.kind) * 2 + (self.claims.lower > 0)
            crowded = (np.bincount(key)[key] >= _SMALL_GROUP) & (not exact)
            left, candidates = [np.flatnonzero(~crowded)], np.flatnonzero(crowded)
            if len(candidates):
                left += [self.interpolated(candidates[g], threshold) for g in _groups(key[crowded])]
            self.directly(np.concatenate(left))
        return self.result.T if len(expansion) == len(self.result) else self.result[expansion].T


def _log_mean_exp(draws: np.ndarray) -> np.ndarray:
    top = draws.max(axis=-1)
    return top + np.log(np.exp(draws - top[..., None]).mean(axis=-1))


def _psis(r_eff: float) -> Statistic:
    def one(draws: np.ndarray) -> tuple[Any, Any, float]:
        try:
            elpd, k, p = array_stats.loo(draws[None], r_eff=r_eff)
        except ValueError:
            # ArviZ refuses a tail of equal weights. They need no smoothing, and have no k.
            elpd = -_log_mean_exp(-draws)
            return elpd, _log_mean_exp(draws) - elpd, 0.0 if np.ptp(draws) < 1e-9 else np.nan
        return elpd, p, k

    return lambda rows: np.array([one(draws) for draws in rows], dtype=float)


def _waic(rows: np.ndarray) -> np.ndarray:
    penalty = rows.var(axis=1, ddof=1)
    return np.c_[_log_mean_exp(rows) - penalty, penalty, penalty]


def _by_claim(values: np.ndarray) -> xr.DataArray:
    return xr.DataArray(values, {"claim": range(len(values))}, ["claim"])


def _totals(elpd: np.ndarray, penalty: np.ndarray, draws: int) -> dict[str, Any]:
    total, se, p, _ = array_stats.loo_summary(elpd, penalty)
    sizes = {"n_samples": draws, "n_data_points": len(elpd), "scale": "log"}
    return {
        "elpd": float(total),
        "se": float(se),
        "p": float(p),
        "elpd_i": _by_claim(elpd),
        **sizes,
    }


def _count(posterior: xr.Dataset) -> int:
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    if draws < 50:
        raise ValueError(f"LOO and WAIC need at least 50 draws, and this fit has {draws}.")
    return draws


def loo(spec: Specification, posterior: xr.Dataset, exact: bool) -> ELPDDataLOO:
    """Compute PSIS-LOO as `az.loo` would."""
    draws, r_eff = _count(posterior), 1.0
    columns = list(scalar_chains(posterior).values())
    if posterior.sizes["chain"] > 1 and columns:
        r_eff = float(np.mean(array_stats.ess(np.stack(columns), method="mean"))) / draws
    good_k = min(1 - 1 / np.log10(draws), 0.7)
    pointwise = _Pointwise(spec, posterior, _psis(r_eff))
    elpd, penalty, k = pointwise.run(exact, _TRUSTED_K * good_k / 0.7)
    return ELPDDataLOO(
        **_totals(elpd, penalty, draws),
        warning=bool(np.any(k > good_k)),
        good_k=good_k,
        pareto_k=_by_claim(k),
        p_loo_i=_by_claim(penalty),
    )


def waic(spec: Specification, posterior: xr.Dataset, exact: bool) -> ELPDDataWAIC:
    """Compute WAIC on the log scale, with the sample variance as the penalty."""
    draws = _count(posterior)
    elpd, penalty, _ = _Pointwise(spec, posterior, _waic).run(exact, _WAIC_LIMIT / 2)
    return ELPDDataWAIC(
        **_totals(elpd, penalty, draws),
        warning=bool(np.any(penalty > _WAIC_LIMIT)),
        good_k=np.nan,
        p_waic_i=_by_claim(penalty),
    )


def warn_if_unreliable(result: ELPDData, name: str) -> None:
    """Say which claims the estimate cannot handle."""
    if not result.warning:
        return
    if isinstance(result, ELPDDataWAIC):
        bad, what = np.asarray(result.p_waic_i) > _WAIC_LIMIT, f"a WAIC penalty above {_WAIC_LIMIT}"
    else:
        bad, what = (
            np.asarray(result.pareto_k) > result.good_k,
            f"a Pareto k above {result.good_k:.2f}",
        )
    warnings.warn(
        f"{name}: {bad.sum():,} of {bad.size:,} claims have {what} (first: "
        f"{np.flatnonzero(bad)[:5].tolist()}), so its elpd may be too high. Each sways the fit; "
        "check them, or try a family with a heavier tail.",
        stacklevel=3,
    )
