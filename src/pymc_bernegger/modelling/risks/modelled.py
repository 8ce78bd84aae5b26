"""Risks under one model's draws: what every price and the check start from.

`ModelledRisks` has a row for each distinct risk, with its terms, its volume of claims, and its law
of loss under each posterior draw. It is made from fitted claims, from a profile, or from a fixed
curve. It answers two questions in closed form: how many claims pay at least an amount, and what
they cost a layer. `limited_payments` gives those costs fast enough for every draw of many risks.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.body import Body, Node
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.contracts.cover import Cover, Window
from pymc_bernegger.modelling.contracts.layer import Layer
from pymc_bernegger.modelling.contracts.profile import Profile
from pymc_bernegger.modelling.risks.extrapolation import extended, layer_window, zero_for
from pymc_bernegger.modelling.risks.tabulation import Prices, ShiftedLaws, sums
from pymc_bernegger.modelling.specification.draws import Draws, flatten
from pymc_bernegger.modelling.specification.specification import Specification
from pymc_bernegger.modelling.specification.unknowns import SPAN

# The terms of a difference may be this many times its size. The closed forms then keep at least
# six digits of the whole cover, and nearly always twelve.
_MOST_CANCELLATION = 1e10
_THIN = 0.05  # of its attachment; a narrower layer is a small difference of limited means

SAME_MONEY = 1e-13
"""Amounts within this share of one another are equal: a limit of 0.1 + 0.2 ends at 0.3."""


def take_rows[N: Node](node: N, rows: slice | np.ndarray) -> N:
    """Select along the last axis; values that all rows share stay as they are."""
    return node.map(lambda v: v[..., rows] if np.ndim(v) and np.shape(v)[-1] > 1 else v)


class Known:
    """What has been found of one body so far, since its covers often share an end."""

    def __init__(self, body: Body) -> None:
        self._body, self._found = body, dict[tuple[str, bytes], Any]()

    def limited_mean(self, z: np.ndarray) -> tuple[Value, Value]:
        """Give ``E[min(Z, z)]`` for z >= 0, and the size of the terms that cancelled in it."""
        if not z.any():
            return 0.0, 0.0
        found = self._once(self._body.lev_and_scale, z)
        return found if z.all() else (np.where(z > 0, found[0], 0), np.where(z > 0, found[1], 0))

    def log_sf(self, z: np.ndarray) -> Value:
        """Give the log of the chance of exceeding z >= 0."""
        return self._once(self._body.log_sf_from_zero, z) if z.any() else 0.0

    def _once(self, method: Callable[[np.ndarray], Any], z: np.ndarray) -> Any:
        z = once_if_alike(z)
        if (key := (method.__name__, z.tobytes())) not in self._found:
            self._found[key] = method(z)
        return self._found[key]


def limited_payments(
    body: Body,
    start: np.ndarray,
    stop: np.ndarray,
    caps: Sequence[np.ndarray] = (),
    known: Known | None = None,
) -> list[np.ndarray]:
    """Give ``E[min(Z, cap) - start | Z > start]`` for each of `caps`, and lastly for `stop`.

    Each is the difference of two limited expected values, over the chance of exceeding `start`.
    Every family has those in closed form. Far out in a tail the difference cancels, so where it
    would keep too few digits, the family's slower quadrature takes over. That is judged by the
    result for `stop`, so a much smaller result may keep fewer digits.

    The arguments have one entry for each row, which is the body's last axis, and the caps lie
    between `start` and `stop`. If the body extends, `stop` and the caps may be infinite.
    """
    known = Known(body) if known is None else known
    if start.size > 1 and all((z == z[0]).all() for z in (start, stop, *caps)):
        # One row's terms serve for all, as when the rows get the same new terms.
        shape = np.broadcast_shapes(body.batch_shape, start.shape)
        once = limited_payments(body, start[:1], stop[:1], [cap[:1] for cap in caps], known)
        return [np.broadcast_to(payment, shape) for payment in once]
    if not np.isinf(stop).any():
        return _with_finite_stop(body, start, stop, caps, known)
    # An infinite cap gives the mean excess. The others are found within the highest of them.
    finite_caps = [np.where(np.isinf(cap), start, cap) for cap in caps]
    finite_stop = np.where(np.isinf(stop), np.max([start, *finite_caps], axis=0), stop)
    payments = _with_finite_stop(body, start, finite_stop, finite_caps, known)
    excess = body.mean_excess(start)
    return [np.where(np.isinf(c), excess, p) for c, p in zip((*caps, stop), payments, strict=True)]


def _with_finite_stop(
    body: Body, start: np.ndarray, stop: np.ndarray, caps: Sequence[np.ndarray], known: Known
) -> list[np.ndarray]:
    shape = np.broadcast_shapes(body.batch_shape, start.shape)
    (bottom, bottom_scale), (top, top_scale) = known.limited_mean(start), known.limited_mean(stop)
    bottom, whole = np.broadcast_to(bottom, shape), np.broadcast_to(top - bottom, shape)
    areas = []
    for cap in caps:
        # Only a cap that lies strictly inside some row's cover needs a further evaluation.
        area, is_inner = np.where(cap >= stop, whole, 0.0), (cap > start) & (cap < stop)
        if is_inner.any():
            area = np.where(is_inner, known.limited_mean(cap)[0] - bottom, area)
        areas.append(area)
    survival = np.exp(known.log_sf(start))
    payments = [area / survival for area in (*areas, whole)]
    if not (stop > start).all():
        payments = [np.where(stop > start, payment, 0.0) for payment in payments]

    cancelled = ~(top_scale + bottom_scale <= _MOST_CANCELLATION * whole) & (stop > start)
    if cancelled.any():
        cancelled = np.nonzero(cancelled)

        def pick(array: Value) -> Value:
            return np.broadcast_to(array, shape)[cancelled]

        far = body.map(pick)
        for payment, cap in zip(payments, (*caps, stop), strict=True):
            payment[cancelled] = far.far_layer(pick(start), pick(cap - start))
    return payments


def require_numbers(rates: np.ndarray) -> np.ndarray:
    """Refuse numbers of claims that a law could not give."""
    if np.isnan(rates).any():
        raise InputError(
            "curve",
            "The curve gives no number for these layers: it leaves some claim no chance of "
            "exceeding its deductible.",
            "Check the fit, or use another family.",
        )
    return rates


class LayerTotals(NamedTuple):
    """Layers' expected losses and numbers of claims, before any annual terms.

    The first two are totals over the rows, of the shape (draws, layers). The others are means over
    the draws, of the shape (rows, layers).
    """

    loss: np.ndarray
    count: np.ndarray  # type: ignore[assignment]
    loss_by_row: np.ndarray
    count_by_row: np.ndarray


@dataclass(frozen=True, eq=False)
class ModelledRisks:
    """Distinct risks under the draws of one model.

    Attributes
    ----------
    laws, draws
        The laws of the loss on the curve's scale, and the number of draws.
    cover
        Each row's terms on that scale.
    most_paid
        The most that a row's policy pays for one loss, in money and free of the scale's rounding.
    volume
        The number of claims that a row reports; or, if `volume_is_cost`, their expected cost.
    counted_from
        The least loss that is counted. It is the row's entry, unless `with_unlisted` has lowered
        it. An unlisted loss is one that happens, but is not reported because it falls short of the
        row's threshold.
    extend
        Extends a law to the unlisted losses, if the rows are claims that were listed.
    """

    laws: ShiftedLaws
    draws: int
    cover: Cover
    most_paid: np.ndarray
    volume: np.ndarray
    counted_from: np.ndarray
    volume_is_cost: bool = False
    extend: Callable[[Law, Window], Law] | None = None

    @classmethod
    def of_rows(
        cls,
        laws: ShiftedLaws,
        draws: int,
        pattern: np.ndarray,
        cover: Cover,
        most_paid: np.ndarray,
        claims: np.ndarray,
    ) -> Self:
        """Merge the rows that have the same terms and the same covariate `pattern`.

        `laws` takes the numbers of patterns in place of those of rows. The merged rows are sorted,
        so that no result depends on the order of the claims.
        """
        keys = {"pattern": pattern, **vars(cover), "most_paid": most_paid}
        table = pd.DataFrame({**keys, "claims": claims}).groupby(list(keys), as_index=False).sum()
        patterns = table["pattern"].to_numpy()
        merged = Cover(*(table[name].to_numpy() for name in vars(cover)))
        most, volume = table["most_paid"].to_numpy(), table["claims"].to_numpy()
        return cls(laws.take(patterns), draws, merged, most, volume, merged.entry)

    @classmethod
    def of_claims(cls, part: Draws, unit: float = 1.0) -> Self:
        """Describe the risks that produced a model's claims, with `unit` for 1 of their amounts."""
        claims = part.spec.claims
        cover = replace(Cover.of(claims), span=unit * claims.span)
        laws, pattern = fitted_laws(part), part.spec.regression.pattern
        risks = cls.of_rows(laws, part.size, pattern, cover, unit * claims.limit, claims.weight)
        return replace(risks, extend=partial(extended, part.spec))

    @classmethod
    def of_one_risk(cls, laws: ShiftedLaws, draws: int, known: Window, mpl: float) -> Self:
        """Describe one claim, which pays `mpl` times a draw from a law with a `known` range."""
        cover = Cover(np.zeros(1), np.ravel(known.start), np.ravel(known.stop), np.full(1, mpl))
        return cls(laws, draws, cover, mpl * cover.stop, np.ones(1), cover.entry)

    @classmethod
    def of_profile(cls, profile: Profile, laws: ShiftedLaws, draws: int) -> Self:
        """Describe a profile, whose volume is each row's premium times its loss ratio."""
        most_paid = np.minimum(profile.limit, profile.mpl - profile.deductible)
        cost, cover = profile.premium * profile.loss_ratio, profile.cover
        return cls(laws, draws, cover, most_paid, cost, cover.entry, volume_is_cost=True)

    def __len__(self) -> int:
        return len(self.volume)

    @cached_property
    def least_paid(self) -> np.ndarray:
        """What every counted loss of a row pays, which for a listed claim is its threshold."""
        return (self.counted_from - self.cover.start) * self.cover.span

    def take(self, rows: np.ndarray, weights: np.ndarray | int = 1) -> Self:
        """Select rows, and multiply their volumes by `weights`."""
        return replace(
            self,
            laws=self.laws.take(rows),
            cover=self.cover.take(rows),
            most_paid=self.most_paid[rows],
            volume=self.volume[rows] * weights,
            counted_from=self.counted_from[rows],
        )

    def with_unlisted(self, layer: Layer) -> Self:
        """Also count the losses that reach a layer but not their row's threshold.

        If they lie outside the curve's range, the law is extended to them.
        """
        if (extend := self.extend) is None:
            return self
        paying = layer_window(self.cover, layer)
        needed = Window(np.minimum(paying.start, self.cover.entry), paying.stop)
        zero = zero_for(needed)

        laws = self.laws.then(lambda law, rows: extend(law, Window(*(z[rows] for z in needed))))
        cover = self.cover.measured_from(zero)
        return replace(self, laws=laws, cover=cover, counted_from=needed.start - zero)

    def loss_at(self, payment: np.ndarray | float, rows: np.ndarray) -> np.ndarray:
        """Give the counted loss, on the curve's scale, at which each row has paid an amount."""
        cover, exhausted = self.cover.take(rows), payment >= self.most_paid[rows] * (1 - SAME_MONEY)
        loss = np.clip(cover.start + payment / cover.span, self.counted_from[rows], cover.stop)
        return np.where(exhausted & (cover.stop < np.inf), cover.stop, loss)

    def chance_above(self, law: Law, rows: np.ndarray, payment: np.ndarray | float) -> np.ndarray:
        """Give, for each reported claim of some rows, the number that pay at least an amount.

        That is a probability, unless unlisted losses are counted. The amount is at most the row's
        `most_paid`, and an amount of 0 counts the claims that pay anything. Its last axis is the
        rows', and the one before is left for the draws.
        """
        return np.exp(law.log_sf_given_entry(self.loss_at(payment, rows), self.cover.entry[rows]))

    def reported(self, law: Law, rows: np.ndarray) -> np.ndarray:
        """Give the expected number of claims that each row reports."""
        if not self.volume_is_cost:
            return self.volume[rows]
        (mean_payment,) = self._limited_costs(law, rows, [np.inf])
        return self.volume[rows] / mean_payment

    def rate_above(self, draws: np.ndarray, rows: np.ndarray, payment: np.ndarray) -> np.ndarray:
        """Give the expected number of each row's claims that pay at least an amount."""
        law = self.laws(draws, rows)
        return require_numbers(self.reported(law, rows) * self.chance_above(law, rows, payment))

    def layer_totals(self, layers: Sequence[Layer], *, by_row: bool = False) -> LayerTotals:
        """Add up the layers' expected losses and numbers of claims, over every row and draw.

        Each row's means over the draws take longer, and are left at 0 unless `by_row`.
        """
        ends = [(layer.attachment, layer.attachment + layer.limit) for layer in layers]
        # Layers that meet share one evaluation at their edge, so that they add up to their union.
        edges = sorted({np.inf, *(edge for pair in ends for edge in pair)})

        def price(law: Law, rows: np.ndarray) -> list[np.ndarray]:
            cost_up_to = dict(zip(edges, self._limited_costs(law, rows, edges), strict=True))
            reported = 1 / cost_up_to[np.inf] if self.volume_is_cost else 1.0
            # Rounding may leave a layer that no loss reaches a hair below zero.
            losses = [np.maximum(cost_up_to[top] - cost_up_to[low], 0.0) for low, top in ends]
            most_paid = self.most_paid[rows] * (1 - SAME_MONEY)
            counts = [(low < most_paid) * self.chance_above(law, rows, low) for low, _ in ends]
            return [np.log(reported * figure) for figure in (*losses, *counts)]

        covers = [self.cover, replace(self.cover, entry=self.counted_from)]
        bounded = np.isfinite(self.cover.stop).all() or np.isfinite(ends).all()
        is_thin = any(layer.limit < _THIN * layer.attachment for layer in layers)
        prices = Prices(self.laws, self.draws, price, covers, bool(bounded), is_thin)
        found = sums(prices, self.volume, with_means=by_row)
        by_draw, means = np.exp(found.log_totals), found.means * self.volume
        return LayerTotals(
            *(half.T for figures in (by_draw, means) for half in np.split(figures, 2))
        )

    def _limited_costs(self, law: Law, rows: np.ndarray, caps: Sequence[float]) -> list[np.ndarray]:
        """Give the expected cost for each reported claim, with payments capped at each amount."""
        cover, lowest = self.cover.take(rows), self.counted_from[rows]
        losses = [np.where(cap < np.inf, self.loss_at(cap, rows), cover.stop) for cap in caps]
        *above_lowest, _ = limited_payments(law.body, lowest, cover.stop, losses)
        counted: Value = 1.0
        if law.q0 is not None or (lowest != cover.entry).any():
            counted = np.exp(law.log_sf_given_entry(lowest, cover.entry))
        return [
            counted * (np.minimum(cap, self.least_paid[rows]) + cover.span * rest)
            for cap, rest in zip(caps, above_lowest, strict=True)
        ]


def _laws(spec: Specification, values: Values, covariates: Values) -> ShiftedLaws:
    """Bind flattened draws to rows with some covariates, which are empty if all have one law."""
    regression, joined = spec.regression, spec.regression.joined(values)
    values = {name: value for name, value in values.items() if name not in regression.outputs}

    def shifts_of(rows: np.ndarray) -> Callable[[np.ndarray], dict[str, np.ndarray]]:
        own = {name: column[once_if_alike(rows)] for name, column in covariates.items()}
        each = {
            predictor.coordinate: predictor.for_rows(own) for predictor in regression.predictors
        }

        def shifts(draws: np.ndarray) -> dict[str, np.ndarray]:
            some = {name: value[draws] for name, value in joined.items()}
            return {coordinate: shift(some) for coordinate, shift in each.items()}

        return shifts

    def shifted(draws: np.ndarray, rows: np.ndarray, shifts: dict[str, np.ndarray]) -> Law:
        if SPAN in covariates:
            shifts = shifts | {SPAN: once_if_alike(covariates[SPAN][rows])}
        own = {name: value[draws, None] for name, value in values.items()}
        return spec.unknowns.tabulated(own, shifts.get(SPAN)).law(own, shifts)

    return ShiftedLaws(shifted, shifts_of)


def once_if_alike(values: np.ndarray) -> np.ndarray:
    """Let one row stand for all if they are equal, so that they share one law."""
    return values[:1] if (values == values[:1]).all() else values


def fitted_laws(part: Draws) -> ShiftedLaws:
    """Give the laws of a model's own claims, by the numbers of their covariate patterns."""
    return _laws(part.spec, flatten(part.dataset), part.spec.regression.patterns)


def new_laws(
    part: Draws, data: pd.DataFrame | None, mpl: np.ndarray | None, seed: int
) -> ShiftedLaws:
    """Give a model's laws for other risks, by the numbers of their rows."""
    return _laws(part.spec, *part.bound(data, seed, mpl))
