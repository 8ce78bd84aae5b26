"""The book that a profile makes under a curve or a model."""

from dataclasses import replace

import numpy as np

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError, Option, Text
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.data.claims import Claims
from pymc_bernegger.data.tables.problems import Problem, raise_problems
from pymc_bernegger.modelling.book.core import Book, new_laws
from pymc_bernegger.modelling.book.cover import Cover, Window
from pymc_bernegger.modelling.book.extrapolation import EXTRAPOLATE
from pymc_bernegger.modelling.book.given_curve import FOR_DRAWS, GivenCurve
from pymc_bernegger.modelling.book.profile import Profile
from pymc_bernegger.modelling.specification.draws import Draws


def require_within(profile: Profile, known: Window, remedy: str) -> None:
    """Refuse the rows whose cover reaches outside the range on which the curve is known."""
    window = profile.cover.window
    floor, ceiling = f"{np.max(known.start):.6g} of 'mpl'", f"{np.min(known.stop):.6g} of 'mpl'"
    problems = [
        Problem(window.below(known), "deductible", f"must be at least {floor}", remedy),
        Problem(window.above(known), "limit", f"must end the cover at or below {ceiling}", remedy),
    ]
    raise_problems(problems, profile.frame.index)


def book_of_curve(profile: Profile, given: Curve | GivenCurve) -> Book:
    """Describe a profile under a curve, or say why the two do not go together."""
    given = GivenCurve(given) if isinstance(given, Curve) else given
    given = replace(given, curve=profile.matched(given.curve))
    if given.row_shape not in ((), (1,), (len(profile.mpl),)):
        raise InputError(
            "curve",
            f"The curve's parameters have the shape {given.row_shape}, but must be single numbers "
            f"or one for each of the profile's {len(profile.mpl):,} rows.",
            FOR_DRAWS,
        )
    require_within(profile, given.known, "The curve says nothing outside `lower` to `upper`.")
    return Book.of_profile(profile, given.laws, given.draws)


def book_of_model(profile: Profile, part: Draws, seed: int) -> Book:
    """Describe a profile under a model's draws. `seed` gives the effects of any new groups."""
    return Book.of_profile(profile, new_laws(part, profile.frame, profile.mpl, seed), part.size)


def reaches_beyond(claims: Claims, profile: Profile, *, allowed: bool) -> bool:
    """Say whether a profile's policies pay for losses that the claims cannot show.

    That is refused unless it is `allowed`.
    """
    seen = Cover.widest(claims, profile.mpl).window
    extrapolate = Text("pass ", EXTRAPOLATE, " to assume that the family's shape continues")
    if not allowed and claims.threshold.all() and profile.cover.window.below(seen).any():
        raise InputError(
            "extrapolate",
            f"The fit is of claims listed above {money(claims.threshold.min())}, but an exposure "
            "rate shares each premium among all the losses of its policy, and the data cannot "
            "say how many smaller ones there are.",
            Text(
                "Use rate_annual with a frequency and ",
                Option("profile"),
                ", fit all the claims, or ",
                extrapolate,
                " below the threshold.",
            ),
        )
    if not allowed:
        rule = "The claims cover no losses beyond that, so the data cannot say. To go on, "
        require_within(profile, seen, Text(rule, extrapolate, "."))
    return bool(profile.cover.window.outside(seen).any())
