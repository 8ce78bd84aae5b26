import mpmath
import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import special

from pymc_bernegger.curves.compiling.kernel import InputCounts, compile_kernel
from pymc_bernegger.curves.compiling.program import Affine, Program
from pymc_bernegger.curves.tails import log_gamma_tail


def summed(key, formula, shared, own, data, weight=None):
    """Give a formula's sum over the rows, and its gradient in the shared and own values."""
    program = Program(len(shared) + len(own))
    rows = [Affine.copy_of(program.inputs[len(shared) :])] if len(own) else []
    kernel = compile_kernel(key, formula, InputCounts(len(shared), len(rows), 1))
    weight = np.ones(len(data)) if weight is None else np.array(weight)
    program.add_sum(kernel, rows, [np.array(data)], weight, program.inputs[: len(shared)])
    return program(np.r_[shared, own])


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_the_elementary_functions_are_the_c_librarys(name):
    rng = np.random.default_rng(1)
    sizes = np.r_[
        10 ** rng.uniform(-323, 308, 20_000), rng.uniform(0, 760, 20_000), rng.uniform(0, 3, 20_000)
    ]
    x = np.r_[
        sizes, -sizes, 1 + 1e-9 * rng.normal(size=99), 0, 1, -1, 709.78, np.inf, -np.inf, np.nan
    ]
    function = getattr(pt, name)
    _, found = summed(name, lambda _, own, data: own[0] * function(data[0]), [], np.ones(len(x)), x)
    with np.errstate(all="ignore"):
        assert_allclose(found, getattr(np, name)(x), rtol=5e-16, atol=1e-323)


@pytest.mark.parametrize(
    ("name", "rtol", "atol"),
    [("erfc", 1e-13, 2e-308), ("erfcx", 1e-13, 2e-308), ("erf", 1e-15, 0), ("psi", 1e-11, 1e-13)],
)
def test_the_special_functions_are_scipy_s(name, rtol, atol):
    """SciPy's erfc gives 0 for a subnormal result, and the digamma has a root."""
    rng = np.random.default_rng(1)
    x = np.r_[10 ** rng.uniform(-300, 300, 2000), rng.uniform(0, 30, 5000), np.inf, np.nan]
    x = np.r_[x, -np.arange(0.25, 30, 0.5)]  # clear of the digamma's poles
    function = getattr(pt, name)
    _, found = summed(name, lambda _, own, data: own[0] * function(data[0]), [], np.ones(len(x)), x)
    assert_allclose(found, getattr(special, name)(x), rtol=rtol, atol=atol)


@pytest.mark.parametrize("rows", [1024, 1025, 5000])
def test_a_sum_of_several_blocks_has_each_rows_own_design_offset_and_weight(rows):
    rng = np.random.default_rng(1)
    design, (offset, data, weight) = rng.normal(size=(rows, 3)), rng.normal(size=(3, rows))
    offset[:1024] = 0  # a block without offsets shares its zeros
    kernel = compile_kernel(
        "scaled sine",
        lambda shared, own, data: shared[0] * data[0] * pt.sin(own[0]),
        InputCounts(1, 1, 1),
    )
    program, at = Program(4), rng.normal(size=4)
    own = Affine(design, program.inputs[1:], offset)
    program.add_sum(kernel, [own], [data], weight, program.inputs[:1])
    value, slopes = program(at)
    angle = design @ at[1:] + offset
    total = (weight * data) @ np.sin(angle)
    assert value == pytest.approx(at[0] * total, rel=1e-12)
    assert_allclose(slopes, [total, *at[0] * (weight * data * np.cos(angle)) @ design], rtol=1e-11)


def test_the_gamma_tail_and_its_slopes_are_mpmath_s():
    kernel = compile_kernel(
        "gamma tail", lambda _, own, __: log_gamma_tail(*own), InputCounts(own=2, data=1)
    )
    program = Program(2)
    program.add_sum(kernel, [Affine.copy_of(program.inputs[[i]]) for i in (0, 1)], [np.zeros(1)])

    def exact(shape, x):
        return mpmath.log(mpmath.gammainc(shape, x, regularized=True))

    for shape in (1e-4, 0.3, 1.0, 3.0, 40.5, 5000.5):
        for x in (1e-6, 0.9 * shape, shape + 1.99, shape + 2.01, 3 * shape + 30, 1e5):
            value, slopes = program(np.array([shape, x]))
            with mpmath.workdps(40):
                by = [mpmath.diff(exact, (shape, x), order, h=1e-15) for order in ((1, 0), (0, 1))]
                expected = np.array([exact(shape, x), *by], dtype=float)
            assert_allclose([value, *slopes], expected, rtol=1e-9, atol=1e-20)


@pytest.mark.parametrize(
    "square",
    [lambda x: x * x, lambda x: pt.stack([x, x]).prod(), lambda x: pt.sinh(pt.arcsinh(x * x))],
    ids=["plain", "through an array", "other functions"],
)
def test_any_formula_compiles(square):
    def formula(shared, own, data):
        return square(shared[0] * own[0]) * data[0]

    total, gradient = summed(square, formula, [3], [1, 2], data=[5, 7], weight=[1, 10])
    assert_allclose([total, *gradient], [9 * 285, 6 * 285, 90, 2520])


def test_a_branch_that_is_not_taken_spoils_no_gradient():
    def formula(shared, own, data):
        return pt.switch(data[0] > 0, pt.sqrt(shared[0] * data[0]), shared[0])

    total, slope = summed(formula, formula, [1], [], data=[-1, 4])
    assert (total, *slope) == (3, 2)


def test_a_program_s_gradient_passes_through_every_kind_of_step():
    rng = np.random.default_rng(2)
    first, second = rng.normal(size=(6, 3)), rng.normal(size=(4, 6)) * (rng.random((4, 6)) < 0.6)
    inner = Program(6, constant=1.5)
    exp = compile_kernel(
        "exp by row", lambda _, own, __: pt.exp(own[0]), InputCounts(own=1), by_row=True
    )
    table = inner.map_rows(exp, [Affine.copy_of(inner.inputs)])
    inner.accumulate(table.reshape(2, 3))
    sine = compile_kernel("sine", lambda _, own, __: pt.sin(own[0]), InputCounts(own=1))
    inner.add_sum(sine, [Affine(second, table, 0.5)], weight=np.arange(4))
    program = inner.fed_by(3)
    program.store(Affine(first, program.inputs, 0.1), into=inner.inputs)

    def plain(x):
        table = np.exp(0.1 + first @ x).reshape(2, 3).cumsum(axis=1).ravel()
        return 1.5 + np.arange(4) @ np.sin(0.5 + second @ table)

    x = rng.normal(size=3)
    complex_steps = [plain(x + 1e-30j * step).imag / 1e-30 for step in np.eye(3)]
    total, gradient = program(x)
    assert_allclose([total, *gradient], [plain(x), *complex_steps], rtol=1e-12)
