"""The verdicts on a run, each computed once."""

import zlib
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property

import numpy as np

from pymc_bernegger._base.messages import Note, joined
from pymc_bernegger.modelling.diagnostics import ConvergenceWarning, Findings, findings_of
from pymc_bernegger.modelling.inference.parallel import one_blas_thread
from pymc_bernegger.modelling.inference.run import UNTHINNED, FitContents
from pymc_bernegger.modelling.market.agreement import market_notes
from pymc_bernegger.modelling.scoring import loo, refits
from pymc_bernegger.modelling.scoring.request import Scoring
from pymc_bernegger.modelling.scoring.results import Score

_JUDGED = ("posterior", "sample_stats", UNTHINNED)
_SCORES_KEPT = 6  # each has several arrays as long as the claims


def _fingerprint(run: FitContents) -> tuple[int, ...]:
    """Identify all that is judged by its content, since a fit's idata can be edited in place."""
    judged = (name for name in run.idata.children if name in _JUDGED)
    arrays = (array for name in judged for array in run.idata[name].data_vars.values())
    return tuple(zlib.crc32(np.ascontiguousarray(array).data) for array in arrays)


class Assessment:
    """Keeps what is costly to find out about a run."""

    def __init__(self, run: FitContents) -> None:
        self.run = run
        self._fingerprint = _fingerprint(run)
        self._scores: dict[Hashable, Score] = {}

    def current(self) -> "Assessment":
        """Give this assessment, or a new one if the draws have been edited since it was made."""
        if self._fingerprint == _fingerprint(self.run):
            return self
        return Assessment(replace(self.run))

    @cached_property
    def findings(self) -> Findings:
        """What is wrong with the draws, and what is only imprecise."""
        return findings_of(self.run)

    @cached_property
    def problems(self) -> list[str]:
        """Why the draws cannot be trusted."""
        return self.findings.problems

    @cached_property
    def market_notes(self) -> list[Note]:
        """What is worth knowing of its market."""
        return market_notes(self.run.draws)

    def fault(self, name: str) -> Note | None:
        """Say why the fit of this name has not converged, if it has not."""
        text = joined([f"The fit of {name} has not converged.", *self.problems])
        return Note("not_converged", text) if self.problems else None

    def shortfalls(self, name: str) -> list[Note]:
        """Say where the fit of this name is imprecise."""
        return [
            Note(note.code, joined([f"{name}:", note.text])) for note in self.findings.shortfalls
        ]

    def warn_if_bad(self, name: str) -> None:
        """Tell whoever has just sampled that the draws are wrong, or else that they are rough."""
        fault = self.fault(name)
        for note in [fault] if fault else self.shortfalls(name):
            note.warn(ConvergenceWarning)

    def score(self, scoring: Scoring, name: str = "") -> Score:
        """Estimate the elpd. The progress of any refits is shown under the `name`."""
        key = scoring.key
        result = self._scores.get(key) or self.compute(scoring, name)
        if key is not None:
            self._scores = dict(list((self._scores | {key: result}).items())[-_SCORES_KEPT:])
        return result

    def compute(self, scoring: Scoring, name: str = "") -> Score:
        """Do the same without keeping the result, which would push out a costlier one."""
        run, above = self.run, scoring.above
        if scoring.refitting is None:
            estimate = loo.loo if scoring.ic == "loo" else loo.waic
            with one_blas_thread():
                return estimate(run.spec, run.draws.dataset, run.record["exact"], above)
        if scoring.folds is None:
            return refits.reloo(run, self.score(Scoring("loo", above)), scoring.refitting, name)
        refits.warn_of_unseen_levels(run.spec, scoring.folds, name)
        return refits.kfold(run, scoring.folds, above, scoring.refitting, name)
