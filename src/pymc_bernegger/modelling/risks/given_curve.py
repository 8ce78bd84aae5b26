"""A curve that the user gives, and the risks of a profile under such a curve or under a model.

The curve may be fixed, or have the draws of the user's own PyMC model as its parameters. A profile
is refused if its policies pay for losses of which the curve, or a fit's claims, say nothing.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.curve import Curve, curve_labels, law_of
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.problems import Problem, raise_problems
from pymc_bernegger.modelling.contracts.cover import Cover, Window
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.risks.extrapolation import EXTRAPOLATE
from pymc_bernegger.modelling.risks.modelled import ModelledRisks, new_laws, take_rows
from pymc_bernegger.modelling.risks.tabulation import ShiftedLaws
from pymc_bernegger.modelling.specification.draws import Draws, spaced

_FOR_DRAWS = "For draws, pass the fit, or give the parameters the dimensions chain and draw."


@dataclass(frozen=True, eq=False)
class GivenCurve:
    """A curve whose last axis holds its rows, if it has several.

    If it has draws, they lie along one axis before that, and `shapes` holds their numbers of chains
    and of draws in each.
    """

    curve: Curve
    shapes: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, curve: Curve, draws: int | None = None) -> Self:
        """Find any axes called ``chain`` and ``draw``, and thin each chain to `draws`."""
        axes = {axis.dim: place for place, axis in curve_labels(curve).items()}
        if not {"chain", "draw"} <= set(axes):
            return cls(curve)
        shape, chain, draw = curve.shape, axes["chain"], axes["draw"]
        others = [place for place in range(-len(shape), 0) if place not in (chain, draw)]
        if sum(shape[place] > 1 for place in others) > 1:
            raise InputError(
                "curve",
                f"The curve's parameters have the shape {shape}, with more than one dimension "
                "beside chain and draw.",
                "Select from them, until one is left for the rows of a profile, or none.",
            )
        kept = spaced(shape[draw], draws)
        index = [np.arange(size)[None] for size in shape]
        index[chain] = np.repeat(np.arange(shape[chain]), len(kept))[:, None]
        index[draw] = np.tile(kept, shape[chain])[:, None]
        return cls(curve[tuple(index)], ((shape[chain], len(kept)),))

    @property
    def draws(self) -> int:
        """The number of draws in all; a fixed curve counts as one."""
        return math.prod(self.shapes[0]) if self.shapes else 1

    @property
    def row_shape(self) -> tuple[int, ...]:
        """The shape of the parameters in one draw."""
        return self.curve.shape[len(self.shapes) :]

    def single(self) -> Self:
        """Require one curve in each draw."""
        if math.prod(self.row_shape) != 1:
            where = " in each draw" if self.shapes else ""
            raise InputError(
                "curve",
                f"The curve's parameters have the shape {self.row_shape}{where}, but must be "
                "single numbers.",
                "Select one, or for several risks give a profile."
                if self.shapes
                else f"{_FOR_DRAWS} For several risks, use rate_profile.",
            )
        return (
            self
            if self.shapes or not self.row_shape
            else replace(self, curve=self.curve[(0,) * len(self.row_shape)])
        )

    @property
    def known(self) -> Window:
        """The range of each row's losses, which `lower` and `upper` set."""
        law = law_of(self.curve)
        ends = [np.asarray(law.start), np.asarray(law.stop)]
        if not self.shapes:
            return Window(*ends)
        if any(end.ndim and np.ptp(end, axis=0).any() for end in ends):
            raise InputError("curve", "A curve's lower and upper must be the same in every draw.")
        return Window(*(end[0] if end.ndim else end for end in ends))

    @property
    def laws(self) -> ShiftedLaws:
        """The laws by draw and row."""

        def law_at(draws: np.ndarray, rows: np.ndarray, _: Any) -> Law:
            law = take_rows(law_of(self.curve), rows)
            return law.map(lambda value: value[draws]) if self.shapes else law

        return ShiftedLaws(law_at)


def require_within(profile: Profile, known: Window, remedy: str) -> None:
    """Refuse the rows whose cover reaches outside the range on which the curve is known."""
    window = profile.cover.window
    floor, ceiling = f"{np.max(known.start):.6g} of 'mpl'", f"{np.min(known.stop):.6g} of 'mpl'"
    problems = [
        Problem(window.below(known), "deductible", f"must be at least {floor}", remedy),
        Problem(window.above(known), "limit", f"must end the cover at or below {ceiling}", remedy),
    ]
    raise_problems(problems, profile.frame.index)


def risks_under_curve(profile: Profile, given: Curve | GivenCurve) -> ModelledRisks:
    """Describe a profile under a curve, or say why the two do not go together."""
    given = GivenCurve(given) if isinstance(given, Curve) else given
    given = replace(given, curve=profile.matched(given.curve))
    if given.row_shape not in ((), (1,), (len(profile.mpl),)):
        raise InputError(
            "curve",
            f"The curve's parameters have the shape {given.row_shape}, but must be single numbers "
            f"or one for each of the profile's {len(profile.mpl):,} rows.",
            _FOR_DRAWS,
        )
    require_within(profile, given.known, "The curve says nothing outside `lower` to `upper`.")
    return ModelledRisks.of_profile(profile, given.laws, given.draws)


def risks_under_model(profile: Profile, part: Draws, seed: int) -> ModelledRisks:
    """Describe a profile under a model's draws. `seed` gives the effects of any new groups."""
    return ModelledRisks.of_profile(
        profile, new_laws(part, profile.frame, profile.mpl, seed), part.size
    )


def reaches_beyond(claims: Claims, profile: Profile, *, allowed: bool) -> bool:
    """Say whether a profile's policies pay for losses that the claims cannot show.

    That is refused unless it is `allowed`.
    """
    seen = Cover.widest(claims, profile.mpl).window
    if not allowed and claims.threshold.all() and profile.cover.window.below(seen).any():
        raise InputError(
            "extrapolate",
            f"The fit is of claims listed above {money(claims.threshold.min())}, but an exposure "
            "rate shares each premium among all the losses of its policy, and the data cannot "
            "say how many smaller ones there are.",
            message(
                "Use rate_annual with a frequency and {profile}, fit all the claims, or pass "
                "{extrapolate} to assume that the family's shape continues below the threshold.",
                profile=Option("profile"),
                extrapolate=EXTRAPOLATE,
            ),
        )
    if not allowed:
        remedy = message(
            "The claims cover no losses beyond that, so the data cannot say. To go on, pass "
            "{extrapolate} to assume that the family's shape continues.",
            extrapolate=EXTRAPOLATE,
        )
        require_within(profile, seen, remedy)
    return bool(profile.cover.window.outside(seen).any())
