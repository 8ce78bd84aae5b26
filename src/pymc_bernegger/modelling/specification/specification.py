"""A model as a plain value."""

from collections.abc import Callable, Iterator, Mapping
from contextvars import Context
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr

from pymc_bernegger._base.display import track
from pymc_bernegger._base.messages import (
    InputError,
    Option,
    message,
    refusing_together,
)
from pymc_bernegger.curves.censored_law import Law
from pymc_bernegger.curves.chart import Chart
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.families import FAMILIES, look_up
from pymc_bernegger.curves.families.spline.credibility import market_chart
from pymc_bernegger.curves.families.spline.layout import Layout
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior, as_prior
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.data.claims import Claims, require_rows
from pymc_bernegger.modelling.specification.call_limits import limited_count
from pymc_bernegger.modelling.specification.effects import Effects
from pymc_bernegger.modelling.specification.market_prior import MarketPrior
from pymc_bernegger.modelling.specification.regression import Regression
from pymc_bernegger.modelling.specification.unknowns import COMPONENT, KNOT, SPAN, WEIGHTS, Unknowns

type LawAt = Callable[[Value], Law]
"""Gives the law for an array of patterns, which run along the last axis."""

# Temporaries of this many values stay in the processor's cache.
CHUNK = 2**15
# The sampler's record of a draw takes the memory of so many unknowns. The second number limits the
# values of all the draws together, which with their copies then take a few gigabytes.
_BOOKKEEPING, _MOST_VALUES = 20, 10**8


class BoundedFamilyError(InputError):
    """The claims have no top, and the model needs one."""


def as_claims(given: Any) -> Claims:
    """Require an argument to be claims."""
    if not isinstance(given, Claims):
        raise TypeError(f"This needs Claims, not {type(given).__name__}. Use bg.Claims(...).")
    return given


def chunks(rows: int, draws: int, label: str = "Computing") -> Iterator[slice]:
    """Cut the rows so that an array of draws by rows stays small."""
    step = max(1, 2 * CHUNK // draws)
    return (slice(first, min(first + step, rows)) for first in track(range(0, rows, step), label))


def _unshifted_chart(family: type[Family], claims: Claims) -> Chart:
    """Give the coordinates in which a family's losses start at no loss at all."""
    if family.unshifted is None:
        able = " and ".join(repr(name) for name, other in FAMILIES.items() if other.unshifted)
        raise InputError(
            "shifted",
            f"Only {able} have a shift to leave out, and {family.name!r} does not.",
            message("Fit it without {shifted}.", shifted=Option("shifted", False)),
            code="no_shift",
        )
    if claims.scale.curve_is_relative:
        return family.unshifted(0.0, 1.0)
    return family.unshifted(claims.origin, float(claims.span[0]))


def _with_row_axis(values: Values, after: int) -> dict[str, Value]:
    """Insert an axis for the rows behind the first `after` axes, which hold the draws."""
    return {name: np.expand_dims(value, after) for name, value in values.items()}


def _law_at(unknowns: Unknowns, regression: Regression, values: Values, table: Values) -> LawAt:
    expanded = _with_row_axis(values, 1)
    unknowns = unknowns.tabulated(expanded, table.get(SPAN))
    if not table:
        shared = unknowns.law(expanded, {})
        return lambda pattern: shared
    joined = regression.joined(values)

    def law(pattern: np.ndarray) -> Law:
        if (pattern == pattern[0]).all():
            pattern = pattern[:1]
        rows = {name: column[pattern] for name, column in table.items()}
        return unknowns.law(expanded, regression.shifts_from(joined, rows))

    return law


@dataclass(frozen=True, eq=False)
class Specification:
    """Claims with all that is assumed of them. It turns values of its variables into laws.

    `options` holds the keyword arguments of `Model`, checked. `market` is what the model keeps of
    its market, if it has one.
    """

    claims: Claims
    unknowns: Unknowns
    regression: Regression
    options: Mapping[str, Any]
    market: MarketPrior | None = None

    @classmethod
    def resolve(
        cls,
        claims: Claims,
        family: Any,
        components: int,
        priors: Any,
        formula: Any,
        layout: Layout | None = None,
        market: MarketPrior | None = None,
        shifted: bool = True,
        **flags: bool,
    ) -> Self:
        """Check the arguments of `Model`. A `layout` keeps the knots of an earlier model."""
        claims = as_claims(claims)
        family = look_up(family)
        turned_off = {k: None for k in family.optional_priors if (priors or {}).get(k, 0) is None}
        given = {k: as_prior(k, v) for k, v in (priors or {}).items() if k not in turned_off}
        options: dict[str, Any] = {name: bool(flag) for name, flag in flags.items()}
        options["components"] = limited_count("components", components)
        if not shifted:
            chart = _unshifted_chart(family, claims)
        elif market is None:
            chart = family.chart_for(claims, {**given, **turned_off}, layout)
        else:
            chart = market_chart(market.index, market.description, claims, given.get("market_sd"))
        regressed = formula if isinstance(formula, Mapping) else ()
        unknowns = Unknowns.resolve(family, chart, given, regressed, **options)
        regression = Regression.resolve(formula, unknowns, claims, given)
        # The formula may have fixed one of the family's spreads.
        unknowns = Unknowns.resolve(family, chart, regression.priors, regressed, **options)
        options["shifted"] = bool(shifted)
        options["priors"] = regression.priors
        options["formula"] = dict(formula) if isinstance(formula, Mapping) else formula
        return cls(claims, unknowns, regression, options, market)

    @classmethod
    def restore(cls, claims: Claims, family: Any, **options: Any) -> Self:
        """Resolve again a model that was accepted once, perhaps by an earlier release.

        Its ambiguities were settled then, so it keeps that reading, and none is raised.
        """
        made: list[Self] = []

        def resolve() -> None:
            with refusing_together():
                made.append(cls.resolve(claims, family, **options))

        try:
            Context().run(resolve)  # apart from any refusals that the caller is gathering
        except InputError:
            if not made:
                raise
        return made[0]

    def __post_init__(self) -> None:
        self._check_priors()
        self._check_claims()

    def __reduce__(self) -> tuple[Any, ...]:
        # Charts hold lambdas, and the rest is rebuilt so that a model travels light.
        restore = partial(self.restore, layout=self.layout, market=self.market, **self.options)
        return restore, (self.claims, self.family)

    def _check_priors(self) -> None:
        unknowns, given = self.unknowns, self.options["priors"]
        spreads = [effects.sd for effects in self.effects]
        valid = [*unknowns.names, *self.regression.prior_names, *spreads]
        wrong = [name for name in given if name not in valid]
        if wrong:
            hint = ""
            if not unknowns.by_chart:
                hint = (
                    " A prior on one of the paper's parameters replaces the family's coordinates."
                )
            terms = [label for p in self.regression.predictors for label in p.design.labels]
            shown = dict.fromkeys([*terms, *(name for name in valid if "[" not in name)])
            raise InputError(
                "priors",
                f"No prior can be set on {wrong}.",
                f"Valid names: {', '.join(shown)}.{hint}",
                code="unknown_prior",
            )
        for name in [u.name for u in unknowns] + spreads:
            prior = given.get(name)
            if isinstance(prior, Prior) and prior.dist().ndim:
                raise InputError(
                    "priors",
                    f"The prior for {name!r} must have single numbers as its parameters.",
                    "A mixture's components share one prior.",
                    code="prior_not_scalar",
                )
        if not (self.priors() or self.effects):
            raise InputError(
                "priors",
                "Every parameter is fixed, so there is nothing to fit.",
                "Use a curve.",
                code="nothing_to_fit",
            )

    def _check_claims(self) -> None:
        claims = self.claims
        if not self.options["zero_inflated"]:
            require_rows(
                claims,
                claims.nil,
                "must be above zero in a model with no mass at 0",
                message(
                    "Pass {zero_inflated}, or leave the nil claims out.",
                    zero_inflated=Option("zero_inflated", True),
                ),
            )
        else:
            require_rows(
                claims,
                (claims.threshold > 0) & (claims.lower == 0),
                "must not have its threshold at the curve's origin in a model with a mass at 0",
                "No nil claim reaches such a listing: leave zero_inflated out.",
            )
        require_rows(
            claims,
            claims.nil & (claims.lower > 0),
            "must be above zero under a deductible above the curve's origin",
            "Such a loss did not exceed its deductible: leave it out.",
        )
        if claims.unlimited.any() and not self.extends:
            subject = "An inflated model" if self.family.extends else repr(self.family.name)
            able = ", ".join(name for name, family in FAMILIES.items() if family.extends)
            raise BoundedFamilyError(
                "family",
                f"{subject} lives on a bounded range, so it cannot describe unlimited claims.",
                f"Give them a limit or an mpl, or fit one of: {able}.",
            )
        inner = claims.z[~(claims.censored | claims.nil)]
        shaped = sum(not u.fixed for u in self.unknowns.own) + len(self.unknowns.smooths) > 1
        if shaped and claims.count > 1 and len(inner) == len(claims) and np.ptp(inner) == 0:
            raise InputError(
                "claims",
                f"All {claims.count:,} claims are equal ({inner[0]:.6g} of the cover), and a "
                "density can pile up there without bound.",
                "Check the amounts, or use a one-parameter family such as 'swiss_re'.",
                code="claims_equal",
            )

    @property
    def family(self) -> type[Family]:
        """The family."""
        return self.unknowns.family

    @property
    def layout(self) -> Layout | None:
        """Where the knots lie, if the family has any."""
        return self.unknowns.chart.layout

    @property
    def extends(self) -> bool:
        """Whether its law describes losses above the top of the curve."""
        return self.family.extends and not self.options["inflated"]

    @property
    def name(self) -> str:
        """A short label."""
        components = self.unknowns.components
        flags = [key for key in ("unimodal", "inflated", "zero_inflated") if self.options[key]]
        family = f"{self.family.name}_x{components}" if components > 1 else self.family.name
        return "_".join([family if self.options["shifted"] else f"{family}_unshifted", *flags])

    @property
    def most_draws(self) -> int:
        """The limit on the number of draws in all, which is lower the more unknowns there are."""
        scalars = len(list(self.unknowns)) * self.unknowns.components
        vectors = [block.size for block in self.regression.stated] + [e.size for e in self.effects]
        return _MOST_VALUES // (_BOOKKEEPING + scalars + sum(vectors))

    def check_draws(self, count: int, subject: str = "draws") -> None:
        """Refuse more draws than the limit. `subject` says how they were counted."""
        if count > self.most_draws:
            raise InputError(
                "draws",
                f"{subject} is {count:,}, and for this model it can be at most "
                f"{self.most_draws:,}, which takes several gigabytes.",
                "Ask for fewer draws.",
            )

    def stated(self) -> dict[str, Prior | float]:
        """List the priors and the fixed values."""
        fixed = {k: v for k, v in self.options["priors"].items() if not isinstance(v, Prior)}
        return {**self.priors(), **fixed}

    def describe(self) -> tuple[str, list[tuple[str, str, str]]]:
        """Give a title, and for each variable its name, what is assumed of it, and any note."""
        notes = {
            u.name: f"cut off to {u.parameter.rule}"
            if u.parameter and u.stated
            else u.coordinate.meaning
            for u in self.unknowns
        }
        notes |= {belief.name: belief.meaning for belief in self.unknowns.beliefs}
        notes |= {e.sd: f"cut off at {e.most:g}" for e in self.unknowns.smooths if e.most}
        notes |= {effects.sd: effects.note for effects in self.regression.effects}
        notes = {name: note for name, note in notes.items() if note != name}
        stated = {
            name: (name, f"~ {prior}", notes.get(name, ""))
            if isinstance(prior, Prior)
            else (name, f"= {prior:g}", "")
            for name, prior in self.stated().items()
        }
        lines = []
        for predictor in self.regression.predictors:
            lines.append((predictor.coordinate, f"moves with {predictor.design.formula}", ""))
            lines += [stated.pop(name) for name in predictor.prior_names if name in stated]
        lines += stated.values()
        lines += [(smooth.name, f"~ {smooth.note}", "") for smooth in self.unknowns.smooths]
        return f"Model {self.name} for {self.claims.count:,} claims", lines

    @property
    def effects(self) -> list[Effects]:
        """The family's smooths, then the formulas' terms."""
        return [*self.unknowns.smooths, *self.regression.effects]

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of one draw of each unknown, coefficient and set of weights that is free."""
        shapes = {u.name: u.shape for u in self.unknowns if not u.fixed}
        shapes |= {block.name: (block.size,) for block in self.regression.stated}
        return shapes | {effects.raw: (effects.size,) for effects in self.effects}

    @property
    def coords(self) -> dict[str, Any]:
        """The labels by dimension."""
        coords: dict[str, Any] = {
            p.dim: list(p.design.fixed.columns) for p in self.regression.fixed
        }
        coords |= {block.dim: list(block.labels) for block in self.regression.stated}
        for effects in self.effects:
            coords |= {effects.raw_dim: range(effects.size)} | {effects.dim: list(effects.labels)}
        components = self.unknowns.components
        return coords | ({COMPONENT: range(components)} if components > 1 else {})

    def dim(self, name: str) -> str:
        """Name the dimension of a vector variable."""
        dims = {p.coef: p.dim for p in self.regression.fixed}
        for effects in self.effects:
            dims |= {effects.name: effects.dim, effects.raw: effects.raw_dim}
        dims |= {block.name: block.dim for block in self.regression.stated}
        return dims.get(name, KNOT if self.unknowns.smooths else COMPONENT)

    def priors(self) -> dict[str, Prior]:
        """List the top-level priors by variable."""
        priors = {unknown.name: unknown.prior for unknown in self.unknowns}
        if self.unknowns.weights:
            priors[WEIGHTS] = self.unknowns.weights
        priors |= {smooth.sd: smooth.prior for smooth in self.unknowns.smooths}
        priors |= {belief.name: belief.prior for belief in self.unknowns.beliefs}
        priors |= {block.name: block.prior for block in self.regression.stated}
        priors |= {effects.sd: effects.prior for effects in self.regression.effects}
        return {name: prior for name, prior in priors.items() if isinstance(prior, Prior)}

    def law_at(self, values: Values, patterns: Values | None = None) -> LawAt:
        """Bind draws along a first axis; the laws then have the shape (draws, patterns).

        `patterns` holds covariates, by default those of the claims.
        """
        table = self.regression.patterns if patterns is None else patterns
        return _law_at(self.unknowns, self.regression, values, table)

    def observed(self, law: Law, rows: np.ndarray) -> Law:
        """Put the law of some rows under their own terms."""
        claims = self.claims
        lower, is_open = claims.lower[rows], claims.open[rows]
        upper = np.where(claims.unlimited[rows], np.inf, claims.upper[rows])
        return Law(
            law.body,
            law.q0,
            lower if lower.any() else None,
            upper if (upper != 1).any() else None,
            is_open.astype(float) if is_open.any() else None,
        )

    @property
    def log_spans(self) -> np.ndarray:
        """What each row's log-likelihood loses when its density is in money."""
        claims = self.claims
        return np.where(claims.censored | claims.nil, 0.0, np.log(claims.span))

    def curve(self, values: Values, axes: int, rows: Values | None = None) -> Curve:
        """Make the curve for draws along `axes` axes, with a last axis for any `rows`.

        Without them it is that of the average claim.
        """
        shifts, name, unknowns = {}, self.family.__name__, self.unknowns
        if rows is not None:
            shifts, values = self.regression.shifts(values, rows), _with_row_axis(values, axes)
            unknowns = unknowns.tabulated(values, shifts.get(SPAN))
        elif typical := self.unknowns.chart.typical_span:
            name += f"[at the median mpl, {typical:,.10g}]"
        with np.errstate(all="ignore"):
            # The parameters of many rows can be far larger than their law, so they wait for a use.
            parameters = partial(self.unknowns.parameters, values, shifts)
            law, given = unknowns.law(values, shifts), parameters if rows else parameters()
            return Curve(law, name, given, family=self.family.name)

    def verify(self, values: Values) -> None:
        """Run a family's own checks, if it has any, on some draws in some patterns."""
        values = {name: v[:: -(-len(v) // 500)] for name, v in values.items() if np.ndim(v)}
        rows = {name: v[:: -(-len(v) // 20)] for name, v in self.regression.patterns.items()}
        shifts = self.regression.shifts(values, rows)
        with np.errstate(all="ignore"):
            for body in self.unknowns.bodies(_with_row_axis(values, 1), shifts):
                self.family.verify(body)

    def complete(self, values: Values, *, order: bool = True) -> dict[str, Value]:
        """Add to draws of the free variables all that follows from them, the paper's first."""
        with np.errstate(all="ignore"):
            values = self.unknowns.ordered(values) if order else dict(values)
            values |= {smooth.name: smooth.effect(values) for smooth in self.unknowns.smooths}
            name, shape = next(iter(self.shapes.items()), (WEIGHTS, (self.unknowns.components,)))
            values |= self.regression.derived(values, values[name].shape[: -len(shape) or None])
            values |= self.unknowns.derived(values)
            derived = self.unknowns.parameters(values, {})
        derived = {k: v for k, v in derived.items() if k not in self.unknowns.constants}
        return derived | self.regression.intercepts(values, self.unknowns) | values

    def dataset(self, values: Values) -> xr.Dataset:
        """Label arrays whose first axes are chain and draw."""
        variables = {
            name: (["chain", "draw", self.dim(name)][: value.ndim], value)
            for name, value in values.items()
            if value.ndim  # a parameter that the fixed ones determine
        }
        dataset = xr.Dataset(variables)
        labels = {"chain": range(dataset.sizes["chain"]), "draw": range(dataset.sizes["draw"])}
        labels |= self.coords
        return dataset.assign_coords({dim: list(labels[str(dim)]) for dim in dataset.dims})
