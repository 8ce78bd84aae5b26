"""The old way to unwrap a fit, until its users have moved to `fit` and `soundness`."""

from typing import Any

from pymc_bernegger._base.messages import Note
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.modelling.specification.draws import Posterior


class Priceable:
    """Use `FitOrStack`."""


def posterior_of(fitted: Any) -> Posterior:
    """Use `fit.posterior_of`."""
    return fitted._posterior  # noqa: SLF001


def as_source(curve: Any) -> Curve | Posterior:
    """Use `fit.as_source`."""
    if not isinstance(curve, Curve | Priceable | Posterior):
        raise TypeError(
            f"curve must be a curve such as bg.SwissRe.curve(c=3), or a fit, not {curve!r}."
        )
    return posterior_of(curve) if isinstance(curve, Priceable) else curve


def refuse_unless_forced(*arguments: Any) -> list[Note]:
    """Use `soundness`."""
    from pymc_bernegger.modelling import soundness

    return soundness.refuse_unless_forced(*arguments)


def require_sound(curve: Any, force: bool) -> list[Note]:
    """Use `soundness`."""
    from pymc_bernegger.modelling import soundness

    return soundness.require_sound(as_source(curve), force)


def is_sound(fitted: Any) -> bool:
    """Use `FittedPosterior.is_sound`."""
    return getattr(posterior_of(fitted), "is_sound", True)
