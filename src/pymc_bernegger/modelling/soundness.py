"""Whether the draws of a fit or a stack may be priced.

A fit is *unsound* if its chains disagree or diverge (the code ``not_converged``), or if it does not
give back what its own claims cost (``fails_check``). A price refuses an unsound fit unless it is
forced, and a forced price carries a note.

A public function unwraps its fit or stack once, into a `FittedPosterior`, and passes that down.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pymc_bernegger._base.messages import InputError, Note, Option, joined, message, refuse
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.modelling.check import Checker
from pymc_bernegger.modelling.diagnostics import convergence_faults, shortfalls_of
from pymc_bernegger.modelling.inference.contents import FitContents
from pymc_bernegger.modelling.specification.draws import Posterior


class PriceWarning(UserWarning):
    """A prediction comes from a model that fails its check."""


@dataclass(frozen=True, eq=False)
class FittedPosterior(Posterior):
    """The posterior of a fit or a stack, which can also say whether it is sound.

    `fits` holds the fit behind each member by its name.
    """

    fits: Mapping[str, FitContents] = field(default_factory=dict)

    @cached_property
    def checker(self) -> Checker:
        """The check of these draws against their own claims. Every price asks for it."""
        return Checker.of(Posterior(self.members, self.weights))

    @property
    def converged(self) -> bool:
        """Whether all the fits have converged."""
        return not any(convergence_faults(self.fits))

    @property
    def is_sound(self) -> bool:
        """Whether `require_sound` lets it pass without force."""
        return not any(self.faults())

    def faults(self) -> Iterator[Note]:
        """Give each reason not to price from the draws, the cheapest to find first."""
        yield from convergence_faults(self.fits)
        yield from self.check_faults()

    def check_faults(self) -> Iterator[Note]:
        """Give the verdict of the check, if the draws fail it."""
        if not self.checker.reprices:
            yield Note("fails_check", self.checker.check().verdict)

    def caveats(self) -> list[Note]:
        """Give what the reader of any price should know, even if the draws are sound."""
        imprecise = [note for name, fit in self.fits.items() for note in shortfalls_of(fit, name)]
        return [*imprecise, *self.checker.open_claims_notes()]


def check_force(force: Any) -> bool:
    """Require a boolean, so that no text such as "no" is taken for consent."""
    if not isinstance(force, bool | np.bool_):
        raise InputError("force", f"force must be True or False, not {force!r}.")
    return bool(force)


def refuse_unless_forced(faults: Iterator[Note], force: Any, advice: str = "") -> list[Note]:
    """Refuse the first of a fit's faults, with any `advice`, or with `force` give all as notes."""
    if check_force(force):
        return [
            Note(fault.code, joined(["This result was forced, and may be far off.", fault.text]))
            for fault in faults
        ]
    if fault := next(faults, None):
        remedy = message("To use it as it is, pass {force}.", force=Option("force", True))
        refuse(fault.code, "force", fault.text, joined([advice, remedy]))
    return []


def require_sound(source: Curve | Posterior, force: bool) -> list[Note]:
    """Refuse an unsound fit or stack unless it is forced, and give the notes for its prices.

    A fixed curve always passes, as do draws that come from no fit. Nothing here warns.
    """
    if not isinstance(source, FittedPosterior):
        check_force(force)
        return []
    return [*refuse_unless_forced(source.faults(), force), *source.caveats()]


def require_converged(posterior: FittedPosterior, force: bool) -> list[Note]:
    """Do as `require_sound` for a prediction of new terms, but only warn of a failed check.

    Such a prediction describes the model that was chosen, so it needs only that model's posterior.
    """
    notes = refuse_unless_forced(convergence_faults(posterior.fits), force)
    for fault in posterior.check_faults():
        notes.append(Note(fault.code, joined(["This price may be far off.", fault.text])))
        if not force:
            notes[-1].warn(PriceWarning)
    return [*notes, *posterior.caveats()]
