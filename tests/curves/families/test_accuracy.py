"""Eight digits against the paper's definitions, out to the edges of each domain."""

from itertools import product

import numpy as np
import pytest

import pymc_bernegger as bg
from tests.curves.families.members import PARAMETRIC
from tests.curves.families.oracle import DEFINITIONS, figures, inflate, mp

POINTS = (1e-9, 1e-4, 0.3, 1 - 1e-6)
SHARES = (1e-7, 0.4, 1 - 1e-7)
Q = 0.03


def grid(**axes):
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def mbbefd_edges():
    for g in (1 + 1e-9, 1.01, 4.0, 1e3, 1e6):
        near = [1 + step for step in (0, 1e-13, -1e-13, 1e-7, -9e-4, 1.1e-3)]
        for b in (1e-12, 1e-5, 0.3, 20.0, 1e6, *near, *(x / g for x in near)):
            yield {"b": b, "g": g}
    yield from grid(a=(1e-9, 0.4, 1e9, -1 - 1e-6, -3.0, -1e9), b=(1e-12, 0.2, 1 - 1e-9))
    yield from grid(a=(-1e-9, -0.5, -1 + 1e-6), b=(1 + 1e-9, 5.0, 1e6))


def power_log_edges():
    for alpha, delta, gap in product(
        (1 + 1e-4, 1.5, 4e4, 1e6), (1 + 1e-4, 2.0, 7.0, 2e5, 1e6), (1e-7, 1.0, 1e7)
    ):
        yield {"alpha": alpha, "delta": delta, "a": (1 + gap) / (delta - 1)}


def sine_edges():
    for phi, reach, place in product((1e-3, 0.3, 1.1, np.pi / 2 - 1e-6), SHARES, SHARES):
        a = np.cos(phi) ** (1 - 2 * place)
        yield {"alpha": reach * (np.pi - phi), "beta": phi - np.pi / 2, "a": a}


def quadratic_edges():
    for rate, r in product((1e-6, 1e-2, 3.0, 1e3, 1e6), (1e-12, *SHARES)):
        yield {"alpha": -r * rate**2 / 2, "beta": -rate}


def power_exp_edges():
    for lam, delta, rate, r in product(
        (1e-4, 0.4, 1 - 1e-4), (1e-6, 0.2, 1e6), (1e-3, 3.0, 1e3), (1e-7, 0.4, 0.999)
    ):
        pull = r * rate**2 * delta / lam
        if pull > 1e12 * rate:  # beta = rate - pull would not hold the rate
            continue
        epsilon = -pull / ((1 + lam) * delta**lam)
        yield {"alpha": 1 + lam, "delta": delta, "epsilon": epsilon, "beta": rate - pull}


EDGES = {
    "mbbefd": list(mbbefd_edges()),
    "swiss_re": grid(c=(1e-9, 0.1, 1.5, 3.0, 4.073474, 4.0734742446707, 5.0, 10.0, 25.114, 40.0)),
    "power_log": list(power_log_edges()),
    "sine_log": list(sine_edges()),
    "quadratic_exp": list(quadratic_edges()),
    "power_exp": list(power_exp_edges()),
    "logistic": grid(mu=(-1.0, 0.0, 0.31, 1.5), sigma=(0.01, 0.2, 1e3, 1e6))
    + grid(mu=(-1e-3, 1e-4, 1e-3), sigma=(1e-5,)),
    "exponential": grid(lam=(1e-9, 1e-3, 2.0, 1e3, 1e9)),
    "pareto": grid(alpha=(1e-6, 0.5, 1.0, 1 + 1e-13, 3.0, 1e6), sigma=(1e-9, 0.1, 1e6)),
    "lognormal": grid(mu=(-20.0, -0.9, 0.5), sigma=(0.05, 0.6, 8.0), shift=(0.0, 1e-8, 0.1, 1e3))
    + grid(mu=(-1e3,), sigma=(30.0,), shift=(1e-4, 0.1))
    + grid(mu=(-290.0, -310.0, -1e6), sigma=(1.0, 1e2), shift=(1.0, 1e4)),
    "gamma": grid(alpha=(1e-6, 0.4, 1.0, 2.5), beta=(1e-3, 5.0, 1e4), shift=(0.0, 1e-8, 0.1, 1e2))
    + grid(alpha=(300.5,), beta=(250.0, 1e3, 1e4), shift=(0.0, 0.1, 3.0))
    + grid(alpha=(0.4, 30.5), beta=(0.1, 5.0), shift=(2e3, 3e3, 1e9, 1e17)),
}


def exact(name, params):
    params = {key: mp.mpf(value) for key, value in params.items()}
    q = params.pop("q", None)
    law = DEFINITIONS[name](**params)
    return figures(law if q is None else inflate(law, q), POINTS)


def rounding(name, params, expected):
    """How far the true figures move when each parameter moves by two units in its last place."""
    moved = [
        exact(name, params | {k: mp.mpf(v) * (1 + mp.mpf(2) ** -51)}) for k, v in params.items()
    ]
    return {key: sum(abs(other[key] - value) for other in moved) for key, value in expected.items()}


def test_every_family_has_a_definition_and_edges():
    assert set(DEFINITIONS) == set(EDGES) == set(PARAMETRIC)


@pytest.mark.parametrize("options", [{}, {"q": Q}], ids=["standard", "inflated"])
@pytest.mark.parametrize("name", PARAMETRIC)
def test_eight_digits(name, options):
    faults = []
    for own in EDGES[name]:
        params = own | options
        curve = bg.FAMILIES[name].curve(**params)
        found = {"log mass": curve.logp(1.0), "mean": curve.mean()}
        for z, logp, share in zip(POINTS, curve.logp(POINTS), curve.exposure(POINTS), strict=True):
            found |= {f"logp({z})": logp, f"G({z})": share}
        expected = exact(name, params)
        errors = {key: abs(found[key] - value) for key, value in expected.items()}
        off = [key for key, value in expected.items() if not errors[key] <= 1e-8 * abs(value)]
        if off:
            allowed = rounding(name, params, expected)
            faults += [
                f"{params} {key}: {found[key]!r}, not {mp.nstr(expected[key], 17)}"
                for key in off
                if not errors[key] <= allowed[key]
            ]
    assert not faults, "\n".join(faults)
