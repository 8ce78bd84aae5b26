"""The scores as ArviZ's `ELPDData`, and the warnings that go with them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats
from arviz_stats.utils import ELPDData, ELPDDataLOO, ELPDDataLOOKFold

from pymc_bernegger._base.messages import Note, Option, if_offered, joined, message, warn
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.problems import ROWS_SHOWN
from pymc_bernegger.modelling.cross_validation.outcomes import reaches
from pymc_bernegger.modelling.specification.predictive import claim_rows
from pymc_bernegger.modelling.specification.specification import Specification

WAIC_LIMIT = 0.4
"""The variance of a claim's log-likelihood above which WAIC fails, by Vehtari and others."""


@dataclass(kw_only=True, repr=False)
class Score(ELPDData):
    """An estimate of the elpd. `az.compare` refuses to rank those whose `kind` differs.

    Attributes
    ----------
    above
        The amount above which the claims were scored, or None.
    money
        Whether the densities are of money.
    unconverged
        For each refit that did not converge, what it left out and why it cannot be trusted.
    notes
        What had to be assumed of the claims.
    """

    above: float | None = None
    money: bool = False
    unconverged: tuple[tuple[str, str], ...] = ()
    notes: tuple[str, ...] = ()

    def _qualifiers(self) -> list[str]:
        return [] if self.above is None else [f"above {self.above:,.15g}"]

    @property
    def kind(self) -> str:
        """Name the estimate. Plain LOO has ArviZ's name, so that it can be set beside ArviZ's."""
        words = self._qualifiers()
        if words and self.money:
            words.append("in money")
        return " ".join([str(self._kind), *words])

    def by_independent_unit(self) -> Self:
        """Give the score whose entries may be taken as independent, as ArviZ's errors assume."""
        return self

    def _header(self) -> str:
        tail = f"\nClaims below {self.above:,.15g} count only as below it." if self.above else ""
        return super()._header() + tail


@dataclass(kw_only=True, repr=False)
class LOOScore(Score, ELPDDataLOO):
    """Leave-one-out. After refits, `influence_pareto_k` holds the k that called for them."""

    _kind: ClassVar[str] = "loo"
    _display_kind: ClassVar[str] = "loo"


@dataclass(kw_only=True, repr=False)
class ELPDDataWAIC(Score):
    """WAIC, with each claim's penalty and the variance of its log-likelihood.

    The two are the same where the score is the usual one.
    """

    _kind: ClassVar[str] = "waic"
    _display_kind: ClassVar[str] = "waic"
    p_waic_i: xr.DataArray | None = None
    variance_i: xr.DataArray | None = None


@dataclass(kw_only=True, repr=False)
class KFoldScore(Score, ELPDDataLOOKFold):
    """Cross-validation, with each claim's `fold`, and its `group` if they were grouped `by` one."""

    _kind: ClassVar[str] = "loo_kfold"
    _display_kind: ClassVar[str] = "kfold"
    fold: xr.DataArray | None = None
    group: xr.DataArray | None = None
    by: str = ""

    def __post_init__(self) -> None:
        if self.group is not None:
            sums = self._group_sums()
            with np.errstate(invalid="ignore"):
                self.se = float(np.sqrt(len(sums) * sums.var(ddof=1)))

    def _group_sums(self) -> np.ndarray:
        return np.bincount(np.asarray(self.group), np.asarray(self.elpd_i))

    def by_independent_unit(self) -> Self:
        """Give the score with an entry for each group, since a group's claims may be alike."""
        if self.group is None:
            return self
        sums = self._group_sums()
        # ArviZ divides a variance by the number of entries. With few groups that is too small, so
        # the sums are spread by Bessel's correction.
        if np.isfinite(mean := sums.mean()):
            sums = mean + (sums - mean) * np.sqrt(len(sums) / (len(sums) - 1))
        entries = xr.DataArray(sums, dims=["group"])
        return replace(self, elpd_i=entries, n_data_points=len(sums), group=None)

    def _qualifiers(self) -> list[str]:
        by = [f"by {self.by}"] if self.by else []
        return [f"of {self.n_folds} folds", *by, *super()._qualifiers()]


@dataclass(kw_only=True, repr=False)
class HoldoutScore(Score):
    """The score of new claims, which needs no penalty."""

    _kind: ClassVar[str] = "holdout"
    _display_kind: ClassVar[str] = "holdout"

    @property
    def kind(self) -> str:
        """Name the estimate. Only scores in money compare between fits of different scales."""
        return super().kind + (" in money" if self.money and self.above is None else "")

    def _footer(self) -> str:
        return "".join(f"\n\n{note}" for note in self.notes)


def by_claim(values: np.ndarray) -> xr.DataArray:
    """Label an array with an entry for each single claim."""
    return xr.DataArray(values, {"claim": range(len(values))}, ["claim"])


def totals(elpd: np.ndarray, penalty: np.ndarray) -> dict[str, Any]:
    """Give the fields of a score that follow from each claim's elpd and penalty."""
    with np.errstate(invalid="ignore"):  # an elpd of minus infinity has no standard error
        total, se, p, _ = array_stats.loo_summary(elpd, penalty)
    figures = {"elpd": float(total), "se": float(se), "p": float(p)}
    return figures | {"elpd_i": by_claim(elpd), "n_data_points": len(elpd), "scale": "log"}


def in_money(result: Score, spec: Specification) -> Score:
    """Restate an estimate for densities of money."""
    log_spans = spec.log_spans * reaches(spec.claims.amount, result.above or 0.0)
    elpd = result.elpd_i.to_numpy() - log_spans[claim_rows(spec.claims)]
    return replace(result, **totals(elpd, np.array([result.p])), money=True)


def name_rows(claims: Claims, rows: np.ndarray) -> str:
    """Name the first few rows as errors do: by their lines in a file, or by their labels."""
    labels = claims.index[rows[:ROWS_SHOWN]].tolist()
    shown = ", ".join(repr(label) if isinstance(label, str) else str(label) for label in labels)
    more = f" and {len(rows) - ROWS_SHOWN:,} more" if len(rows) > ROWS_SHOWN else ""
    return f"{'row' if len(rows) == 1 else 'rows'} {shown}{more}"


def refit_faults(result: Score, name: str) -> Iterator[Note]:
    """Say which refits did not converge, if any did not."""
    if failed := result.unconverged:
        lines: list[str] = [
            joined([f"Without {left_out}:", why]) for left_out, why in failed[:ROWS_SHOWN]
        ]
        if rest := [left_out for left_out, _ in failed[ROWS_SHOWN:]]:
            lines.append(f"Likewise without {'; '.join(rest)}.")
        head = f"{name}: {len(failed):,} of its refits did not converge, so its elpd may be wrong."
        yield Note("refit_not_converged", joined([head, *lines], "\n  "))


def warn_of_claims(result: Score, claims: Claims, name: str, refitting: str | Option) -> None:
    """Say which claims the estimate cannot handle. `refitting` is how the caller asks for that."""
    if isinstance(result, ELPDDataWAIC):
        code, bad = "high_waic_penalty", np.asarray(result.variance_i) > WAIC_LIMIT
        what = f"a WAIC penalty above {WAIC_LIMIT}"
    elif isinstance(result, LOOScore):
        code, bad = "high_pareto_k", np.asarray(result.pareto_k) > result.good_k
        what = f"a Pareto k above {result.good_k:.2f}"
    else:
        return
    if bad.any():
        rows = name_rows(claims, np.unique(claim_rows(claims)[bad]))
        remedy = message(" For a score that holds, use {how}, which refits.", how=refitting)
        text = message(
            "{name}: {count:,} of {total:,} claims have {what} ({rows}), so its elpd may be too "
            "high. Each sways the fit; check them, or try a family with a heavier tail.{remedy}",
            name=name,
            count=bad.sum(),
            total=bad.size,
            what=what,
            rows=rows,
            remedy=if_offered(remedy),
        )
        warn(code, text)
