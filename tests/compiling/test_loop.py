import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

from pymc_bernegger.compiling.loop import compile_total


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
    total = compile_total(name, lambda _, own, data: own[0] * function(data[0]), (0, 1, 1))
    found, ones = np.empty((1, len(x))), np.ones((1, len(x)))
    total.evaluate(np.empty(0), ones, x[None], ones[0], np.empty(0), found)
    with np.errstate(all="ignore"):
        assert_allclose(found[0], getattr(np, name)(x), rtol=5e-16, atol=1e-323)


@pytest.mark.parametrize(
    "square",
    [lambda x: x * x, lambda x: pt.stack([x, x]).prod(), lambda x: pt.sinh(pt.arcsinh(x * x))],
    ids=["plain", "through an array", "other functions"],
)
def test_any_formula_compiles(square):
    total = compile_total(square, lambda a, b, c: square(a[0] * b[0]) * c[0], (1, 1, 1))
    own, data, weight = np.array([[1.0, 2]]), np.array([[5.0, 7]]), np.array([1.0, 10])
    by_shared, by_own = np.ones(1), np.empty((1, 2))
    found = total.evaluate(np.array([3.0]), own, data, weight, by_shared, by_own)
    assert_allclose([found, *by_shared, *by_own[0]], [9 * 285, 1 + 6 * 285, 90, 2520])


def test_a_branch_that_is_not_taken_spoils_no_gradient():
    def formula(shared, own, data):
        return pt.switch(data[0] > 0, pt.sqrt(shared[0] * data[0]), shared[0])

    slope, data = np.zeros(1), np.array([[-1.0, 4]])
    total = compile_total(formula, formula, (1, 0, 1))
    assert (
        total.evaluate(np.ones(1), np.empty((0, 2)), data, np.ones(2), slope, np.empty((0, 2))) == 3
    )
    assert slope == [2]
