"""Another book's fit or stack as a market.

Its draws are tabulated at once, in each form that some claims could need. Which serves depends on
which of the two books have an mpl:

- If both are on the scale of loss / mpl, and the other's curve is the same for every size of risk,
  it serves as an exposure curve.
- If the other book has no mpl, its curve is in money already.
- If only the other book has an mpl, its risks are mixed into the law of one claim in money.
- If both have one, each risk here gets the other book's curve for a risk of its size.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import logsumexp

from pymc_bernegger._base.messages import InputError, Note, Option, message
from pymc_bernegger._base.weighted_samples import systematic_sample, weighted_quantiles
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.families import Spline
from pymc_bernegger.data.claims import Claims, Scale
from pymc_bernegger.modelling.contracts.cover import Cover, covered
from pymc_bernegger.modelling.contracts.profile import Profile, altered
from pymc_bernegger.modelling.market.provenance import Provenance, refuse_counting_twice
from pymc_bernegger.modelling.market.risk_mix import RiskBatch, smoothed_log_sf
from pymc_bernegger.modelling.market.stated import (
    CurveOnProfile,
    require_losses,
)
from pymc_bernegger.modelling.market.view import (
    IndexTable,
    IndexUncertainty,
    MarketSource,
    MarketView,
    least_loss,
    losses_of,
    require_money,
    require_overlap,
    rounded,
)
from pymc_bernegger.modelling.risks.extrapolation import EXTRAPOLATE
from pymc_bernegger.modelling.risks.given_curve import require_within
from pymc_bernegger.modelling.risks.modelled import ModelledRisks, new_laws
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.modelling.specification.market_prior import MarketProfile
from pymc_bernegger.modelling.specification.regression import MPL
from pymc_bernegger.modelling.specification.specification import chunks

_DRAWS = 400  # these give the market's mean to a twentieth of its standard deviation
_DRAWS_OF_A_MIX, _RISKS = 100, 48  # a mix of risks costs a curve for each risk and draw
# A table resolves a tenth of this quantile of the losses, and so every bend of a spline.
_SMALL_LOSSES = 0.02
_LEAST_SHIFT = 1e-4  # of the top of the curve, if the claims give no smaller one
# A curve without a top is tabulated up to this many times that of its scale, and its index is then
# held. No layout reaches further, unless its claims are far larger.
_BEYOND_THE_TOP = 1000.0
# Sizes of risk are tabulated at steps of at most this factor, to this far beyond the book's own.
_SIZE_STEP, _BEYOND_THE_SIZES = 2.0, 10.0

# Every row of a profile needs a curve for each draw, and a file keeps one for each row. So a longer
# profile is sampled down to so many rows, and more rows get fewer draws.
_MOST_ROWS, _MOST_DRAWS, _MOST_CURVES = 500, 1000, 100_000
# The knots of those curves are shares of the mpl, 12% apart. That keeps prices to about 0.1%.
_SHIFT = 1e-8
_KNOTS = np.geomspace(_SHIFT, 1 - _SHIFT, 160)


@dataclass(frozen=True, eq=False)
class BookCurve:
    """A table of a book's curve up to the loss `high`, and the range that its claims have `seen`.

    Its shape matters up to the loss `reach`.
    """

    table: IndexTable
    low: float
    high: float
    reach: float
    seen: tuple[float, float]

    def uncertainty(self, unit: float = 1.0) -> IndexUncertainty:
        """Give the uncertainty about it, for losses that are `unit` times those of the table."""
        low, high = self.seen
        return IndexUncertainty(
            lambda losses, _: self.table.uncertainty_at(losses / unit), (unit * low, unit * high)
        )

    def as_market_view(self, *, relative: bool) -> MarketView:
        """Describe losses on the table's own scale."""
        return MarketView(
            lambda losses, _: self.table.log_sf(losses),
            self.low,
            self.high,
            relative=relative,
            reach=self.reach,
            uncertainty=self.uncertainty(),
        )


@dataclass(frozen=True, eq=False)
class FittedMarket(MarketSource):
    """What the posterior of another book's claims says of any claims.

    Attributes
    ----------
    provenance
        Which claims those were.
    relative
        Its curve of loss / mpl, if it has one for all sizes of risk.
    in_money
        The law of any of its claims, unless they were shares of their cover.
    by_size
        Its curves in money by rising mpl, if they depend on it.
    forced
        Whether the fit was known to be unsound.
    """

    provenance: Provenance
    relative: BookCurve | None
    in_money: BookCurve | None
    by_size: Mapping[float, IndexTable]
    forced: bool

    @classmethod
    @np.errstate(all="ignore")  # the far tail underflows
    def of(cls, posterior: Posterior, *, forced: bool) -> Self:
        """Tabulate a posterior."""
        claims, scale = posterior.claims, posterior.claims.scale
        parts = posterior.about(_DRAWS_OF_A_MIX if posterior.varies else _DRAWS)
        by_size = scale is Scale.MPL and any(map(_depends_on_size, parts))
        in_money = None
        if scale is Scale.COVER:
            in_money = _in_money(parts, claims)
        elif scale is Scale.MPL:
            in_money = _as_mix_of_its_risks(posterior.about(_DRAWS_OF_A_MIX), claims)
        relative = None if by_size or scale is Scale.COVER else _as_exposure_curve(parts, claims)
        tables = _by_size(parts, claims) if by_size else {}
        return cls(Provenance.of(claims), relative, in_money, tables, forced)

    @property
    def description(self) -> str:
        return f"a fit to {self.provenance.count:,} other claims"

    @property
    def notes(self) -> tuple[Note, ...]:
        # The fit's own note is not repeated, since it gives figures of the other book's claims.
        text = (
            "The market was forced from a fit that has not converged or fails its check, so it may "
            "be far off. Price without it too."
        )
        return (Note("market_forced", text),) if self.forced else ()

    def require_suited(self, claims: Claims) -> None:
        refuse_counting_twice(claims, [self.provenance])

    def view_for(self, claims: Claims) -> MarketView:
        if self.relative and claims.scale.curve_is_relative:
            return self.relative.as_market_view(relative=True)
        if self.in_money is None:
            raise InputError(
                "market",
                "The market was fitted to shares of a cover, and these claims are in money with "
                "no mpl.",
                message("Give Claims their {mpl}, or fit the market in money.", mpl=Option("mpl")),
                code="market_needs_mpl",
            )
        require_money(claims, "The market's fit")
        require_overlap(claims, "The market's book", *self.in_money.seen)
        if claims.mpl is None or not self.by_size:
            return self.in_money.as_market_view(relative=False)
        return MarketView(
            lambda losses, mpl: self._for_size(mpl).log_sf(losses),
            0.0,
            np.inf,
            by_size=True,
            reach=self.in_money.reach,
            uncertainty=IndexUncertainty(
                lambda losses, mpl: self._for_size(mpl).uncertainty_at(losses), self.in_money.seen
            ),
        )

    def _for_size(self, mpl: float) -> IndexTable:
        """Interpolate between the tables of the nearest sizes."""
        tables = list(self.by_size.values())
        place = np.interp(np.log(mpl), np.log(list(self.by_size)), np.arange(len(tables)))
        larger = int(np.ceil(place))
        return tables[larger].toward(tables[int(place)], larger - place)


def _shift(claims: Claims, excess: np.ndarray, top: float) -> float:
    """Choose the finest detail of a table, from the claims' losses above its start."""
    shown = excess > 0
    small = (
        weighted_quantiles(excess[shown], claims.weight[shown], _SMALL_LOSSES)
        if shown.any()
        else top
    )
    return rounded(min(small / 10, _LEAST_SHIFT * top), np.floor)


def _seen(low: float, losses: np.ndarray) -> tuple[float, float]:
    return rounded(low, np.floor), rounded(losses.max(), np.ceil)


def _as_exposure_curve(parts: list[Draws], claims: Claims) -> BookCurve:
    shift = _shift(claims, claims.z, 1.0)
    table = IndexTable.of_draws(lambda z: _log_sf(parts, z, None), 0.0, 1.0, shift)
    return BookCurve(table, 0.0, 1.0, 0.0, _seen(covered(claims)[0], claims.z))


def _in_money(parts: list[Draws], claims: Claims) -> BookCurve:
    origin, span = claims.origin, float(claims.span[0])

    def log_sf(losses: np.ndarray) -> np.ndarray:
        return _log_sf(parts, np.minimum((losses - origin) / span, last_z), None)

    # Without a limit, the top of the scale is a multiple of the largest claim.
    top = rounded(origin + span, np.ceil) if claims.unlimited.any() else origin + span
    extends = all(part.spec.extends for part in parts)
    end, high, last_z = (_BEYOND_THE_TOP * top, np.inf, np.inf) if extends else (top, top, 1.0)
    table = IndexTable.of_draws(log_sf, origin, end, _shift(claims, claims.z * span, top - origin))
    return BookCurve(table, origin, high, top, _seen(least_loss(claims), losses_of(claims)))


def _as_mix_of_its_risks(parts: list[Draws], claims: Claims) -> BookCurve:
    losses, top = losses_of(claims), rounded(claims.span.max(), np.ceil)
    seen = _seen(least_loss(claims), losses)
    low, shift = seen[0], _shift(claims, losses - seen[0], top - seen[0])
    log_sf = smoothed_log_sf([[_its_own_risks(part)] for part in parts], low or shift / 10, top)
    return BookCurve(IndexTable.of_draws(log_sf, low, top, shift), low, top, top, seen)


def _by_size(parts: list[Draws], claims: Claims) -> dict[float, IndexTable]:
    least = rounded(claims.span.min() / _BEYOND_THE_SIZES, np.floor)
    most = rounded(claims.span.max() * _BEYOND_THE_SIZES, np.ceil)
    sizes = np.geomspace(least, most, 1 + int(np.ceil(np.log(most / least) / np.log(_SIZE_STEP))))
    shift = _shift(claims, losses_of(claims), claims.span.min())
    extends = all(part.spec.extends for part in parts)

    def table(mpl: float) -> IndexTable:
        high = most if extends else mpl
        return IndexTable.of_draws(lambda loss: _log_sf(parts, loss / mpl, mpl), 0.0, high, shift)

    return {mpl: table(mpl) for mpl in sizes.tolist()}


def _log_sf(parts: list[Draws], z: np.ndarray, mpl: float | None) -> np.ndarray:
    return np.vstack([_log_sf_of_its_mix(part, z, mpl) for part in parts])


def _depends_on_size(part: Draws) -> bool:
    return bool({MPL, *part.spec.regression.sizes.names} & set(part.covariates))


def _log_sf_of_its_mix(part: Draws, z: np.ndarray, mpl: float | None) -> np.ndarray:
    """Give the log survival by draw, for a risk of some size with the book's mix of covariates."""
    claims = part.spec.claims
    law_at, count = part.law_of_mix(np.arange(len(claims)), mpl, _RISKS)
    law = law_at(np.arange(count))
    log_sf = law.log_sf_given_entry(z[:, None, None], covered(claims)[0])
    return logsumexp(np.broadcast_to(log_sf, (len(z), part.size, count)), axis=-1).T


def _its_own_risks(part: Draws) -> RiskBatch:
    """Sample the risks behind a fit's claims. Large ones make the tail, so get more places."""
    risks = ModelledRisks.of_claims(part)
    rows = np.argsort(risks.cover.span, kind="stable")
    chance = (risks.volume * np.sqrt(risks.cover.span))[rows]
    places, times = np.unique(systematic_sample(chance, _RISKS), return_counts=True)
    rows = rows[places]
    count, cover = risks.volume[rows] * times / chance[places], risks.cover.take(rows)
    return RiskBatch(
        risks.laws(np.arange(part.size), rows),
        count,
        cover.entry,
        np.ones(len(rows)),
        0.0,
        cover.span,
    )


@dataclass(frozen=True, eq=False)
class FittedMarketOnProfile(MarketSource):
    """A fit of claims with an mpl, as the exposure curve of a profile.

    Each draw shares a row's expected loss among the layers in its own way. The mean of those shares
    belongs to one curve: the mixture of the draws, each weighted by the number of claims that it
    needs to make up the row's loss. So `on_profile` keeps that curve for each row, and its price
    and its number of claims are the posterior means that `rate_profile` gives.
    """

    fitted: FittedMarket
    on_profile: CurveOnProfile

    @classmethod
    def of(cls, posterior: Posterior, profile: Profile, *, extrapolate: bool, forced: bool) -> Self:
        """Apply a posterior to a profile, or say why the two do not go together."""
        _require_exposure_curve(posterior.claims, profile, extrapolate)
        require_losses(profile)
        fitted = FittedMarket.of(posterior, forced=forced)
        rows, factors = _rows_that_stand_for(profile)
        columns = {name: values[rows] for name, values in profile.arrays().items()}
        short = Profile.of_arrays(**columns | {"premium": columns["premium"] * factors})
        # The rows that were left out may hold the largest risks.
        top = profile.band_top[profile.premium > 0].max()
        short = altered(short, band_top=np.full(len(rows), top))
        covariates = profile.frame.take(rows)
        members = [
            ModelledRisks.of_profile(short, new_laws(part, covariates, short.mpl, 0), part.size)
            for part in posterior.about(min(_MOST_DRAWS, _MOST_CURVES // len(rows)))
        ]
        exposure = MarketProfile(short, _mean_curve(members))
        return cls(fitted, CurveOnProfile(exposure, fitted.description))

    @property
    def description(self) -> str:
        return self.on_profile.description

    @property
    def exposure(self) -> MarketProfile:
        return self.on_profile.exposure

    @property
    def notes(self) -> tuple[Note, ...]:
        return self.fitted.notes

    def require_suited(self, claims: Claims) -> None:
        self.fitted.require_suited(claims)
        self.on_profile.require_suited(claims)

    def view_for(self, claims: Claims) -> MarketView:
        if claims.scale.curve_is_relative:
            # Claims that have an mpl show the sizes of their own risks, and need only the fit.
            return self.fitted.view_for(claims)
        market_view, fitted = self.on_profile.view_for(claims), self.fitted
        # The mix of the book's own risks is about as uncertain as that of the profile's. A book of
        # shares has no mix, and its curve is taken for the largest risk.
        if fitted.in_money:
            return replace(market_view, uncertainty=fitted.in_money.uncertainty())
        uncertainty = fitted.relative.uncertainty(market_view.high) if fitted.relative else None
        return replace(market_view, uncertainty=uncertainty)


def _require_exposure_curve(claims: Claims, profile: Profile, extrapolate: bool) -> None:
    if not claims.scale.curve_is_relative:
        raise InputError(
            "profile",
            "A profile goes with a curve of loss / mpl. This fit's claims have no mpl, so it "
            "brings its own mix of risks.",
            message("Leave {profile} out, or fit Claims(..., mpl=...).", profile=Option("profile")),
            code="curve_in_money",
        )
    if not extrapolate:
        remedy = message(
            "The fit's claims cover no losses beyond that, so they cannot say how many claims a "
            "premium stands for. Pass {extrapolate} to assume that the family's shape continues.",
            extrapolate=EXTRAPOLATE,
        )
        require_within(profile, Cover.widest(claims, profile.mpl).window, remedy)


def _rows_that_stand_for(profile: Profile) -> tuple[np.ndarray, np.ndarray]:
    """Choose rows, and factors for their premiums. Large risks make the tail, so get more room."""
    if len(profile.mpl) <= _MOST_ROWS:
        return np.arange(len(profile.mpl)), np.ones(len(profile.mpl))
    rows = np.argsort(profile.mpl, kind="stable")
    chance = (profile.premium * profile.loss_ratio * np.sqrt(profile.mpl))[rows]
    places, times = np.unique(systematic_sample(chance, _MOST_ROWS), return_counts=True)
    return rows[places], times * chance.sum() / (_MOST_ROWS * chance[places])


@np.errstate(all="ignore")  # the far tail underflows
def _mean_curve(members: list[ModelledRisks]) -> Curve:
    """Give each row the spline whose index at the knots is that of its mixture of the draws."""
    z = _KNOTS[:, None, None]
    above, ending = np.zeros((2, len(_KNOTS), len(members[0])))
    for risks in members:
        for chunk in chunks(len(risks), risks.draws * len(_KNOTS) // 8):
            rows = np.arange(chunk.start, chunk.stop)
            law = risks.laws(np.arange(risks.draws), rows)
            log_share = law.log_sf_given_entry(z, risks.cover.entry[rows])
            number = risks.reported(law, rows) * np.exp(log_share)
            hazard = np.exp(law.body.log_pdf(z) - law.body.log_sf(z))
            above[:, rows] += number.sum(axis=1)
            ending[:, rows] += np.nansum(number * hazard, axis=1)
    log_alpha = np.log((_KNOTS + _SHIFT) * (ending / above).T)
    # Where no claim is left, or a row has none, any very low index gives the same prices.
    log_alpha = np.where(np.isfinite(log_alpha), log_alpha, np.log(_SHIFT))
    return Spline.curve(knots=_KNOTS, log_alpha=log_alpha, shift=_SHIFT)
