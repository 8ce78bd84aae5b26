"""One coordinate's linear predictor, and the priors of its terms.

By default every term is normal around 0, with a spread of its own that is learnt. So a term that
the claims do not bear out is shrunk away, and one that they do is left nearly alone. A factor is
then a credibility model, and a smooth a penalised spline.

The terms share one total variance: with K of them, each spread has a half-t prior whose scale is
that of the whole predictor over the root of K. So adding terms does not widen the prior of a claim,
while the heavy tail still lets one strong term stand out. See Gelman, *Prior distributions for
variance parameters in hierarchical models*, Bayesian Analysis 1 (2006).

A prior that the user states for some coefficients takes the place of their default. It is on the
coefficients as they are reported, and a number fixes them.
"""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.domain import Values
from pymc_bernegger.curves.priors import Prior, for_terms
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.formula.design import Design
from pymc_bernegger.modelling.formula.varying import Bend, Pooled, Varying
from pymc_bernegger.modelling.specification.effects import Effects

# Enough for the spreads to have a variance, which is then twice the square of their scale.
_DEGREES_OF_FREEDOM = 4

type Priors = Mapping[str, Prior | float]


class CoordinateRole(NamedTuple):
    """What a predictor must know of its coordinate. `scale` is that of all its effects together.

    `per_claim` is a rough figure for Fisher's information, and bears only on the sampler's speed.
    Without an `intercept`, the coordinate is 0 for the average claim.
    """

    scale: float
    per_claim: float
    intercept: bool


def _storable(label: str) -> str:
    return label.replace("/", "_")  # netCDF allows no slash in a name


def coefficients_name(coordinate: str, label: str | None = None) -> str:
    """Name all of a coordinate's coefficients, or those of one term or column."""
    return f"{coordinate}_coef" + ("" if label is None else f"[{_storable(label)}]")


def _short_label(term: Varying) -> str:
    label = _storable(term.label.removeprefix("1|"))
    return f"{label}_group" if label in ("coef", "term", "intercept") else label


def effects_name(coordinate: str, term: Varying) -> str:
    """Name the effects of a group or a smooth on a coordinate."""
    return f"{coordinate}_{_short_label(term)}"


def prior_names(coordinate: str, design: Design) -> Iterator[tuple[str, str]]:
    """Pair each name of a term with that of the variable whose prior it sets, in one predictor."""
    for label, columns in design.fixed.terms.items():
        for each in (label, *(design.fixed.columns[column] for column in columns)):
            yield each, coefficients_name(coordinate, each)
    for term in design.varying:
        for each in (term.label, term.label.removeprefix("1|")):
            yield each, f"{effects_name(coordinate, term)}_sd"


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Some of a predictor's `columns`, with the prior that was stated for them.

    `scale` holds a large value of each, by which a search measures its steps.
    """

    name: str
    dim: str
    labels: tuple[str, ...]
    columns: list[int]
    prior: Prior
    scale: np.ndarray

    @property
    def size(self) -> int:
        """Their number."""
        return len(self.columns)


@dataclass(frozen=True, eq=False)
class Predictor:
    """One coordinate's regression.

    Coefficients are in the user's units. Columns are centred, so the coordinate's own variable
    is its value for the average claim.

    Attributes
    ----------
    constants, stated, shrunk
        The coefficients are the sum of these: the values that are fixed, with 0 for the others; the
        coefficients with stated priors; and the effects of the terms with the default prior.
    varying
        The effects of each smooth and group.
    large
        A large value of each coefficient.
    """

    coordinate: str
    design: Design
    constants: np.ndarray
    stated: tuple[Coefficients, ...]
    shrunk: tuple[Effects, ...]
    varying: Mapping[Varying, Effects]
    large: np.ndarray

    @classmethod
    def resolve(
        cls,
        coordinate: str,
        design: Design,
        priors: Priors,
        role: CoordinateRole,
        rows: Mapping[str, np.ndarray],
        weight: np.ndarray,
        taken: Container[str],
    ) -> Self:
        """Give each term its prior. `priors` holds the user's, under the variables' full names.

        `rows` and `weight` are those of the claims, and no dimension gets a name that is `taken`.
        """
        fixed = design.fixed
        each = role.scale / np.sqrt(len(fixed.terms) + len(design.varying))

        def spread(name: str, unit: float = 1.0) -> Prior | float:
            default = Prior("HalfStudentT", nu=_DEGREES_OF_FREEDOM, sigma=each / unit)
            return priors.get(f"{name}_sd", default)

        def shrunk(label: str, own: list[int]) -> Effects:
            name, basis = coefficients_name(coordinate, label), fixed.prior_basis(own, free)
            precision = role.per_claim * weight.sum() * fixed.variances(basis)
            where, note = (bare.dim, fixed.columns), f"the size of the effect of {label}"
            return Effects(name, *where, spread(name), precision, basis, note, typical=each)

        def varying(term: Varying) -> Effects:
            name, dim = effects_name(coordinate, term), _short_label(term)
            return Effects(
                name,
                f"{dim}_level" if dim in taken else dim,
                term.labels,
                spread(name, term.scale),
                role.per_claim * _squares(term, design.rows_of(term, rows), weight),
                term.basis,
                term.meaning,
                group=term.group,
                typical=each / term.scale,
            )

        large = 2 * role.scale / fixed.scale
        bare = cls(coordinate, design, np.zeros(len(large)), (), (), {}, large)
        constants, stated, free = bare.constants.copy(), [], set(range(len(large)))
        for name, columns, prior in bare._stated_in(priors):
            free -= set(columns)
            if isinstance(prior, Prior):
                stated.append(bare._coefficients(name, columns, prior))
            else:
                constants[columns] = prior
        left = {label: sorted(free.intersection(own)) for label, own in fixed.terms.items()}
        terms = [
            term.summing_to_zero() if isinstance(term, Pooled) and not role.intercept else term
            for term in design.varying
            if spread(effects_name(coordinate, term)) != 0
        ]
        return replace(
            bare,
            constants=constants,
            stated=tuple(stated),
            shrunk=tuple(shrunk(label, own) for label, own in left.items() if own),
            varying={term: varying(term) for term in terms},
        )

    def _stated_in(self, priors: Priors) -> Iterator[tuple[str, list[int], Prior | float]]:
        """Give each column its most particular prior: its own, its term's, or the predictor's."""
        fixed = self.design.fixed
        left = set(range(self.columns))
        singles = {label: [i] for i, label in enumerate(fixed.columns)}
        for label, columns in [*singles.items(), *fixed.terms.items(), (None, sorted(left))]:
            name = coefficients_name(self.coordinate, label)
            if name in priors and (own := [column for column in columns if column in left]):
                left -= set(own)
                prior = priors[name]
                if isinstance(prior, Prior):
                    prior = _for_columns(name, prior, fixed.columns, columns, own)
                if own == columns:
                    yield name, own, prior
                    continue
                # What is left of a wider prior goes by the column, and is saved so.
                for place, column in enumerate(own):
                    single = _part(prior, [place]) if isinstance(prior, Prior) else prior
                    name = coefficients_name(self.coordinate, fixed.columns[column])
                    yield name, [column], single

    def _coefficients(self, name: str, columns: list[int], prior: Prior) -> Coefficients:
        labels = tuple(self.design.fixed.columns[column] for column in columns)
        dim = self.dim if name == self.coef else f"{name}_term"
        return Coefficients(name, dim, labels, columns, prior, self.large[columns])

    def unshrunk(self) -> Self:
        """Give the same predictor with plain coefficients, for a fit without priors."""
        columns = np.flatnonzero(self.matrix.any(axis=1)).tolist()
        name = self.coef if len(columns) == self.columns else f"{self.coef}_rest"
        wide = Prior("Normal", mu=0, sigma=self.large[columns])
        plain = (self._coefficients(name, columns, wide),) if columns else ()
        return replace(self, stated=plain, shrunk=())

    @property
    def columns(self) -> int:
        """The number of coefficients."""
        return len(self.constants)

    @property
    def coef(self) -> str:
        """The name of the coefficients."""
        return coefficients_name(self.coordinate)

    @property
    def dim(self) -> str:
        """The name of their dimension."""
        return f"{self.coordinate}_term"

    @property
    def effects(self) -> list[Effects]:
        """All that is shrunk by a spread."""
        return [*self.shrunk, *self.varying.values()]

    @property
    def prior_names(self) -> list[str]:
        """The full names under which its priors can be stated, term by term."""
        names, spreads = [self.coef] if self.columns else [], [e.sd for e in self.shrunk]
        for _, name in prior_names(self.coordinate, self.design):
            names += [name, f"{name}_sd"] if f"{name}_sd" in spreads else [name]
        return list(dict.fromkeys(names))

    @property
    def moves_nothing(self) -> bool:
        """Whether every term is fixed at 0."""
        return not (self.stated or self.effects or self.constants.any())

    def _placing(self, block: Coefficients) -> np.ndarray:
        """Give the matrix that puts some coefficients in their places among all."""
        return np.eye(self.columns)[:, block.columns]

    @property
    def matrix(self) -> np.ndarray:
        """Takes the stated coefficients and the shrunk weights, end to end, to all of them."""
        parts: list[Any] = [*map(self._placing, self.stated), *(e.basis for e in self.shrunk)]
        return np.hstack([np.empty((self.columns, 0)), *parts])

    def derived(self, values: Values, leading: tuple[int, ...]) -> dict[str, Value]:
        """Find the coefficients and the effects from the free variables, whose draws lead."""
        found = {effects.name: effects.effect(values) for effects in self.varying.values()}
        if not self.columns or any(block.name == self.coef for block in self.stated):
            return found
        parts = [values[block.name] @ self._placing(block).T for block in self.stated]
        parts += [effects.effect(values) for effects in self.shrunk]
        return {self.coef: sum(parts, np.tile(self.constants, (*leading, 1))), **found}

    def joined(self, values: Values) -> dict[str, Value]:
        """Select what the shifts need. All but the groups' effects go end to end, as `coef`."""
        groups = [e.name for term, e in self.varying.items() if isinstance(term, Pooled)]
        names = [self.coef] * bool(self.columns) + [e.name for e in self.varying.values()]
        others = [values[name] for name in names if name not in groups]
        found = {name: values[name] for name in groups}
        return found | {self.coef: xp.concatenate(*others)} if others else found

    def for_rows(self, rows: Values) -> Callable[[Values], Value]:
        """Read some rows, and give the function from the `joined` values to the rows' shifts.

        The rows lie along the last axis. One product serves all the terms but the groups, whose
        many levels are looked up.
        """
        read = {term: self.design.rows_of(term, rows) for term in self.varying}
        blocks = [self.design.centred_columns(rows)] if self.columns else []
        blocks += [term.columns(*own) for term, own in read.items() if isinstance(term, Bend)]
        matrix = np.hstack(blocks).T if blocks else None
        groups = {term: e.name for term, e in self.varying.items() if isinstance(term, Pooled)}

        def shifts(joined: Values) -> Value:
            terms = [term.apply(joined[name], *read[term]) for term, name in groups.items()]
            terms += [joined[self.coef] @ matrix] if blocks else []
            return sum(terms[1:], terms[0])

        return shifts


def _for_columns(
    name: str, prior: Prior, labels: tuple[str, ...], columns: list[int], kept: list[int]
) -> Prior:
    """Check a prior for some columns, and keep what it says of a part of them."""
    own = tuple(labels[column] for column in columns)
    prior = for_terms(name, prior, own)
    if any(np.shape(value) not in ((), (len(own),)) for value in prior.params.values()):
        raise InputError(
            "priors", f"The prior for {name!r} needs one number, or one for each of {own}."
        )
    return _part(prior, [columns.index(column) for column in kept])


def _part(prior: Prior, places: list[int]) -> Prior:
    params = {k: np.take(v, places) if np.ndim(v) else v for k, v in prior.params.items()}
    return Prior(prior.distribution, **params)


def _squares(term: Varying, rows: list[np.ndarray], weight: np.ndarray) -> np.ndarray:
    """Sum over the claims the square of what each of a term's weights adds."""
    matrix = term.matrix(*rows)
    gram = matrix.T @ (matrix * weight[:, None])
    if term.basis is not None:
        return np.sum(term.basis * (gram @ term.basis), axis=0)
    return gram.diagonal()
