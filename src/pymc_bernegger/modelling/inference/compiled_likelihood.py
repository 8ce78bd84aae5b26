"""The log-likelihood as a compiled function of the unconstrained vector.

Only a family's formula for one row is compiled, with the family's scalars shared by all the rows.
A formula's predictors are linear in the vector, so they reach each row through a design matrix. So
other claims, formulas and priors need no new compilation.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from pymc_bernegger.curves.compiling.kernel import InputCounts, compile_kernel
from pymc_bernegger.curves.compiling.program import Affine, Places, Program
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.modelling.inference.compression import Measure
from pymc_bernegger.modelling.inference.likelihood import INTEGRANDS, Likelihood
from pymc_bernegger.modelling.inference.variables import Variables, scalar_values, shape_key
from pymc_bernegger.modelling.specification.regression import Predictor
from pymc_bernegger.modelling.specification.unknowns import SPAN, Unknowns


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


def _shifts(
    variables: Variables, predictor: Predictor, values: Places, pattern: np.ndarray
) -> Affine:
    """Give a predictor for each of some covariate patterns, from the places of the variables."""
    covariates, blocks = variables.spec.regression.patterns, {}
    if predictor.columns:
        blocks[predictor.coef] = sparse.csc_array(covariates[predictor.coef][pattern])
    for group in predictor.groups.values():
        ones = np.arange(len(pattern)), covariates[group.name][pattern]
        blocks[group.name] = sparse.csc_array(
            (np.ones(len(pattern)), ones), (len(pattern), group.size)
        )
    source = np.concatenate([values[variables.entries[name]] for name in blocks])
    return Affine(sparse.hstack(list(blocks.values())), source)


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

        terms, inputs_of = {k: self._in_order(v) for k, v in likelihood.terms().items()}, None
        if shortcut := unknowns.chart.shortcut:
            smooths = {
                s.name: Affine(s.basis, values[variables.entries[s.name]]) for s in unknowns.smooths
            }
            spans = spec.regression.patterns.get(SPAN)
            inputs_of = shortcut.prepare(program, smooths, spans, exact=likelihood.exact)
        for term, points in terms.items():
            own = [_shifts(variables, p, values, points.pattern) for p in predictors]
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
