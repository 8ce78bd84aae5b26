"""`Market`, the public face of every kind of market, and the few characters that can state one."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from pymc_bernegger._base.arguments import as_real
from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.curves.curve import Curve, law_of
from pymc_bernegger.curves.families import FAMILIES
from pymc_bernegger.data.tables.meaning import Ignore
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.fit import FitOrStack, posterior_of
from pymc_bernegger.modelling.market import saving
from pymc_bernegger.modelling.market.fitted import FittedMarket, FittedMarketOnProfile
from pymc_bernegger.modelling.market.pooling import claims_of_fits, pool
from pymc_bernegger.modelling.market.stated import (
    CurveOnProfile,
    ExposureCurve,
    ParetoIndex,
    checked_profile,
)
from pymc_bernegger.modelling.market.view import MarketSource
from pymc_bernegger.modelling.soundness import require_sound

_ONE_INDEX = re.compile(r"pareto:(?:alpha=)?([^=,]+)")


class Market:
    """What is known of the claims' sizes from outside the book, for ``Model(market=...)``.

    The spline is centred on the market, and learns from the claims how far this book differs.

    Parameters
    ----------
    source
        A `Fit` or a `Stack` of another book, in the same money; or an exposure `Curve`. A curve
        serves claims that have an mpl. For claims that have none, give it a `profile`.
    profile
        The book's risks, as for `rate_profile`, for a curve or for a fit of claims with an mpl. The
        market's own price is then its exposure rate.
    mpl, premium, loss_ratio, deductible, limit, ignore, unit, extrapolate
        As for `rate_profile`.
    force
        Take a fit that has not converged or fails its check. Every price from it then says so.

    Examples
    --------
    >>> import pymc_bernegger as bg
    >>> profile = {"mpl": [8e6, 20e6], "premium": [60e3, 120e3], "loss_ratio": 0.6}
    >>> Market(bg.SwissRe.curve(c=3), profile=profile)
    Market: SwissRe(c=3) on a profile of 2 rows
    >>> Market.pareto(alpha=1.8)
    Market: a Pareto index of 1.8
    """

    _source: MarketSource

    def __init__(
        self,
        source: Curve | FitOrStack,
        *,
        profile: Any = None,
        mpl: ArrayLike | str | None = None,
        premium: ArrayLike | str | None = None,
        loss_ratio: ArrayLike | str | None = None,
        deductible: ArrayLike | str | None = None,
        limit: ArrayLike | str | None = None,
        ignore: Ignore = None,
        unit: Unit = None,
        extrapolate: bool = False,
        force: bool = False,
    ) -> None:
        columns: dict[str, Any] = {"mpl": mpl, "premium": premium, "loss_ratio": loss_ratio}
        columns |= {"deductible": deductible, "limit": limit, "ignore": ignore, "unit": unit}
        if not isinstance(source, Curve | FitOrStack):
            raise TypeError(
                "A market must be a fit, a stack or a curve such as bg.SwissRe.curve(c=3), not "
                f"{source!r}. For a Pareto index, use bg.Market.pareto(alpha=...)."
            )
        if isinstance(source, Curve):
            law_of(source)  # refuses a curve in money or of tensors
        if profile is None and (stray := [k for k, v in columns.items() if v is not None]):
            rule = message("{column} describes a profile's rows.", column=Option(stray[0]))
            remedy = message("Give {profile} too.", profile=Option("profile"))
            raise InputError(stray[0], rule, remedy)
        if isinstance(source, FitOrStack):
            posterior = posterior_of(source)
            require_sound(posterior, force)
            forced = bool(force) and not posterior.is_sound
            if profile is None:
                self._source = FittedMarket.of(posterior, forced=forced)
            else:
                covariates = [name for part in posterior.members for name in part.covariates]
                risks = Profile.read(profile, columns, covariates)
                self._source = FittedMarketOnProfile.of(
                    posterior, risks, extrapolate=extrapolate, forced=forced
                )
        elif profile is None:
            if math.prod(source.shape) != 1:
                raise InputError(
                    "source",
                    f"The curve's parameters have the shape {source.shape}, but must be single "
                    "numbers, or one for each row of a profile.",
                    "For draws, pass the fit.",
                    code="market_by_row",
                )
            self._source = ExposureCurve(source, repr(source))
        else:
            self._source = CurveOnProfile(
                checked_profile(Profile.read(profile, columns), source), repr(source)
            )

    @classmethod
    def pareto(cls, alpha: float) -> "Market":
        """Make a market in which the loss itself has one Pareto index, above any threshold."""
        alpha = as_real("alpha", alpha)
        if not 0 < alpha < math.inf:
            raise InputError("alpha", f"A Pareto index must be finite and above zero, not {alpha}.")
        return market_of(ParetoIndex(alpha))

    @classmethod
    def pooled(
        cls,
        fits: Mapping[Any, FitOrStack] | Sequence[FitOrStack],
        *,
        align: Literal["money", "threshold", "mpl"] | None = None,
        force: bool = False,
    ) -> "Market":
        """Learn a market from several books: their common curve, and how far they differ from it.

        Each book counts by what its claims show, so its fit's family and priors play no part, and a
        small book counts for less. The books must have no claims in common, with one another or
        with the book that is to be priced.

        Parameters
        ----------
        fits
            Two or more fits or stacks that have no market, in a list or by the books' names.
        align
            Which losses of two books are alike: equal amounts of ``"money"``, equal multiples of
            each book's ``"threshold"``, or equal shares of the ``"mpl"``. By default money, unless
            some book's claims are only shares of their cover. Printing the market shows which.
        force
            Take the claims of fits that have not converged or fail their checks.
        """
        return market_of(pool(claims_of_fits(fits, force), align))

    def save(self, path: str | os.PathLike[str], *, keep: Iterable[str] = ()) -> None:
        """Write one JSON file that `Market.load` reads. It holds no claims and no names.

        It does hold the figures of any profile, and the smoothed curve of each pooled book.

        Parameters
        ----------
        path
            The file to write.
        keep
            ``["names"]`` keeps the names of pooled books, which are otherwise numbered in order.
        """
        kept = [keep] if isinstance(keep, str) else list(keep)
        if others := [name for name in kept if name != "names"]:
            rule = f"A market can keep only the names of its books, not {others}."
            raise InputError("keep", rule, message("Pass {keep}.", keep=Option("keep", ["names"])))
        saving.write(path, self._source, names=bool(kept))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Market":
        """Read a market that `save` wrote. No code in the file is run."""
        return market_of(saving.read(path))

    def __repr__(self) -> str:
        return f"Market: {self._source.description}"


def as_market(given: Any) -> Market:
    """Take a bare curve, fit or stack for the market that it makes."""
    try:
        return given if isinstance(given, Market) else Market(given)
    except InputError as error:
        if error.argument == "force":
            error.add_note("That is an argument of Market, as in market=Market(fit, force=True).")
        raise


def source_of(market: Market) -> MarketSource:
    """Give the value behind a market."""
    return market._source  # noqa: SLF001 (hidden from users)


def market_of(source: MarketSource) -> Market:
    """Invert `source_of`."""
    market = Market.__new__(Market)
    vars(market).update(_source=source)
    return market


def read_market(text: str) -> Curve | Market:
    """Read a family with its parameters, which gives a curve, or a Pareto index alone.

    That is how a command line or a submission's file states a market.

    Examples
    --------
    >>> read_market("swiss_re:3"), read_market("mbbefd:b=0.25,g=4"), read_market("pareto:1.8")
    (SwissRe(c=3), MBBEFD(b=0.25, g=4), Market: a Pareto index of 1.8)
    """
    compact = "".join(text.split())
    name, _, clauses = compact.partition(":")
    try:
        if index := _ONE_INDEX.fullmatch(compact):
            return Market.pareto(float(index[1]))
        family = FAMILIES[name]
        # A single value needs no name, and is the family's first parameter.
        named = clauses if "=" in clauses else f"{family.parameters[0].name}={clauses}"
        pairs = (clause.split("=") for clause in named.split(","))
        return family.curve(**{k: v if v[:1].isalpha() else float(v) for k, v in pairs})
    except (KeyError, TypeError, ValueError) as error:
        cause = "" if isinstance(error, KeyError) else f" {error}"
        raise InputError(
            "market",
            f"Cannot read the market {text!r}.",
            "Give a curve such as swiss_re:3 or mbbefd:b=0.25,g=4, or an index such as "
            f"pareto:1.8.{cause}",
        ) from None
