"""The log-likelihood as a compiled function of the unconstrained vector.

Only a family's formula for one row is compiled, with the family's scalars shared by all the rows.
A formula's predictors are linear in the vector, and are held as data. So other claims, formulas and
priors need no new compilation.

Most covariates take few values. So each term of a predictor is evaluated in a short table, with a
row for each value. The shortest are added up into one, with a row for each combination of their
values, and a claim only adds up its entries of those that are left.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_bernegger.curves.compiling.kernel import InputCounts, compile_kernel
from pymc_bernegger.curves.compiling.program import Affine, Places, Program
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.inference.compression import Measure, run_starts
from pymc_bernegger.modelling.inference.likelihood import INTEGRANDS, Likelihood
from pymc_bernegger.modelling.inference.variables import Variables, scalar_values, shape_key
from pymc_bernegger.modelling.specification.predictor import Predictor
from pymc_bernegger.modelling.specification.regression import Arrays
from pymc_bernegger.modelling.specification.unknowns import SPAN, Unknowns

# Two tables are added up if the result has this many times fewer rows than the claims. Each of its
# rows takes two look-ups, and saves one for each of its claims.
_SHORT_TABLE = 3


def _row(
    term: str,
    unknowns: Unknowns,
    moved: tuple[str, ...],
    shared: list[Value],
    own: list[Value],
    data: list[Value],
) -> Value:
    """Give one row's part of a sum.

    `own` starts with the shifts of the `moved` coordinates, and `data` with the row's point. Any
    further values in them are a shortcut's.
    """
    if shortcut := unknowns.chart.shortcut:
        build = partial(shortcut.build, own[len(moved) :], data[1:])
        chart = replace(unknowns.chart, build=build, typical_span=None)
        unknowns = replace(unknowns, chart=chart, smooths=())
    law = unknowns.law(scalar_values(unknowns, shared), dict(zip(moved, own, strict=False)))
    return INTEGRANDS[term](law, data[0])


class _TermTable(NamedTuple):
    """The places of a table's values, and each claim's row of it."""

    places: Places
    row: np.ndarray


def _distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the first of each set of equal rows, in their sorted order, and each row's set."""
    order = np.lexsort(columns[::-1])
    starts, row = run_starts(*(column[order] for column in columns)), np.empty_like(order)
    row[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(order)))
    return order[starts], row


def _term_tables(
    program: Program, predictor: Predictor, places: Mapping[str, Places], rows: Arrays
) -> Iterator[_TermTable]:
    design = predictor.design
    matrix = design.centred_columns(rows) if predictor.columns else np.empty(0)
    for columns in design.fixed.terms.values():
        first, row = _distinct(*matrix[:, columns].T)
        own = Affine(matrix[first][:, columns], places[predictor.coef][columns])
        yield _TermTable(program.store(own), row)
    for varying, effects in predictor.varying.items():
        first, row = _distinct(*(arrays := design.rows_of(varying, rows)))
        own = Affine(varying.matrix(*(x[first] for x in arrays)), places[effects.name])
        yield _TermTable(program.store(own), row)


def _shifts(
    program: Program, predictor: Predictor, places: Mapping[str, Places], rows: Arrays
) -> Affine:
    """Give a predictor for some rows, from the places of its coefficients and effects."""
    tables: list[_TermTable] = []
    for table in sorted(
        _term_tables(program, predictor, places, rows), key=lambda t: len(t.places)
    ):
        for place, other in enumerate(tables):
            row, pairs = pd.factorize(other.row * len(table.places) + table.row)
            if len(pairs) <= max(len(table.places), len(row) // _SHORT_TABLE):
                of_other, own = np.divmod(pairs, len(table.places))
                both = Affine.sum_of([other.places[of_other], table.places[own]])
                tables[place] = _TermTable(program.store(both), row)
                break
        else:
            tables.append(table)
    return Affine.sum_of([table.places[table.row] for table in tables])


def _outputs(program: Program, variables: Variables, values: Places) -> dict[str, Places]:
    """Compute each predictor's coefficients and effects, as `Regression.derived` does."""
    places = {}
    for predictor in variables.spec.regression.predictors:
        names = [block.name for block in predictor.stated] + [e.name for e in predictor.shrunk]
        source = np.concatenate([values[:0], *(values[variables.entries[name]] for name in names)])
        coefficients = Affine(predictor.matrix, source, predictor.constants)
        places[predictor.coef] = program.store(coefficients)
        for effects in predictor.varying.values():
            weights, basis = values[variables.entries[effects.name]], effects.basis
            places[effects.name] = (
                weights if basis is None else program.store(Affine(basis, weights))
            )
    return places


class CompiledLikelihood:
    """The log-likelihood and its gradient.

    Attributes
    ----------
    variables, likelihood
        The layout of the vector, and the sums that are computed.
    program
        Their total, as a function of the vector.
    """

    def __init__(self, variables: Variables, likelihood: Likelihood) -> None:
        self.variables, self.likelihood = variables, likelihood
        self.program = program = Program(variables.size, likelihood.offset)
        spec, values = variables.spec, program.inputs.copy()
        for block in variables.coefficients:
            values[block.entries] = block.constrained(program, program.inputs)
        unknowns, predictors = spec.unknowns, spec.regression.predictors
        moved = tuple(predictor.coordinate for predictor in predictors)
        outputs = _outputs(program, variables, values)

        terms, inputs_of = {k: self._in_order(v) for k, v in likelihood.terms().items()}, None
        if shortcut := unknowns.chart.shortcut:
            smooths = {
                s.name: Affine(s.basis, values[variables.entries[s.name]]) for s in unknowns.smooths
            }
            spans = spec.regression.patterns.get(SPAN)
            inputs_of = shortcut.prepare(program, smooths, spans, exact=likelihood.exact)
        for term, points in terms.items():
            rows = {k: column[points.pattern] for k, column in spec.regression.patterns.items()}
            own = [_shifts(program, predictor, outputs, rows) for predictor in predictors]
            data = [points.x]
            if inputs_of:
                more_own, more_data = inputs_of(
                    points.x, self._spans(points), spec.options["inflated"]
                )
                own, data = own + more_own, data + more_data
            formula = partial(_row, term, unknowns, moved)
            sizes = InputCounts(variables.scalars, len(own), len(data))
            kernel = compile_kernel((shape_key(unknowns), term, moved), formula, sizes)
            program.add_sum(kernel, own, data, points.weight, program.inputs[: variables.scalars])

    def __call__(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate at one vector."""
        return self.program(free)

    def _spans(self, points: Measure) -> np.ndarray | None:
        spans = self.variables.spec.regression.patterns.get(SPAN)
        return None if spans is None else spans[points.pattern]

    def _in_order(self, points: Measure) -> Measure:
        """Sort points so that those which read the same values lie together, which is faster."""
        chart = self.variables.spec.unknowns.chart
        if not chart.shortcut:
            return points.take(np.argsort(points.pattern, kind="stable"))
        return points.take(np.argsort(chart.axis(points.x, self._spans(points)), kind="stable"))
