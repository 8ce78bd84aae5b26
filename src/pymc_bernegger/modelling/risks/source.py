"""What a price can come from: a fixed curve, or the draws of a fit or a stack."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pymc_bernegger._base.messages import InputError, Note, Option, joined, message, refuse
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.modelling.specification.draws import Posterior


class PriceWarning(UserWarning):
    """A prediction comes from a model that fails its check."""


class Priceable:
    """What pricing needs of `Fit` and `Stack`, which are built on top of this package."""

    @property
    def _posterior(self) -> Posterior:
        raise NotImplementedError

    def _faults(self) -> Iterator[Note]:
        """Give each reason not to price from the draws, the cheapest to find first."""
        return iter(())

    def _uncertainties(self) -> list[Note]:
        """Give what the reader of any price from the draws should know."""
        return []


def posterior_of(fitted: Priceable) -> Posterior:
    """Give the draws behind a fit or a stack."""
    return fitted._posterior  # noqa: SLF001 (hidden from users)


def as_source(curve: Any) -> Curve | Posterior:
    """Check the argument that a price comes from, and unwrap a fit or a stack."""
    if not isinstance(curve, Curve | Priceable):
        raise TypeError(
            f"curve must be a curve such as bg.SwissRe.curve(c=3), or a fit, not {curve!r}."
        )
    return curve if isinstance(curve, Curve) else posterior_of(curve)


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


def require_sound(curve: Curve | Priceable, force: bool) -> list[Note]:
    """Refuse a fit or a stack that is known to be unsound, and give the notes for its prices.

    It is unsound if its chains disagree or diverge (the code ``not_converged``), or if it does not
    give back what its own claims cost (``fails_check``). With `force` each of those is a note.
    A fixed curve always passes. Nothing here warns.
    """
    if not isinstance(curve, Priceable):
        return refuse_unless_forced(iter(()), force)
    return [*refuse_unless_forced(curve._faults(), force), *curve._uncertainties()]  # noqa: SLF001


def is_sound(fitted: Priceable) -> bool:
    """Whether `require_sound` would let a fit or a stack pass without force."""
    return next(fitted._faults(), None) is None  # noqa: SLF001
