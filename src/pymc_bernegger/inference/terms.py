"""The compiled likelihood, as a function of the unconstrained vector.

Only a family's formula for one row is compiled. The predictors and their chain rule are matrix
products, so other claims, formulas and priors need nothing new.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from pymc_bernegger.compiling.loop import compile_total
from pymc_bernegger.curves.xp import Value
from pymc_bernegger.inference.compression import Measure
from pymc_bernegger.inference.likelihood import INTEGRANDS, Likelihood
from pymc_bernegger.inference.variables import Variables, scalar_values, shape_key
from pymc_bernegger.specification.unknowns import SPAN, Unknowns

_DENSE_COLUMNS = 48


def _row(
    term: str,
    unknowns: Unknowns,
    moved: tuple[str, ...],
    shared: list[Value],
    own: list[Value],
    data: list[Value],
) -> Value:
    """Give a row's term; `own` holds its shifts, then the inputs of any shortcut."""
    if shortcut := unknowns.chart.shortcut:
        build = partial(shortcut.build, own[len(moved) :])
        chart = replace(unknowns.chart, build=build, typical_span=None)
        unknowns = replace(unknowns, chart=chart, smooths=())
    law = unknowns.law(scalar_values(unknowns, shared), dict(zip(moved, own, strict=False)))
    return INTEGRANDS[term](law, data[0])


def _design(variables: Variables, pattern: np.ndarray) -> sparse.csr_array | np.ndarray:
    """Make the matrix from the vector to each predictor's shifts, end to end."""
    regression, blocks = variables.spec.regression, []
    for predictor in regression.predictors:
        columns, values = [], []
        if predictor.columns:
            entries = variables.entries[predictor.coef]
            values.append(regression.patterns[predictor.coef][pattern])
            columns.append(np.broadcast_to(np.arange(entries.start, entries.stop), values[0].shape))
        for group in predictor.groups.values():
            columns.append(
                variables.entries[group.name].start + regression.patterns[group.name][pattern, None]
            )
            values.append(np.ones((len(pattern), 1)))
        column, value = np.hstack(columns), np.hstack(values)
        parts = value.ravel(), column.ravel(), np.arange(0, value.size + 1, value.shape[1])
        blocks.append(sparse.csr_array(parts, (len(pattern), variables.size)))
    matrix = sparse.vstack(blocks, format="csr")
    dense = variables.size <= _DENSE_COLUMNS or matrix.nnz > np.prod(matrix.shape) / 4
    return matrix.toarray(order="F") if dense else matrix


class _Term:
    """One of the likelihood's sums."""

    def __init__(self, variables: Variables, term: str, measure: Measure, exact: bool) -> None:
        spec, unknowns = variables.spec, variables.spec.unknowns
        moved = tuple(predictor.coordinate for predictor in spec.regression.predictors)
        self.scalars, self.shifts = variables.scalars, len(moved)
        self.x, self.weight = np.array(measure.x[None]), np.array(measure.weight)
        self.design = _design(variables, measure.pattern) if moved else None
        self.transposed = None if self.design is None else self.design.T
        self.table, inputs = None, 0
        if shortcut := unknowns.chart.shortcut:
            spans = spec.regression.patterns.get(SPAN)
            span = None if spans is None else spans[measure.pattern]
            self.table = shortcut.table(measure.x, span, top=spec.options["inflated"], exact=exact)
            inputs, entries = shortcut.inputs, [variables.entries[s.name] for s in unknowns.smooths]
            self.smooths = slice(entries[0].start, entries[-1].stop)
            self.basis = block_diag(*(smooth.basis for smooth in unknowns.smooths))
        self.shape = self.shifts + inputs, len(self.weight)
        formula, sizes = partial(_row, term, unknowns, moved), (self.scalars, self.shape[0], 1)
        self.total = compile_total((shape_key(unknowns), term, moved), formula, sizes)

    def add(self, vector: np.ndarray, gradient: np.ndarray) -> float:
        """Return the sum, and add its gradient."""
        own, by_own, shifts = np.empty(self.shape), np.empty(self.shape), self.shifts
        if self.design is not None:
            own[:shifts] = (self.design @ vector).reshape(shifts, -1)
        if self.table is not None:
            own[shifts:], pullback = self.table(self.basis @ vector[self.smooths])
        scalars = vector[: self.scalars], gradient[: self.scalars]
        total = self.total.evaluate(scalars[0], own, self.x, self.weight, scalars[1], by_own)
        if self.transposed is not None:
            gradient += self.transposed @ by_own[:shifts].ravel()
        if self.table is not None:
            gradient[self.smooths] += pullback(by_own[shifts:]) @ self.basis
        return total


class Terms:
    """The log-likelihood and its gradient."""

    def __init__(self, variables: Variables, likelihood: Likelihood) -> None:
        self.variables, self.nodes, self._offset = variables, likelihood.nodes, likelihood.offset
        self._bounded = [block for block in variables.coefficients if block.within.free_name]
        self._terms = [
            _Term(variables, term, measure, likelihood.exact)
            for term, measure in likelihood.terms().items()
        ]

    def __call__(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        """Evaluate at one vector."""
        total, gradient, slopes = self._offset, np.zeros(len(free)), []
        vector = free.copy() if self._bounded else free
        for block in self._bounded:
            vector[block.entries], slope = block.value_and_slope(free)
            slopes.append((block.entries, slope))
        for term in self._terms:
            total += term.add(vector, gradient)
        for entries, slope in slopes:
            gradient[entries] *= slope
        return total, gradient

    @property
    def slow_operations(self) -> list[str]:
        """The operations, in the family or in a prior, that the fast loop could not take."""
        variables = self.variables
        blocks = [*variables.coefficients, *variables.spreads.values()]
        totals = [variables.scalar_prior, *(block.total for block in blocks)]
        totals += [term.total for term in self._terms]
        return sorted({total.slow_operation for total in totals if total.slow_operation})
