"""A request for a score. It is checked once, so that several fits are scored in the same way."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pymc_bernegger._base.arguments import Seed
from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger._base.threads import one_blas_thread
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.modelling.cross_validation import loo, refits
from pymc_bernegger.modelling.cross_validation.outcomes import check_above
from pymc_bernegger.modelling.cross_validation.refits import Folds, Refitting
from pymc_bernegger.modelling.cross_validation.results import Score
from pymc_bernegger.modelling.inference.contents import FitContents
from pymc_bernegger.modelling.inference.parallel import check_executor

_REFITTING = ("reloo", "kfold")
_CRITERIA = ("loo", "waic", *_REFITTING)
_SCORES_KEPT = 6  # for each fit; a score has several arrays as long as the claims


@dataclass(frozen=True, eq=False)
class Scoring:
    """The estimate `ic`, of the claims `above` an amount, with any folds and the way to refit."""

    ic: str
    above: float | None = None
    folds: Folds | None = None
    refitting: Refitting | None = None

    @classmethod
    def of(
        cls,
        claims: Claims,
        ic: str,
        *,
        above: float | None = None,
        k: int | None = None,
        by: Any = None,
        executor: Executor | None = None,
        random_seed: Seed = 0,
        progressbar: bool = True,
        **options: Any,
    ) -> Self:
        """Check the user's arguments. `options` are for `Model.fit`."""
        if not (isinstance(ic, str) and ic in _CRITERIA):
            raise InputError(
                "ic", f"ic must be 'loo' or 'waic', or 'reloo' or 'kfold' to refit, not {ic!r}."
            )
        for name, value in {"k": k, "by": by}.items():
            if value is not None and ic != "kfold":
                remedy = message("Pass {ic}, or leave it out.", ic=Option("ic", "kfold"))
                raise InputError(
                    name, f"{name} sets the folds, and {ic!r} has none.", remedy, code="no_folds"
                )
        if options and ic not in _REFITTING:
            raise TypeError(
                f"{ic!r} refits nothing, and takes no argument {next(iter(options))!r}."
            )
        above = check_above(above, claims)
        if ic not in _REFITTING:
            return cls(ic, above)
        check_executor(executor)
        rng = np.random.default_rng(random_seed)
        refitting = Refitting(int(rng.integers(2**63)), executor, bool(progressbar), options)
        return cls(ic, above, Folds.of(claims, k, by, rng) if ic == "kfold" else None, refitting)

    @property
    def _key(self) -> tuple[Any, ...] | None:
        """What decides the result, or None if the sampler has options, which may not hash."""
        if self.refitting is None:
            return self.ic, self.above
        if self.refitting.options:
            return None
        return self.ic, self.above, self.refitting.seed, self.folds and self.folds.key

    def score(self, fit: FitContents, name: str = "") -> Score:
        """Estimate a fit's elpd, and keep it. The progress of refits is shown under the `name`."""
        key = self._key
        result = fit.scores.get(key) or self._compute(fit, name)
        if key is not None:
            fit.scores = dict(list((fit.scores | {key: result}).items())[-_SCORES_KEPT:])
        return result

    def _compute(self, fit: FitContents, name: str) -> Score:
        if self.refitting is None:
            estimate = loo.loo if self.ic == "loo" else loo.waic
            with one_blas_thread():
                return estimate(fit.spec, fit.draws.dataset, fit.record["exact"], self.above)
        if self.folds is None:
            return refits.reloo(fit, Scoring("loo", self.above).score(fit), self.refitting, name)
        refits.warn_of_unseen_levels(fit.spec, self.folds, name)
        return refits.kfold(fit, self.folds, self.above, self.refitting, name)
