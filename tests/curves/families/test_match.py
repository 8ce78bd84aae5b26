import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import pymc_bernegger as bg


@pytest.mark.parametrize(
    ("mean", "mass"), [(0.09, 0.03), (0.0305, 0.03), (0.98, 0.01), (1e-4, 1e-7)]
)
def test_the_curve_has_the_mean_and_the_mass(mean, mass):
    curve = bg.MBBEFD.match(mean=mean, point_mass=mass)
    area = integrate.quad(curve.sf, 0, 1, points=np.geomspace(1e-8, 0.9, 20), limit=200, epsabs=0)
    assert_allclose([area[0], curve.point_mass()], [mean, mass], rtol=1e-7)


def test_the_special_cases_and_arrays():
    # The means at b = 1 and at bg = 1, by hand; then a curve of total losses.
    curve = bg.MBBEFD.match(mean=[np.log(7) / 6, 0.75 / np.log(4), 1], point_mass=[1 / 7, 0.25, 1])
    assert_allclose([curve.params["b"], curve.params["g"]], [[1, 0.25, 1], [7, 4, 1]])


@pytest.mark.parametrize("mean", [0.02, 0.03, 1, 9, np.nan])
def test_a_pair_that_no_curve_has_gets_a_range_that_works(mean):
    with pytest.raises(ValueError, match="above the point mass and below 1") as caught:
        bg.MBBEFD.match(mean=mean, point_mass=0.03)
    ends = np.array(re.search(r"from (\S+) to (\S+),", str(caught.value)).groups(), dtype=float)
    inside = ends * [1 + 1e-5, 1 - 1e-5]
    assert_allclose(bg.MBBEFD.match(mean=inside, point_mass=0.03).mean(), inside)
    assert_allclose(ends, [0.03, 1], rtol=0.01)


def test_bad_arguments():
    with pytest.raises(ValueError, match="0 < point_mass <= 1"):
        bg.MBBEFD.match(mean=0.1, point_mass=0)
    mean = pd.Series({"a": 0.2, "b": 0.3})
    with pytest.raises(ValueError, match="labels"):
        bg.MBBEFD.match(mean=mean, point_mass=mean[::-1] / 2)
