"""The spline's laws for many risks under many draws, from a `table` that a draw's risks share.

1. A point's cumulative hazard is the table's at its knot, plus a closed form for the rest of its
   own piece. The level, and any formula's shifts, multiply that. Any tilt of the odds comes last.
2. If the size alone sets the risks apart, the log of the area under a whole piece is interpolated
   between the table's sizes too.
3. Under a formula each risk needs its own quadrature, from hazards that are interpolated at the
   nodes. A draw in which some risk's piece is too rough for one rule takes the next.

The results are those of `SplineBody` to about ten digits, or to six for prices that ask no more.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np

from pymc_bernegger._base.threads import side_by_side
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.families.spline.body import Lowered, tilted_log_pdf, tilted_log_sf
from pymc_bernegger.curves.families.spline.layout import SIZE_SLOPE, level_of, odds_of
from pymc_bernegger.curves.families.spline.piece import PRECISE, QUICK, Piece, Rule
from pymc_bernegger.curves.families.spline.stepped import stepped_hazard
from pymc_bernegger.curves.families.spline.table import DrawsTable, Kept
from pymc_bernegger.curves.xp import Value

# The logs of the areas are interpolated while their last Chebyshev coefficients are at most this.
# The next one, which is their error, is usually some twenty times less.
_LAST_COEFFICIENT = {PRECISE: 1e-9, QUICK: 1e-6}
# An area by the quick rules has the rounding error of a number so many times as large. It takes on
# that of the cumulative hazard, so it has twice as much where the chance of survival is small.
_QUICK_SCALE, _SMALL_CHANCE = 2.5e9, 0.01
_SAME_PLACE = 1e-11  # one amount of money differs by less, once rounded on each risk's scale
# More values than the first are taken in batches of the second, which stay in the cache.
_MOST_VALUES, _BATCH = 2**18, 2**16


class Part(NamedTuple):
    """A stretch of a piece: how far from its knot it starts, and its length."""

    offset: Value
    length: Value

    def of(self, piece: Piece) -> Piece:
        """Give the piece from where this part starts."""
        return piece.after(self.offset) if np.any(self.offset) else piece


def _of_draws(values: Value, draws: Kept) -> Value:
    """Select along the last axis, unless the values are the same in every draw."""
    return values[..., draws] if np.shape(values)[-1:] > (1,) else values


def tabulated_body(
    table: DrawsTable, draws_last: bool, span: np.ndarray | None = None, **values: Value
) -> Body:
    """Make the body of risks with some spans, as a chart's `build` does.

    The values have the draws' axes and then one for the risks. With `draws_last` they have the
    risks' and then one for the draws, and the body takes only a column of z.
    """

    def arranged(value: Value) -> Value:
        if value is None or draws_last:
            return value
        if np.ndim(value) < len(table.draws):  # it is the same in every draw
            return np.reshape(value, (-1, 1))
        before, risks = value.shape[: -len(table.draws)], value.shape[-1]
        return value.reshape(*before, -1, risks).mT.copy()

    layout, spans = table.layout, None if span is None else np.reshape(span, (-1, 1))
    size, shift = np.atleast_2d(layout.size(spans), layout.shift_for(spans))
    moved = level_of(values), values.get(SIZE_SLOPE), odds_of(values), layout.step(values)
    found = _ByRisk(table, size, shift, *map(arranged, moved))
    if draws_last:
        return found
    plain = partial(table.assembly.body, span, **values)
    return TabulatedSpline(found, table.draws[:-1], plain)


@dataclass(frozen=True, eq=False)
class _ByRisk(Body):
    """The laws of some risks, with an axis for them before that of the draws.

    Its z has one entry along the last axis. Either z or the shifts may have further axes in front.
    """

    table: DrawsTable = field(metadata={"static": True})
    size: np.ndarray
    shift: np.ndarray
    level: Value
    size_slope: Value
    log_odds: Value
    step: Value
    rules: tuple[Rule, Rule] = field(default=PRECISE, metadata={"static": True})
    extends = True

    @cached_property
    def batch_shape(self) -> tuple[int, ...]:
        moved = self.size, self.level, self.size_slope, self.log_odds, self.step
        return np.broadcast_shapes(self.table.hazards.shape[2:], *map(np.shape, moved))

    def take(self, draws: Kept) -> Self:
        """Select draws."""
        cut = self.map(partial(_of_draws, draws=draws))
        return replace(cut, table=self.table.take(draws))

    def _log_factor_of(self, size: np.ndarray) -> np.ndarray:
        if self.size_slope is None:
            return self.level
        return self.level + (size - self.table.layout.far_size) * self.size_slope

    @cached_property
    def _log_factor(self) -> np.ndarray:
        return self._log_factor_of(self.size)

    @cached_property
    def _factor(self) -> np.ndarray:
        return np.exp(self._log_factor)

    @cached_property
    def _odds(self) -> np.ndarray | None:
        return None if self.log_odds is None else np.exp(self.log_odds)

    @cached_property
    def _weights(self) -> np.ndarray:
        return self.table.sizes.matrix(self.size[:, 0])

    def _for_each_risk(self, by_size: np.ndarray) -> np.ndarray:
        """Interpolate a table whose last two axes are the sizes and the draws."""
        return by_size if len(self.table.sizes.values) == 1 else self._weights @ by_size

    def _hazard_before(self, knot: np.ndarray) -> np.ndarray:
        """Read the table at each point's knot. The risks lie along the last axis of those."""
        hazards, weights = self.table.hazards, self._weights
        if hazards.shape[1] == 1:
            return hazards[knot, 0]
        knot = np.broadcast_to(knot, np.broadcast_shapes(knot.shape, weights.shape[:1]))
        flat, found = knot.ravel(), np.empty((knot.size, hazards.shape[-1]))
        order = np.argsort(flat.astype(np.int16), kind="stable")  # which is then a radix sort
        for points in np.split(order, np.flatnonzero(np.diff(flat[order])) + 1):
            found[points] = weights[points % len(weights)] @ hazards[flat[points[0]]]
        return found.reshape(*knot.shape, -1)

    def _locate(self, z: Value) -> tuple[np.ndarray, np.ndarray]:
        """Give each point's knot, and as a column its step from there. Equal ones are merged."""
        layout, v = self.table.layout, np.log1p(z / self.shift)
        if v.ndim == 2 and np.ptp(v) <= _SAME_PLACE * v[0, 0]:
            v = v[:1]
        knot = np.fmin(v / layout.width, layout.pieces).astype(int)
        return knot[..., 0], v - layout.width * knot

    def _piece(self, knot: np.ndarray) -> Piece:
        """Give each point's piece, with any step but before the factor."""
        level, slope = self.table.line(knot, self.size)
        hazard = self._hazard_before(knot)
        if (beyond := self._is_beyond(knot)).any():
            level, hazard = level + self.step * beyond[..., None], self._stepped(hazard)
        return Piece(self.table.layout.width * knot[..., None], level, slope, hazard)

    def _is_beyond(self, knot: Value) -> np.ndarray:
        """Mark the pieces on which a formula's shift of the index has ended."""
        return np.asarray(self.step is not None and knot >= self.table.layout.rated_pieces)

    @cached_property
    def _hazard_at_step(self) -> np.ndarray:
        return self._for_each_risk(self.table.hazards[self.table.layout.rated_pieces])

    def _stepped(self, hazard: np.ndarray) -> np.ndarray:
        return stepped_hazard(hazard, self._hazard_at_step, self.step)

    def log_sf(self, z: Value) -> Value:
        knot, t = self._locate(z)
        if knot.shape == (1,):  # a shared place, such as a deductible
            piece = self.table.pieces(knot[0])
            hazard = self._for_each_risk(piece.hazard + piece.rise(t))
            hazard = self._stepped(hazard) if self._is_beyond(knot[0]) else hazard
        else:
            piece = self._piece(knot)
            hazard = piece.hazard + piece.rise(t)
        return tilted_log_sf(-self._factor * hazard, self.log_odds)

    def log_pdf(self, z: Value) -> Value:
        knot, t = self._locate(z)
        piece = self._piece(knot)
        log_sf = -self._factor * (piece.hazard + piece.rise(t))
        log_pdf = piece.level + piece.slope * t - np.log(z + self.shift) + self._log_factor + log_sf
        return tilted_log_pdf(log_pdf, log_sf, self.log_odds)

    def isf(self, log_s: Value) -> Value:
        if self.log_odds is not None:
            log_s = tilted_log_sf(log_s, -self.log_odds)
        table, hazard = self.table, -log_s / self._factor
        if self.step is not None:
            hazard = stepped_hazard(hazard, self._hazard_at_step, -self.step)
        shape = np.broadcast_shapes(hazard.shape, (len(self.size), table.hazards.shape[-1]))
        knot, before = np.zeros(shape, dtype=np.uint8), np.zeros(shape)
        has_one_size = table.hazards.shape[1] == 1
        for by_size in table.hazards[1:]:
            built_up = self._for_each_risk(by_size)
            if not (passed := built_up <= hazard).any():
                break
            knot += passed.view(np.uint8)
            if not has_one_size:
                np.maximum(before, np.multiply(built_up, passed, out=built_up), out=before)
        # One flat index reads a table several times faster than an index for each axis.
        entry = knot * np.intp(shape[-1]) + np.arange(shape[-1])
        before = table.hazards.take(entry) if has_one_size else before
        own, *by_size = ([values.take(entry) for values in line] for line in table.lines)
        line = [a + self.size * b for a, b in zip(own, *by_size, strict=True)] if by_size else own
        t = Piece(0.0, line[0], line[1], 0.0).step(hazard - before)
        return self.shift * np.expm1(table.layout.width * knot + t)

    @cached_property
    def _size_alone_differs(self) -> bool:
        moved = self.level, self.size_slope, self.log_odds, self.step
        is_shared = all(np.ndim(x) < 2 or x.shape[:-1] == (1,) for x in moved)
        return is_shared and self.step is None and len(self.size) > len(self.table.sizes.values)

    @cached_property
    def _operands(self) -> dict[bool, list[Value]]:
        """The odds, the factor on the hazard and what is added to it, before and after any step."""
        found = {False: [self._odds, self._factor, None]}
        if self.step is not None:
            factor = self._factor * np.exp(self.step)
            found[True] = [self._odds, factor, (self._factor - factor) * self._hazard_at_step]
        return {key: list(map(self.rules[0].cast, values)) for key, values in found.items()}

    def own_area(self, knot: np.ndarray, part: Part, before: Value) -> np.ndarray:
        """Integrate over a part of each point's own piece, with nothing shared among them."""
        piece = part.of(self._piece(knot))
        return piece.area(part.length, self._factor, self._odds, before, self.rules[0])

    def _area(
        self, knot: int, part: Part, before: Value, rules: Sequence[Rule], draws: Kept = slice(None)
    ) -> np.ndarray:
        """Integrate over a part of one piece, by the first of the rules that serves each draw."""
        if not rules:
            return self.take(draws).own_area(np.array([knot]), part, _of_draws(before, draws))
        rule, piece = (
            rules[0],
            part.of(Piece(*(_of_draws(x, draws) for x in self.table.pieces(knot)))),
        )
        operands = self._operands[bool(self._is_beyond(knot))]
        odds, factor, added = (_of_draws(values, draws) for values in operands)
        hazard = rule.cast(
            piece.hazard + piece.rise(rule.steps(part.length, len(self.batch_shape)))
        )
        hazard = factor * (hazard if hazard.shape[-2] == 1 else rule.cast(self._weights) @ hazard)
        if added is not None:
            hazard += added
        area, is_rough = rule.integrate(
            piece.start, part.length, hazard, odds, _of_draws(before, draws)
        )
        if is_rough.any():
            rough = np.flatnonzero(is_rough.reshape(-1, is_rough.shape[-1]).any(axis=0))
            numbers = np.arange(self.batch_shape[-1])[draws][rough]
            area[..., rough] = self._area(knot, part, before, rules[1:], numbers)
        return area

    def _shared_areas(
        self, knots: np.ndarray, part: Part, before: Value
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the area over a part of each of some pieces, and the running total of all."""
        sizes, is_by_size = self.table.sizes, self._size_alone_differs
        if is_by_size:
            factor = np.exp(self._log_factor_of(sizes.values[:, None]))
            pieces = part.of(self.table.pieces(knots))
            logs = np.log(pieces.area(part.length, factor, self._odds, rule=self.rules[0]))
            misses = sizes.misses(logs, _LAST_COEFFICIENT[self.rules])
        for place, knot in enumerate(knots):
            if is_by_size:
                area = np.exp(self._weights @ logs[place])
                if len(rough := np.flatnonzero(misses[place])):
                    area[:, rough] = self._area(knot, part, before, self.rules[1:], rough)
            else:
                area = self._area(knot, part, before, self.rules)
            yield area, (before := before + area)

    @cached_property
    def _areas(self) -> list[Value]:
        """The area up to each knot, in units of the shift, as far as it has been needed."""
        return [0.0]

    def _area_before(self, knot: np.ndarray) -> np.ndarray:
        """Give the area up to each point's knot."""
        areas = self._areas.copy()  # another thread may be adding to it
        if len(knots := np.arange(len(areas) - 1, knot.max())):
            whole = Part(0.0, self.table.layout.width)
            areas += [total for _, total in self._shared_areas(knots, whole, areas[-1])]
            self._areas[:] = areas
        if knot.min() == knot.max():
            return areas[knot.max()]
        found = np.empty(np.broadcast_shapes(areas[-1].shape, (*knot.shape, 1)))
        knot = np.broadcast_to(knot, (*knot.shape[:-1], found.shape[-2]))
        for each in np.unique(knot):
            points = (..., *np.nonzero(knot == each), slice(None))
            found[points] = np.broadcast_to(areas[each], found.shape)[points]
        return found

    @np.errstate(over="ignore", invalid="ignore", divide="ignore")  # where no survival is left
    def lev_and_scale(self, z: Value) -> tuple[Value, Value]:
        knot, t = self._locate(z)
        layout, is_quick = self.table.layout, self.rules is QUICK
        # The errors of the pieces below a layer cancel, but not those of the pieces at its ends.
        # So the quick rules go back from the next knot, since in a light tail the part of a piece
        # below a layer could dwarf it.
        goes_back = is_quick & (knot < layout.pieces)
        back = goes_back[..., None]
        part = Part(t * back, np.where(back, np.maximum(layout.width - t, 0.0), t))
        total = self._area_before(knot + goes_back)
        if knot.shape == (1,):
            ((area, _),) = self._shared_areas(knot, part, total)
        else:
            area = self.own_area(knot, part, total)
        value = self.shift * (total + np.where(back, -1.0, 1.0) * area)
        if not is_quick:
            return value, value
        is_far = area < _SMALL_CHANCE * part.length * (1 + z / self.shift)
        rounding = np.where(is_far, 2 * _QUICK_SCALE, _QUICK_SCALE) * self.shift * area
        return value, QUICK[0].lost / PRECISE[0].lost * value + rounding

    def lev(self, z: Value) -> Value:
        return self.lev_and_scale(z)[0]


@dataclass(frozen=True, eq=False)
class TabulatedSpline(Body):
    """A quick stand-in for the body that `build` makes, whose last axis holds the risks.

    It answers for amounts that are the same in every draw. For all else, and once its values are
    rearranged, it is that plain body again.
    """

    by_risk: _ByRisk
    draws: tuple[int, ...]
    build: Callable[[], Body]
    extends = True
    lev_takes_tensors = False

    @cached_property
    def plain(self) -> Body:
        """The same laws without tables."""
        return self.build()

    @cached_property
    def batch_shape(self) -> tuple[int, ...]:
        *before, risks, _ = self.by_risk.batch_shape
        return *before, *self.draws, risks

    def _evaluate(self, method: Callable[[Body, Value], tuple[Value, ...]], z: Value) -> Value:
        """Apply a method that gives one array or several."""
        axes = len(self.draws) + 1
        shape = () if xp.is_tensor(z) else np.broadcast_shapes(np.shape(z), self.batch_shape)
        has_two_grids = np.ndim(z) > axes and len(self.batch_shape) > axes
        if not shape or 0 in shape or math.prod(np.shape(z)[-axes:-1]) > 1 or has_two_grids:
            return method(self.plain, z)
        z = np.reshape(z, (*np.shape(z)[:-axes], *(np.shape(z)[-1:] or (1,)), 1))
        draws, count = math.prod(self.draws), math.prod(shape)
        flat = *shape[:-axes], draws, shape[-1]
        if count <= _MOST_VALUES:
            found = [values.mT for values in method(self.by_risk, z)]
            return [(x if x.shape == flat else x + np.zeros(flat)).reshape(shape) for x in found]
        at_once, found = max(1, _BATCH * draws // count), []
        steps = [slice(first, first + at_once) for first in range(0, draws, at_once)]

        def batch(some: slice) -> tuple[slice, tuple[Value, ...]]:
            return some, method(self.by_risk.take(some), z)

        for some, part in side_by_side(batch, steps, "Computing"):
            found = found or [np.empty(flat) for _ in part]
            for whole, values in zip(found, part, strict=True):
                whole[..., some, :] = values.mT
        return [whole.reshape(shape) for whole in found]

    def log_sf(self, z: Value) -> Value:
        return self._evaluate(lambda body, z: (body.log_sf(z),), z)[0]

    def log_pdf(self, z: Value) -> Value:
        return self._evaluate(lambda body, z: (body.log_pdf(z),), z)[0]

    def lev(self, z: Value) -> Value:
        return self._evaluate(lambda body, z: (body.lev(z),), z)[0]

    def lev_and_scale(self, z: Value) -> tuple[Value, Value]:
        if self.by_risk.rules is PRECISE:
            return super().lev_and_scale(z)
        return tuple(self._evaluate(lambda body, z: body.lev_and_scale(z), z))

    def for_many_prices(self) -> Self:
        return self._with_rules(QUICK)

    def _with_rules(self, rules: tuple[Rule, Rule]) -> Self:
        return replace(self, by_risk=replace(self.by_risk, rules=rules))

    def isf(self, log_s: Value) -> Value:
        return self.plain.isf(log_s)

    def mean_excess(self, start: Value) -> Value:
        return self.plain.mean_excess(start)

    def rebased(self, start: Value) -> Lowered:  # type: ignore[override]
        return Lowered(self._with_rules(PRECISE), -start, np.exp(self.log_pdf(0.0)))

    def kinks(self) -> Value:
        return self.plain.kinks()

    def drops(self, low: Value, high: Value) -> list[Value]:
        return self.plain.drops(low, high)

    def parameters(self) -> dict[str, Value]:
        return self.plain.parameters()

    def map(self, function: Callable[[Value], Value]) -> Body:  # type: ignore[override]
        return self.plain.map(function)

    def leaves(self) -> list[Value]:
        return self.plain.leaves()
