"""The distributions in a user's own PyMC model."""

from functools import partial

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymc.distributions.custom import CustomSymbolicDistRV
from pymc.logprob.utils import ParameterValueError

import pymc_bernegger as bg
from tests.curves.families.members import LogLink, evaluate, interpreted

Z = np.array([0.0, 0.05, 0.3, 0.9, 1.0])


@pytest.fixture(autouse=True)
def _no_compiler():
    with interpreted():
        yield


def test_vector_parameters_dims_and_data():
    with pm.Model(coords={"risk": list("abcde")}) as model:
        size = pm.Data("size", np.arange(1.0, 6), dims="risk")
        lower = pm.Data("lower", [0, 0, 0.1, 0.2, 0.3], dims="risk")
        c = pm.Normal("c", 1, 0.01)
        z = bg.SwissRe("z", c=c * size, lower=lower, observed=pm.Data("y", Z), dims="risk")
        logp = model.compile_logp([z], sum=False)
        prior = pm.sample_prior_predictive(50, random_seed=1)
    assert isinstance(z.owner.op, CustomSymbolicDistRV)
    curve = bg.SwissRe.curve(c=size.get_value(), lower=lower.get_value())
    assert_allclose(logp({"c": 1.0})[0], curve.logp(Z))
    assert prior.prior_predictive["z"].dims == ("chain", "draw", "risk")
    assert (prior.prior_predictive["z"] >= lower.get_value()).all()

    with model:
        new = {"size": [1.0, 3.0], "lower": [0.0, 0.5], "y": [0.2, 0.7]}
        pm.set_data(new, coords={"risk": ["x", "y"]})
        posterior = prior.prior.to_dataset().isel(draw=np.arange(1000) % 50)
        posterior = posterior.assign_coords(draw=range(1000))
        found = pm.sample_posterior_predictive(posterior, random_seed=1, progressbar=False)
    curve = bg.SwissRe.curve(c=new["size"], lower=new["lower"])
    assert_allclose(logp({"c": 1.0})[0], curve.logp(new["y"]))
    means = found.posterior_predictive["z"].mean(["chain", "draw"]).sel(risk=["x", "y"])
    assert (np.abs(means - curve.mean()) < 4 * np.sqrt(curve.var() / 1000)).all()


@pytest.mark.parametrize("shape", [None, (3, 40)])
def test_rows_do_not_share_a_draw(shape):
    z = pm.draw(bg.Exponential.dist(lam=np.full(40, 50.0), shape=shape), random_seed=1)
    assert z.shape == (shape or (40,))
    assert len(np.unique(z)) == z.size


def test_a_draw_at_the_limit_equals_it():
    upper = np.linspace(0.01, 0.02, 200)
    z = pm.draw(bg.SwissRe.dist(c=1e-9, lower=0.003, upper=upper), random_seed=1)
    assert_array_equal(z, upper)


def test_logccdf_keeps_the_tail_and_logcdf_the_head():
    dist = bg.Exponential.dist(lam=5000)
    assert_allclose(evaluate(pm.logccdf(dist, [0.5, 1])), [-2500, -np.inf])
    assert_allclose(evaluate(pm.logcdf(dist, [1e-30, 1])), [np.log(5e-27), 0])


def test_a_value_outside_the_support_spoils_only_itself():
    c, z = pt.dscalar(), np.array([-1, 0.3, 2, np.inf, 1])
    logp = pm.logp(bg.SwissRe.dist(c=c), z)
    found, gradient = evaluate([logp, pt.grad(logp[1] + logp[4], c)], {c: 3})
    assert_allclose(found, [-np.inf, -1.718840, -np.inf, -np.inf, -3.42], atol=1e-6)
    difference = np.diff(bg.SwissRe.curve(c=[[2.9999], [3.0001]]).logp([0.3, 1]).sum(axis=1))
    assert_allclose(gradient, difference / 2e-4, rtol=1e-6)


def test_the_gradient_is_right_through_the_mbbefd_s_special_cases():
    near = 1 + np.array([0, 1e-13, -1e-13, 1e-7, 1e-3, -2e-3])
    at, z = np.r_[near, near / 4], np.array([0, 0.3, 1])
    b, g = pt.dvector(), pt.dvector()
    logp = pm.logp(bg.MBBEFD.dist(b=b, g=g, q=0.1), z[:, None]).sum()
    found = evaluate(pt.grad(logp, [b, g]), {b: at, g: np.full(12, 4.0)})

    def total(b, g):
        return bg.MBBEFD.curve(b=b, g=g, q=0.1).logp(z[:, None]).sum(axis=0)

    h = 1e-5
    differences = [total(at + h, 4) - total(at - h, 4), total(at, 4 + h) - total(at, 4 - h)]
    assert_allclose(found, np.array(differences) / (2 * h), rtol=1e-6)


@pytest.mark.parametrize(
    ("family", "fixed", "key", "value"),
    [
        (bg.SwissRe, {}, "c", (np.sqrt(1 + 4 * 3.1 / 0.15) - 1) / 2),  # b = 1
        (bg.MBBEFD, {"b": 0.2}, "a", -3.0),
        (bg.Gamma, {"beta": 5, "shift": 0}, "alpha", 0.4),
        (bg.Gamma, {"alpha": 2, "shift": 0, "q": 0.1}, "beta", 5000.0),
        (bg.LogNormal, {"mu": -9, "shift": 0}, "sigma", 0.1),
        (bg.LogNormal, {"sigma": 1, "shift": 0, "lower": [0, 0, 0.1]}, "mu", -1.0),
        (bg.LogNormal, {"sigma": 1e3, "shift": 1}, "mu", -1e7),
        (bg.Gamma, {"alpha": 3, "shift": 1e15, "q": 0.1}, "beta", 5.0),
        (bg.Logistic, {"mu": 0.3, "q": 0.1}, "sigma", 1e-4),
        (bg.PowerLog, {"alpha": 4e4, "a": 0.4, "q": 0.1}, "delta", 1e8),
        (bg.Exponential, {"q": 0.1}, "lam", 5000.0),
    ],
)
def test_an_unused_branch_leaves_the_gradient_alone(family, fixed, key, value):
    x, z = pt.dscalar(), np.array([0, 0.2, 1])
    logp = pm.logp(family.dist(**fixed, **{key: x}, q0=0.1), z).sum()
    moved = family.curve(**fixed, **{key: value * np.c_[[1 - 1e-6, 1 + 1e-6]]}, q0=0.1)
    difference = np.diff(moved.logp(z).sum(axis=1)) / (2e-6 * value)
    assert_allclose(evaluate(pt.grad(logp, x), {x: value}), difference, rtol=1e-6)


def test_a_solved_quantile_has_a_gradient():
    beta = pt.dscalar()
    quantile = pm.icdf(bg.QuadraticExp.dist(alpha=-2, beta=beta), [0.3, 0.9999]).sum()
    difference = np.diff(bg.QuadraticExp.curve(alpha=-2, beta=[-3.0001, -2.9999]).ppf(0.3))
    assert_allclose(evaluate(pt.grad(quantile, beta), {beta: -3}), difference / 2e-4, rtol=1e-6)


def test_a_tensor_outside_the_domain():
    g = pt.dscalar()
    dist = bg.MBBEFD.dist(b=0.5, g=g)
    with pytest.raises(ParameterValueError, match="MBBEFD needs g >= 1"):
        evaluate(pm.logp(dist, 0.3), {g: 0.5})
    assert pm.compile([g], pm.logp(dist, 0.3), mode="FAST_COMPILE")(0.5) == -np.inf
    with pytest.raises(ValueError, match="MBBEFD needs g >= 1"):
        pm.compile([g], dist, random_seed=1)(0.5)


@pytest.mark.parametrize("q0", [None, 0.2])
def test_truncated(q0):
    curve, lower = bg.SwissRe.curve(c=3, q0=q0), np.array([0, 0, 0.1, 0.1, 0.1])
    below = np.where(lower > 0, curve.cdf(lower), 0)
    for upper, kept in [(None, 1), (1, 1), (0.5, curve.cdf(0.5))]:
        dist = pm.Truncated.dist(bg.SwissRe.dist(c=3, q0=q0), lower=lower, upper=upper)
        expected = np.where((upper or 1) >= Z, curve.logp(Z) - np.log(kept - below), -np.inf)
        assert_allclose(evaluate(pm.logp(dist, Z)), expected)
    dist = pm.Truncated.dist(bg.SwissRe.dist(c=3, q0=q0), upper=0.5)
    assert_allclose(evaluate(pm.logp(dist, Z[:3])), curve.logp(Z[:3]) - np.log(curve.cdf(0.5)))


def test_truncated_draws():
    n = 2000
    with pm.Model():
        far = pm.Truncated("far", bg.Exponential.dist(lam=500), lower=0.5, observed=np.ones(n))
        both = pm.Truncated("both", bg.Exponential.dist(lam=2, q0=0.3), 0, 0.5, shape=n)
    sized = pm.Truncated.dist(bg.Exponential.dist(lam=50, shape=(7, 2)), lower=[0.1, 0.2])
    far, both, sized = pm.draw([far, both, sized], random_seed=1)
    assert abs((far - 0.5).mean() * 500 - 1) < 4 / np.sqrt(n)
    assert both.max() < 0.5
    assert abs((both == 0).mean() - 0.3 / (1 - 0.7 * np.exp(-1))) < 2 / np.sqrt(n)
    assert len(np.unique(sized)) == 14
    assert (sized > [0.1, 0.2]).all()


def test_censored_counts_the_mass_at_the_top():
    upper, z = np.array([1, 1, 0.8, 0.8, 2]), np.array([1, 0.3, 0.8, 0.9, 1])
    with pm.Model() as model:
        c = pm.Flat("c")
        pm.Censored("z", bg.SwissRe.dist(c=c), upper=upper, observed=z)
    logp = model.compile_logp(model["z"], sum=False)({"c": 3.0})[0]
    assert_allclose(logp, bg.SwissRe.curve(c=3, upper=np.minimum(upper, 1)).logp(z))

    dist = pm.Censored.dist(bg.SwissRe.dist(c=3, upper=0.8), lower=0.1, upper=0.8)
    curve = bg.SwissRe.curve(c=3, upper=0.8)
    expected = [-np.inf, np.log(curve.cdf(0.1)), *curve.logp([0.3, 0.8])]
    assert_allclose(evaluate(pm.logp(dist, np.array([0, 0.1, 0.3, 0.8]))), expected)


def test_censored_around_truncated_is_lower_and_upper():
    dist = pm.Truncated.dist(bg.SwissRe.dist(c=3), lower=0.1)
    dist = pm.Censored.dist(dist, upper=np.array([0.8, 0.8, 1]))
    logp = evaluate(pm.logp(dist, np.array([0.3, 0.8, 1])))
    assert_allclose(logp, [0.065401, -1.521918, -1.635759], atol=1e-6)


def test_censoring_of_other_distributions_is_pymc_s():
    dist = pm.Censored.dist(pm.Exponential.dist(2.0), upper=1.0)
    assert_allclose(evaluate(pm.logp(dist, 1.0)), -2)


@pytest.mark.parametrize("batched", [False, True])
def test_mixture(batched):
    w, c, x = np.array([0.3, 0.7]), np.array([1.5, 5]), pt.dscalar()

    def mixture(scale, **kwargs):
        parts = [bg.SwissRe.dist(c=scale * each) for each in c]
        return pm.Mixture.dist(w, bg.SwissRe.dist(c=scale * c) if batched else parts, **kwargs)

    def expected(z, scale=1, upper=1):
        return np.log(np.exp(bg.SwissRe.curve(c=scale * c, upper=upper).logp(z[:, None])) @ w)

    assert_allclose(evaluate(pm.logp(mixture(1), Z)), expected(Z))
    z, upper = np.array([0.3, 0.8, 1]), np.array([1, 0.8, 1])
    logp = pm.logp(pm.Censored.dist(mixture(x), upper=upper), z)
    found, gradient = evaluate([logp, pt.grad(logp.sum(), x)], {x: 1})
    assert_allclose(found, expected(z, 1, upper[:, None]))
    less, more = (expected(z, scale, upper[:, None]).sum() for scale in (1 - 1e-6, 1 + 1e-6))
    assert_allclose(gradient, (more - less) / 2e-6, rtol=1e-6)

    draws = pm.draw(mixture(1, shape=4000), random_seed=1)
    assert abs(draws.mean() - w @ bg.SwissRe.curve(c=c).mean()) < 4 * draws.std() / np.sqrt(4000)


def part(**options):
    return bg.SwissRe.dist(c=3, **options)


PLAIN = bg.SwissRe.curve(c=3)
TOP, ABOVE_HALF = PLAIN.point_mass(), PLAIN.sf(0.5)
# The components of an even mixture, and what it has at 0, 0.5 and 1: a mass, or else a density.
UNLIKE_MASSES = {
    "q0 in one": (lambda: [part(q0=0.2), part()], [0.1, 0.9 * PLAIN.pdf(0.5), 0.9 * TOP]),
    "q0 in one of a batch": (lambda: part(q0=[0.2, 0]), [0.1, 0.9 * PLAIN.pdf(0.5), 0.9 * TOP]),
    "upper": (lambda: part(upper=[0.5, 1]), [PLAIN.pdf(0), ABOVE_HALF / 2, TOP / 2]),
    "censored": (
        lambda: [pm.Censored.dist(part(), upper=0.5), part()],
        [PLAIN.pdf(0), ABOVE_HALF / 2, TOP / 2],
    ),
    "truncated": (
        lambda: [pm.Truncated.dist(part(q0=0.2), upper=1), part()],
        [0.1, 0.9 * PLAIN.pdf(0.5), 0.9 * TOP],
    ),
    "nested": (
        lambda: [pm.Mixture.dist([0.5, 0.5], part(q0=[0.4, 0])), part()],
        [0.1, 0.9 * PLAIN.pdf(0.5), 0.9 * TOP],
    ),
    "a point": (lambda: [pm.DiracDelta.dist(0.0), part()], [0.5, PLAIN.pdf(0.5) / 2, TOP / 2]),
    "no masses": (
        lambda: [pm.Uniform.dist(0, 1), part()],
        [(1 + PLAIN.pdf(0)) / 2, (1 + PLAIN.pdf(0.5)) / 2, TOP / 2],
    ),
}


@pytest.mark.parametrize("case", UNLIKE_MASSES)
def test_a_mixture_never_adds_a_density_to_a_mass(case):
    components, expected = UNLIKE_MASSES[case]
    logp = pm.logp(pm.Mixture.dist([0.5, 0.5], components()), np.array([0, 0.5, 1]))
    assert_allclose(np.exp(evaluate(logp)), expected)


def test_the_gradient_of_a_mixture_of_unlike_masses():
    c, z = pt.dscalar(), np.array([0, 0.3, 0.5, 0.7, 1])
    parts = bg.SwissRe.dist(c=c, q0=[0.2, 0], upper=[0.5, 1])
    logp = pm.logp(pm.Mixture.dist([0.3, 0.7], parts), z).sum()
    less, more = (evaluate(logp, {c: at}) for at in (3 - 1e-6, 3 + 1e-6))
    assert_allclose(evaluate(pt.grad(logp, c), {c: 3}), (more - less) / 2e-6, rtol=1e-6)


def test_censored_around_a_truncation_above_keeps_the_mass():
    censored = pm.Censored.dist(pm.Truncated.dist(part(), upper=1), upper=np.array([0.5, 1]))
    assert_allclose(np.exp(evaluate(pm.logp(censored, np.array([0.5, 1])))), [ABOVE_HALF, TOP])


@pytest.mark.parametrize(
    "add",
    [
        lambda: bg.SwissRe("z", c=3),
        lambda: pm.Truncated("z", bg.SwissRe.dist(c=3), lower=0.1),
        lambda: pm.Mixture("z", [0.5, 0.5], bg.SwissRe.dist(c=[2, 3])),
        lambda: pm.Truncated("z", bg.SwissRe.dist(c=3, q0=0.2), upper=0.5),
        lambda: pm.Censored("z", bg.SwissRe.dist(c=3), upper=0.5),
    ],
    ids=["plain", "truncated", "mixture", "truncated above", "censored"],
)
def test_a_latent_variable_is_refused_by_every_sampler_but_can_be_drawn(add):
    with pm.Model():
        add()
        assert pm.sample_prior_predictive(5, random_seed=1).prior["z"].max() <= 1
        samplers = [pm.Metropolis, pm.Slice, pm.DEMetropolisZ, pm.NUTS]
        samplers += [partial(pm.sample, nuts_sampler=name) for name in ("pymc", "nutpie")]
        samplers.append(partial(pm.sample_smc, chains=1, progressbar=False))
        for sampler in samplers:
            with pytest.raises(ValueError, match="'z' has a point mass, so it cannot be a latent"):
                sampler()


def test_missing_values_are_not_imputed_without_the_mass():
    with pm.Model():
        with pytest.warns(pm.exceptions.ImputationWarning):
            bg.SwissRe("z", c=3, observed=[0.1, np.nan])
        with pytest.raises(ValueError, match="no missing values"):
            pm.sample(nuts_sampler="pymc")


def test_data_may_be_given_later():
    with pm.Model() as model:
        bg.Exponential("z", lam=pm.Flat("lam"), shape=2)
    assert np.isfinite(model.compile_logp()(model.initial_point() | {"lam": 2.0}))
    gradient = pm.observe(model, {"z": [0.3, 1.0]}).compile_dlogp()({"lam": 2.0})
    assert_allclose(gradient, 1 / 2 - 1.3)


def test_an_unpickled_variable_keeps_its_methods():
    """Unpickling makes a new type, for which `pm.CustomDist` has registered nothing."""
    dist = LogLink.dist(rate=5, a=0.4)
    pickled = cloudpickle.dumps(dist)
    cloudpickle.cloudpickle._DYNAMIC_CLASS_TRACKER_BY_ID.clear()  # as in another process
    copy = cloudpickle.loads(pickled)
    assert type(copy.owner.op) is not type(dist.owner.op)
    curve = LogLink.curve(rate=5, a=0.4)
    found = evaluate([pm.logp(copy, Z), pt.exp(pm.logcdf(copy, Z)), pt.exp(pm.logccdf(copy, Z))])
    assert_allclose(found, [curve.logp(Z), curve.cdf(Z), curve.sf(Z)])
