"""A model's variables as one unconstrained vector, and their priors there.

A variable with bounds is sampled as the log of its distance from one, or as the logit of its place
between two. Its prior then gains the log of that transform's slope, as in PyMC. The vector holds
the family's scalars, the coefficients, the effects' weights and their spreads, in that order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pymc as pm

from pymc_bernegger.curves import xp
from pymc_bernegger.curves.compiling.kernel import InputCounts, compile_kernel
from pymc_bernegger.curves.compiling.program import Affine, Places, Program
from pymc_bernegger.curves.domain import Bound, Parameter, Values
from pymc_bernegger.curves.priors import GRAPH_LOCK, Prior
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.specification.pymc_model import kept_range, support
from pymc_bernegger.modelling.specification.specification import Specification
from pymc_bernegger.modelling.specification.unknowns import WEIGHTS, Unknown, Unknowns, walk

_WIDE = 2.0  # a large step in an entry whose prior gives no scale


def _range(lower: Value, upper: Value) -> Parameter:
    def bound(end: Value) -> Bound:
        return (lambda _: end) if xp.is_tensor(end) or np.isfinite(end).all() else None

    return Parameter("", "", bound(lower), bound(upper))


def _log_prior(dist: Value, within: Parameter, free: Value) -> Value:
    """Give the log density of an unconstrained value, up to the mass that is cut off."""
    lower, upper = within.bounds({})
    log_slope = 0.0 if lower is None and upper is None else free
    if lower is not None and upper is not None:
        log_slope = xp.log(upper - lower) - xp.softplus(free) - xp.softplus(-free)
    return pm.logp(dist, within.constrain(free, {})) + log_slope


def _entries_of(unknowns: Unknowns) -> dict[str, range]:
    """Give each free unknown its entries of the vector, of which a mixture's has several."""
    entries, first = {}, 0
    for unknown in unknowns:
        if not unknown.fixed:
            entries[unknown.name] = range(first, first := first + max((1, *unknown.shape)))
    return entries


def _visit_scalars(
    unknowns: Unknowns, value_of: Callable[[Unknown, int, Parameter], Value]
) -> tuple[dict[int, Value], list[Value]]:
    """Call ``value_of(unknown, entry, range)`` for each entry of the vector that is an unknown's.

    Return the values by entry, and whether each fixed parameter is in its domain.
    """
    entries, values, inside = _entries_of(unknowns), {}, []

    def visit(component: int, unknown: Unknown, earlier: Values) -> Value:
        if not isinstance(prior := unknown.prior, Prior):
            return np.float64(prior)
        entry = entries[unknown.name][component]
        within = _range(*kept_range(unknown.name, prior, unknown.bounds(earlier)))
        values[entry] = value_of(unknown, entry, within)
        return values[entry]

    for component in range(unknowns.components):
        # The components share the masses, which are visited with the first.
        visited = unknowns.own if component else tuple(unknowns)
        parameters = walk(visited, partial(visit, component))
        inside += [u.in_domain(parameters) for u in visited if u.fixed and u.stated]
    return values, inside


def scalar_values(unknowns: Unknowns, free: Sequence[Value]) -> dict[str, Value]:
    """Convert the first entries of the vector: the unknowns, then a mixture's weights."""
    by_entry, _ = _visit_scalars(
        unknowns, lambda _, entry, within: within.constrain(free[entry], {})
    )
    values = {
        name: tuple(by_entry[entry] for entry in entries) if entries[1:] else by_entry[entries[0]]
        for name, entries in _entries_of(unknowns).items()
    }
    if unknowns.weights:
        log_odds = free[len(by_entry) : len(by_entry) + unknowns.components - 1]
        odds = [*map(xp.exp, log_odds), 1.0]
        values[WEIGHTS] = tuple(share / sum(odds) for share in odds)
    return values


def _scalar_prior(unknowns: Unknowns, free: list[Value]) -> Value:
    terms = []

    def value_of(unknown: Any, entry: int, within: Parameter) -> Value:
        terms.append(_log_prior(unknown.prior.dist(), within, free[entry]))
        return within.constrain(free[entry], {})

    _, inside = _visit_scalars(unknowns, value_of)
    terms += [xp.where(holds, 0.0, -np.inf) for holds in inside]
    if unknowns.weights:
        weights = scalar_values(unknowns, free)[WEIGHTS]
        terms.append(unknowns.weights.params["a"][0] * sum(map(xp.log, weights)))
    return sum(terms)


def shape_key(unknowns: Unknowns) -> tuple:
    """Gather all that decides how the vector's first entries make a law."""
    chart = unknowns.chart
    with GRAPH_LOCK:
        each = tuple(
            (
                u.name,
                u.parameter,
                u.shape,
                support(u.prior) if isinstance(u.prior, Prior) else u.prior,
            )
            for u in unknowns
        )
    build: Any = (chart.shortcut or chart).build
    return unknowns.family, build, tuple(unknowns.moves), unknowns.components, each


class Block:
    """Coefficients or a spread: entries of the vector that have one prior.

    `bounds` are those of a spread, of which the upper may be None. `within` is the range of the
    values.
    """

    def __init__(
        self,
        name: str,
        prior: Prior,
        entries: slice,
        bounds: tuple[float, float | None] | None = None,
    ) -> None:
        self.name, self.entries, self._prior = name, entries, prior
        with GRAPH_LOCK:
            self._ends = support(prior) if bounds is None else kept_range(name, prior, bounds)
        self.within = _range(*self._ends)
        self._finite = tuple(bound is not None for bound in self.within.bounds({}))

    def _range_in(self, data: list[Value]) -> Parameter:
        """Give the range whose ends are the first two of a kernel's data."""
        return _range(
            *(
                end if is_finite else np.inf
                for end, is_finite in zip(data, self._finite, strict=False)
            )
        )

    def add_prior(self, program: Program, free: Places) -> None:
        """Add the log prior of these entries of a vector to a program's total."""
        # As data, the parameters can differ by entry, and other values need no new compilation.
        params = self._prior.params

        def formula(_: list[Value], own: list[Value], data: list[Value]) -> Value:
            dist = self._prior.dist(**dict(zip(params, data[2:], strict=True)))
            return _log_prior(dist, self._range_in(data), own[0])

        data = [*self._ends, *params.values()]
        key = self._prior.distribution, tuple(params), self._finite
        kernel = compile_kernel(key, formula, InputCounts(own=1, data=len(data)))
        program.add_sum(kernel, [Affine.copy_of(free[self.entries])], data)

    def constrained(self, program: Program, free: Places) -> Places:
        """Give the places of the values that these entries of a vector stand for."""
        if not any(self._finite):
            return free[self.entries]

        def formula(_: list[Value], own: list[Value], data: list[Value]) -> Value:
            return self._range_in(data).constrain(own[0], {})

        kernel = compile_kernel(
            ("constrain", self._finite), formula, InputCounts(own=1, data=2), by_row=True
        )
        return program.map_rows(kernel, [Affine.copy_of(free[self.entries])], self._ends)


@dataclass(frozen=True, eq=False)
class Variables:
    """The vector holds the scalars, the coefficients, the effects' weights, and their spreads."""

    spec: Specification

    @cached_property
    def scalars(self) -> int:
        """The number of unknowns, with each component's, and of a mixture's free weights."""
        unknowns = self.spec.unknowns
        return sum(max((1, *u.shape)) for u in unknowns if not u.fixed) + unknowns.components - 1

    @cached_property
    def entries(self) -> dict[str, slice]:
        """Where the other variables lie."""
        sizes = {block.name: block.size for block in self.spec.regression.stated}
        sizes |= {e.name: e.size for e in self.spec.effects}
        sizes |= {e.sd: 1 for e in self.spec.effects if isinstance(e.prior, Prior)}
        ends = (self.scalars + np.cumsum([0, *sizes.values()])).tolist()
        return {name: slice(*ends[i : i + 2]) for i, name in enumerate(sizes)}

    @property
    def size(self) -> int:
        """The length of the vector."""
        return max([self.scalars, *(entries.stop for entries in self.entries.values())])

    @cached_property
    def coefficients(self) -> list[Block]:
        """The coefficients with stated priors. The others follow from the effects' weights."""
        return [Block(c.name, c.prior, self.entries[c.name]) for c in self.spec.regression.stated]

    @cached_property
    def spreads(self) -> dict[str, Block]:
        """The spreads that are not fixed, by the name of their effects."""
        return {
            e.name: Block(e.sd, e.prior, self.entries[e.sd], (0.0, e.most))
            for e in self.spec.effects
            if isinstance(e.prior, Prior)
        }

    def add_priors(self, program: Program, free: Places) -> None:
        """Add the log priors of a vector's scalars and coefficients to a program's total."""
        unknowns = self.spec.unknowns
        if self.scalars:
            key = shape_key(unknowns), tuple(u.prior for u in unknowns), unknowns.weights
            kernel = compile_kernel(
                key, lambda own, *_: _scalar_prior(unknowns, own), InputCounts(self.scalars)
            )
            program.add_sum(kernel, shared=free[: self.scalars])
        for block in self.coefficients:
            block.add_prior(program, free)

    @cached_property
    def belief_scores(self) -> tuple[np.ndarray, np.ndarray]:
        """A matrix and offsets that take the vector to each belief's standard score."""
        unknowns = self.spec.unknowns
        matrix = np.zeros((len(unknowns.beliefs), self.size))
        for row, belief in zip(matrix, unknowns.beliefs, strict=True):
            for smooth in unknowns.smooths:
                if smooth.name in belief.smooths:
                    row[self.entries[smooth.name]] = smooth.last_row / belief.sd
        return matrix, np.array([(b.offset - b.mean) / b.sd for b in unknowns.beliefs])

    def add_beliefs(self, program: Program, free: Places) -> None:
        """Add the further priors on a vector's smooths to a program's total."""
        matrix, offsets = self.belief_scores
        if len(offsets):
            kernel = compile_kernel(
                "standard normal", lambda _, own, __: -own[0] * own[0] / 2, InputCounts(own=1)
            )
            program.add_sum(kernel, [Affine(matrix, free, offsets)])

    @cached_property
    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        """A guess at the location and the spread of each entry."""
        center, scale, first = np.zeros(self.size), np.full(self.size, _WIDE), 0
        for unknown in self.spec.unknowns:
            if isinstance(prior := unknown.prior, Prior):
                entries = slice(first, first := first + max((1, *unknown.shape)))
                if not unknown.stated:
                    with GRAPH_LOCK:
                        params = {} if np.isfinite(support(prior)).any() else prior.params
                    default = unknown.coordinate.prior.params.get("sigma", _WIDE)
                    center[entries] = params.get("mu", 0)
                    scale[entries] = params.get("sigma", default)
        for stated, block in zip(self.spec.regression.stated, self.coefficients, strict=True):
            if block.within.free_name == "":
                center[block.entries] = stated.prior.params.get("mu", 0.0)
                scale[block.entries] = stated.prior.params.get("sigma", stated.scale)
        for effects in self.spec.effects:
            scale[self.entries[effects.name]] = effects.typical
            if spread := self.spreads.get(effects.name):
                is_log = spread.within.bounds({})[1] is None
                center[spread.entries] = np.log(effects.typical) if is_log else 0.0
                scale[spread.entries] = 1.0
        return center, scale

    def values(self, free: np.ndarray) -> dict[str, np.ndarray]:
        """Convert vectors, along the last axis, to the free variables of the PyMC model."""
        with GRAPH_LOCK, np.errstate(all="ignore"):
            found = scalar_values(self.spec.unknowns, list(np.moveaxis(free, -1, 0)))
        values = {
            k: np.stack(v, -1) if isinstance(v, tuple) else v.copy() for k, v in found.items()
        }
        for block in self.coefficients:
            values[block.name] = block.within.constrain(free[..., block.entries], {}).copy()
        for effects in self.spec.effects:
            if block := self.spreads.get(effects.name):  # type: ignore[assignment]
                values[block.name] = block.within.constrain(free[..., block.entries.start], {})
            values[effects.raw] = free[..., self.entries[effects.name]] / effects.per_raw(values)
        return values

    def free(self, values: Values) -> np.ndarray:
        """Invert `values`."""
        unknowns, by_entry = self.spec.unknowns, {}

        def value_of(unknown: Unknown, entry: int, within: Parameter) -> Value:
            value = values[unknown.name]
            if unknown.shape:
                value = value[..., _entries_of(unknowns)[unknown.name].index(entry)]
            by_entry[entry] = within.free(value, {})[..., None]
            return value

        with GRAPH_LOCK, np.errstate(all="ignore"):
            _visit_scalars(unknowns, value_of)
            columns = [by_entry[entry] for entry in sorted(by_entry)]
            if self.spec.unknowns.weights:
                columns.append(np.log(values[WEIGHTS][..., :-1] / values[WEIGHTS][..., -1:]))
            columns += [block.within.free(values[block.name], {}) for block in self.coefficients]
            columns += [values[e.raw] * e.per_raw(values) for e in self.spec.effects]
            columns += [b.within.free(values[b.name], {})[..., None] for b in self.spreads.values()]
        return np.concatenate(columns, axis=-1)
