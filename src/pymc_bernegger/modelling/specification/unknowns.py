"""What a model has to learn, with which priors, and how those values make a law."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.curves.body import Body
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.chart import Belief, Chart, Coordinate
from pymc_bernegger.curves.combine import Mixture
from pymc_bernegger.curves.domain import Parameter, Values, enforce
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.specification.effects import Effects

COMPONENT = "component"
WEIGHTS = "w"
KNOT = "knot"
SPAN = "span"

_PROBE = np.float64(0.3)  # any value serves that is special to no family, as 0 is to some
_UNIFORM_LOGIT = Prior("Logistic", mu=0, s=1)
_Q = Parameter("q", "0 < q < 1", 0, 1, prior=_UNIFORM_LOGIT)
_Q0 = Parameter("q0", "0 < q0 < 1", 0, 1, prior=_UNIFORM_LOGIT)
_Q0_BESIDE_Q = replace(_Q0, rule="0 < q0 < 1 - q", upper=lambda p: 1 - p["q"])


@dataclass(frozen=True)
class Unknown:
    """A variable of the model, or a number that stands in its place.

    It is a coordinate, unless `stated`: the user then gave a prior on `parameter` itself.
    """

    coordinate: Coordinate
    prior: Prior | float
    parameter: Parameter | None = None
    stated: bool = False
    shape: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        """Its name in the PyMC model and the posterior."""
        return self.parameter.name if self.parameter and self.stated else self.coordinate.name

    @property
    def fixed(self) -> bool:
        """Whether a number stands in its place."""
        return not isinstance(self.prior, Prior)

    def bounds(self, earlier: Values) -> tuple[Value, Value]:
        """Give the bounds on its own value, or None for none. A coordinate never has any."""
        return self.parameter.bounds(earlier) if self.parameter and self.stated else (None, None)

    def in_domain(self, parameters: Values) -> Value:
        """Whether its value is allowed, given all the `parameters` that `walk` found."""
        return (
            self.parameter.condition(parameters).holds
            if self.parameter and self.stated
            else np.True_
        )


def _as_unknown(parameter: Parameter, priors: Mapping[str, Prior | float]) -> Unknown:
    reach = 1e4 if parameter.free_name == parameter.name else 25.0
    coordinate = Coordinate(parameter.free_name, parameter.meaning, parameter.prior, reach)
    stated = parameter.name in priors and parameter.free_name != parameter.name
    if stated and coordinate.name in priors:
        raise InputError(
            "priors", f"Give a prior for {parameter.name!r} or {coordinate.name!r}, not both."
        )
    prior = priors.get(parameter.name, priors.get(coordinate.name, parameter.prior))
    return Unknown(coordinate, prior, parameter, stated)


def _free_parameters(family: type[Family], chart: Chart) -> tuple[Parameter, ...]:
    """List those of the paper's parameters that can be sampled in place of the coordinates."""
    return tuple(p for p in family.parameters if family.size and p.name not in chart.constants)


def _as_stated(belief: Belief, priors: Mapping[str, Prior | float]) -> Belief:
    prior = priors.get(belief.name, belief.prior)
    is_normal = isinstance(prior, Prior) and prior.distribution == "Normal"
    if not (isinstance(prior, Prior) and is_normal and set(prior.params) == {"mu", "sigma"}):
        raise InputError(
            "priors",
            f"Here {belief.name!r} follows from other variables, and its prior must be a Normal "
            f"with mu and sigma, not {prior}.",
            "Give it one, or turn it off with None.",
        )
    if prior.dist().ndim:
        raise InputError(
            "priors", f"The prior for {belief.name!r} must have single numbers as its parameters."
        )
    return replace(belief, prior=prior)


def _for_mixture(unknown: Unknown, components: int) -> Unknown:
    prior = unknown.prior
    if not isinstance(prior, Prior):
        return unknown
    if prior is unknown.coordinate.prior and prior.distribution == "StudentT":
        # With heavy tails a component could shrink onto tied claims, where the likelihood is
        # unbounded.
        prior = Prior("Normal", mu=prior.params["mu"], sigma=1.5 * prior.params["sigma"])
        unknown = replace(unknown, coordinate=replace(unknown.coordinate, prior=prior))
    return replace(unknown, prior=prior, shape=(components,))


def walk(
    unknowns: Iterable[Unknown], value_of: Callable[[Unknown, Values], Value]
) -> dict[str, Value]:
    """Visit unknowns in order, and give the values of those of the paper's parameters among them.

    A parameter's bounds may depend on the parameters before it. So ``value_of(unknown, earlier)``,
    which gives an unknown's value, is told those.
    """
    earlier: dict[str, Value] = {}
    for unknown in unknowns:
        value = value_of(unknown, earlier)
        if (parameter := unknown.parameter) is not None:
            earlier[parameter.name] = (
                value if unknown.stated else parameter.constrain(value, earlier)
            )
    return earlier


def _shifted_parameters(
    unknowns: Sequence[Unknown], values: Values, shifts: Values
) -> dict[str, Value]:
    """Give the parameters after a formula's shifts, which keep each within its bounds."""
    unshifted = walk(unknowns, lambda unknown, _: values[unknown.name])
    if not any(unknown.coordinate.name in shifts for unknown in unknowns):
        return unshifted
    moved = {unknown.name for unknown in moved_by(unknowns, shifts)}

    def shifted(unknown: Unknown, earlier: Values) -> Value:
        value, shift = values[unknown.name], shifts.get(unknown.coordinate.name, 0.0)
        if unknown.name not in moved:
            return value
        if not (unknown.stated and unknown.parameter):
            return value + shift
        return unknown.parameter.constrain(
            unknown.parameter.free(value, unshifted) + shift, earlier
        )

    return walk(unknowns, shifted)


def moved_by(unknowns: Iterable[Unknown], coordinates: Container[str]) -> list[Unknown]:
    """List the unknowns that shifts of some coordinates move, directly or through their bounds."""
    moved: list[Unknown] = []
    for unknown in unknowns:
        dragged = moved and unknown.parameter and unknown.parameter.is_dependent
        if dragged or unknown.coordinate.name in coordinates:
            moved.append(unknown)
    return moved


def _probe(unknown: Unknown, earlier: Values) -> Value:
    """Give an unknown its fixed value, or else an ordinary one inside its bounds."""
    if not isinstance(unknown.prior, Prior):
        return np.float64(unknown.prior)
    if unknown.stated and unknown.parameter:
        return unknown.parameter.constrain(_PROBE, earlier)
    return _PROBE


def _spread_out(value: Value, shape: tuple[int, ...]) -> np.ndarray:
    """Broadcast a parameter. One with a value for each knot comes as a tuple."""
    if isinstance(value, tuple):
        return np.broadcast_to(np.stack(np.broadcast_arrays(*value), -1), (*shape, len(value)))
    return np.broadcast_to(value, shape).copy()


def _component(value: Value, index: int) -> Value:
    return value[index] if isinstance(value, tuple) else value[..., index]


@dataclass(frozen=True, eq=False)
class Unknowns:
    """All that a model without covariates has to learn. It holds no data.

    Attributes
    ----------
    chart, by_chart
        The family's own coordinates, and whether they are in use. If a prior or a formula names one
        of the paper's parameters, those are sampled instead, in order, each within its bounds.
    moves
        The chart's moves, if it is out of use and a formula still means its coordinates. So a prior
        never changes the likelihood.
    own, masses, smooths
        The unknowns of the family, those for `q` and `q0`, and the family's vectors.
    sizes
        The coordinates that a plain formula moves, the main one first.
    weights
        The prior of a mixture's weights.
    beliefs
        The chart's further priors on the smooths, as the user has stated them.
    """

    family: type[Family]
    chart: Chart
    by_chart: bool
    moves: Mapping[str, Callable[[Body, Value], Body]]
    own: tuple[Unknown, ...]
    masses: tuple[Unknown, ...]
    smooths: tuple[Effects, ...]
    sizes: tuple[str, ...]
    components: int
    weights: Prior | None
    beliefs: tuple[Belief, ...]

    @classmethod
    def resolve(
        cls,
        family: type[Family],
        chart: Chart,
        priors: Mapping[str, Prior | float],
        regressed: Container[str],
        *,
        inflated: bool,
        zero_inflated: bool,
        unimodal: bool,
        components: int,
    ) -> Self:
        """Choose the coordinates, and give each the user's prior or its default.

        `regressed` holds the names that have formulas of their own.
        """
        parameters = _free_parameters(family, chart)
        if unimodal:
            if family.unimodal is None:
                raise InputError(
                    "unimodal",
                    f"The paper gives no unimodal domain for {family.name!r}.",
                    message(
                        "Fit it without {unimodal}, and see fit.curve.density_shape().",
                        unimodal=Option("unimodal", True),
                    ),
                )
            parameters, chart = family.unimodal.parameters, family.unimodal.chart
        in_chart = {coordinate.name for coordinate in chart.coordinates}
        on_parameters = any(
            p.free_name not in in_chart and (p.name in regressed or p.free_name in regressed)
            for p in parameters
        )
        by_chart = not (on_parameters or any(parameter.name in priors for parameter in parameters))
        moves = {} if by_chart or on_parameters else chart.moves
        if by_chart:
            chosen = {**(chart.when_inflated if inflated and components == 1 else {}), **priors}
            own = [Unknown(c, chosen.get(c.name, c.prior)) for c in chart.coordinates]
        else:
            own = [_as_unknown(parameter, priors) for parameter in parameters]
        if on_parameters:
            sizes = tuple(p.free_name for p in parameters if p.name == family.size)
        else:
            sizes = chart.formula_coordinates
        weights = None
        if components > 1:
            if chart.smooths:
                raise InputError(
                    "components",
                    f"{family.name!r} takes any shape by itself, so a mixture of them could not "
                    "be identified.",
                    "Leave components out.",
                )
            own = [_for_mixture(unknown, components) for unknown in own]
            given = priors.get(WEIGHTS, Prior("Dirichlet", a=[2.0] * components))
            a = given.params.get("a", ()) if isinstance(given, Prior) else ()
            if not isinstance(given, Prior) or np.shape(a) != (components,) or np.ptp(a) > 0:
                raise InputError(
                    "priors",
                    f"The prior for {WEIGHTS!r} must be a Dirichlet with {components} equal "
                    "entries in `a`, because the components are exchangeable.",
                )
            weights = given
        wanted = [_Q] if inflated else []
        if zero_inflated:
            wanted.append(_Q0_BESIDE_Q if inflated else _Q0)
        masses = tuple(_as_unknown(parameter, priors) for parameter in wanted)
        smooths = tuple(
            Effects(s.name, KNOT, chart.knots, prior, s.precision, s.basis, s.meaning, s.most)
            for s in chart.smooths
            for prior in [priors.get(f"{s.name}_sd", s.prior)]
        )
        beliefs = tuple(_as_stated(belief, priors) for belief in chart.beliefs)
        unknowns = cls(
            family,
            chart,
            by_chart,
            moves,
            tuple(own),
            masses,
            smooths,
            sizes,
            components,
            weights,
            beliefs,
        )
        unknowns._check_fixed()
        return unknowns

    def _check_fixed(self) -> None:
        known: dict[str, Value] = {}
        for unknown in self:
            if unknown.fixed and unknown.stated and unknown.parameter:
                known[unknown.name] = np.float64(unknown.prior)  # type: ignore[arg-type]
                try:
                    condition = unknown.parameter.condition(known)._replace(argument="priors")
                except KeyError:  # its bounds vary with a free parameter; sampling enforces them
                    continue
                enforce(f"The model {self.family.name!r}", [condition], known)

    def __iter__(self) -> Iterator[Unknown]:
        return iter((*self.own, *self.masses))

    @property
    def coordinates(self) -> dict[str, Coordinate]:
        """All that a formula can move, by name."""
        own = [u.coordinate for u in self.own]
        if self.moves:
            own = [c for c in self.chart.coordinates if c.name in self.moves]
        masses = [u.coordinate for u in self.masses]
        return {c.name: c for c in (*self.chart.shifted_only, *own, *masses)}

    def fixed_but_moved(self, coordinates: Container[str]) -> list[str]:
        """Name the fixed parameters that shifts of some coordinates would move, or their bounds."""
        moved = moved_by(self.masses, coordinates)
        if not self.moves:
            moved += moved_by(self.own, coordinates)
        elif shifts := {name: _PROBE for name in self.moves if name in coordinates}:
            inside = walk(self.own, _probe)
            with np.errstate(all="ignore"):
                before = self._body_of(inside)
                was, now = before.parameters(), self._moved(before, shifts).parameters()
            stated = (u for u in self.own if u.stated)
            moved += [u for u in stated if not np.isclose(was[u.name], now[u.name], atol=1e-15)]
        return [u.name for u in moved if u.fixed and u.stated]

    def _body_of(self, parameters: Values) -> Body:
        return self.family.body(**parameters, **self.chart.constants)

    def _moved(self, body: Body, shifts: Values) -> Body:
        for name, move in self.moves.items():
            if name in shifts:
                body = move(body, shifts[name])
        return body

    def derived(self, values: Values) -> dict[str, Value]:
        """Give what the chart reports beside the parameters."""
        believed = {belief.name: belief.value(values) for belief in self.beliefs}
        return self.chart.derived({**values, **self.constants}) | believed

    @property
    def names(self) -> list[str]:
        """The names that `priors` may use here."""
        parameters = [parameter.name for parameter in _free_parameters(self.family, self.chart)]
        names = [*(u.coordinate.name for u in self.own), *parameters]
        names += [belief.name for belief in self.beliefs]
        names += [
            name
            for u in self.masses
            if u.parameter
            for name in (u.coordinate.name, u.parameter.name)
        ]
        return list(dict.fromkeys([*names, WEIGHTS] if self.components > 1 else names))

    @property
    def walls(self) -> list[str]:
        """The fixed parameters whose bounds vary with others, which they therefore confine."""
        return [
            u.name
            for u in self
            if u.fixed and u.stated and u.parameter and u.parameter.is_dependent
        ]

    def in_domain(self, parameters: Values, count: int) -> np.ndarray:
        """Mark which of `count` draws, along a first axis, have all their parameters allowed."""
        inside = np.ones(count, dtype=bool)
        for unknown in self:
            holds = np.asarray(unknown.in_domain(parameters))
            inside &= holds.all(axis=tuple(range(1, holds.ndim)))  # over a mixture's components
        return inside

    @property
    def constants(self) -> dict[str, Value]:
        """The fixed values by name."""
        fixed = {u.name: np.asarray(u.prior, dtype=float) for u in self if u.fixed}
        return fixed | dict(self.chart.constants)

    def bodies(self, values: Values, shifts: Values) -> list[Body]:
        """Build each component; `shifts` adds to the coordinates that it names.

        It may also hold the rows' ``span``, for a chart that depends on it.
        """
        values = {**values, **self.constants}
        rest = {smooth.name: values[smooth.name] for smooth in self.smooths}
        if self.chart.typical_span:
            rest[SPAN] = shifts.get(SPAN)

        def body(index: int) -> Body:
            own = {
                u.name: _component(values[u.name], index) if u.shape else values[u.name]
                for u in self.own
            }
            if self.moves:
                unmoved = self._body_of(_shifted_parameters(self.own, own, {}))
                return self._moved(unmoved, shifts)
            if not self.by_chart:
                return self._body_of(_shifted_parameters(self.own, own, shifts))
            moved = {k: v + shifts[k] if k in shifts else v for k, v in own.items()}
            moved |= {c.name: shifts.get(c.name, np.float64(0)) for c in self.chart.shifted_only}
            return self.chart.build(**moved, **rest)

        return [body(index) for index in range(self.components)]

    def tabulated(self, values: Values, spans: Value, *, draws_last: bool = False) -> Self:
        """Give the same unknowns with any quicker way to the laws of many risks under some draws.

        The arguments are those of `Shortcut.tabulated`, and `law` then takes only these draws.
        """
        if not (shortcut := self.chart.shortcut):
            return self
        build = shortcut.tabulated(values, spans, draws_last=draws_last)
        return replace(self, chart=replace(self.chart, build=build))

    def mass_values(self, values: Values, shifts: Values) -> dict[str, Value]:
        """Find `q` and `q0`, where the model has them."""
        return _shifted_parameters(self.masses, {**values, **self.constants}, shifts)

    def law(self, values: Values, shifts: Values) -> Law:
        """Build the law of a claim before its window applies."""
        bodies = self.bodies(values, shifts)
        masses = self.mass_values(values, shifts)
        if self.components == 1:
            return Law.of(bodies[0], **masses)
        weights = tuple(_component(values[WEIGHTS], index) for index in range(self.components))
        return Law.of(Mixture(tuple(bodies), weights), **masses)

    def parameters(self, values: Values, shifts: Values) -> dict[str, Value]:
        """Convert arrays to the paper's parameters, with a last axis for components or knots."""
        bodies = self.bodies(values, shifts)
        each, shape = [body.parameters() for body in bodies], bodies[0].batch_shape
        found = {}
        for name in each[0]:
            parts = [_spread_out(parameters[name], shape) for parameters in each]
            found[name] = np.stack(parts, axis=-1) if self.components > 1 else parts[0]
        if self.components > 1:
            found[WEIGHTS] = np.broadcast_to(values[WEIGHTS], (*shape, self.components)).copy()
        return {**found, **self.mass_values(values, shifts)}

    def ordered(self, values: Values) -> dict[str, Value]:
        """Relabel a mixture's components by rising mean claim.

        The priors are exchangeable, so this leaves the posterior as it is, and it puts no wall
        in the sampler's way as a constraint would.
        """
        values = dict(values)
        if self.components > 1:
            means = [body.layer(0.0, 1.0) for body in self.bodies(values, {})]
            order = np.argsort(np.stack(np.broadcast_arrays(*means), axis=-1), axis=-1)
            for name in [WEIGHTS, *(u.name for u in self.own if u.shape)]:
                values[name] = np.take_along_axis(values[name], order, axis=-1)
        return values
