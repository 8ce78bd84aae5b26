from dataclasses import replace

import numpy as np
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base.messages import note_of
from pymc_bernegger.modelling.fit import posterior_of
from pymc_bernegger.modelling.soundness import require_sound
from tests.refusals import advice, refusal

QUIET = {"random_seed": 1, "progressbar": False}


def altered(fit, group, name, change):
    idata = fit.idata.copy(deep=True)
    change(idata[group][name].values)
    return bg.Fit(fit.model, idata, fit._contents.record)


def test_a_sound_fit(fit):
    found = fit.diagnose()
    assert (found.ok, found.notes, found.modes, found.collapsed_to) == (True, (), 1, None)
    assert 0 <= found.optimum_gap < 0.5


def test_few_effective_draws_are_a_note_on_the_fit_and_on_its_prices():
    model = bg.Model(bg.Claims([2, 7, 20], limit=100), "exponential")
    with pytest.warns(bg.ConvergenceWarning) as caught:
        fit = model.fit(150, chains=2, **QUIET)
    assert [(note_of(w.message).code, w.filename) for w in caught] == [
        ("few_effective_draws", __file__)
    ]
    assert fit.diagnose().ok
    (note,) = require_sound(posterior_of(fit), False)
    assert [str(note)] == fit.expected_claim().attrs["notes"]
    assert require_sound(posterior_of(model.fit(**advice(note)[0], **QUIET)), False) == []


def test_one_chain_is_judged_by_its_halves(fit):
    with pytest.warns(bg.ConvergenceWarning) as caught:
        alone = fit.model.fit(2000, chains=1, **QUIET)
    assert [note_of(warning.message).code for warning in caught] == ["one_chain"]
    assert alone.diagnose().ok
    drifting = altered(alone, "posterior", "t", lambda v: v.sort(axis=1))
    assert "halves of the chain disagree" in drifting.diagnose().problems[0]


def test_chains_too_short_to_compare_are_refused_and_the_advised_ones_are_not(fit):
    with pytest.warns(bg.ConvergenceWarning, match="too short"):
        short = fit.model.fit(3, **QUIET)
    more, _ = advice(refusal("not_converged", short.expected_claim))
    assert fit.model.fit(**more, **QUIET).diagnose().ok


@pytest.mark.parametrize(
    ("draws", "r_hat", "disagree"),
    [(1000, 1.011, False), (1000, 1.06, True), (100, 1.11, False), (5, 1.3, True)],
)
def test_the_r_hat_that_chance_explains_grows_as_the_chains_get_shorter(
    draws, r_hat, disagree, fit
):
    assert replace(fit._contents.convergence, draws=draws, r_hat=r_hat).disagree == disagree


def test_a_low_bfmi_is_a_note(fit):
    slow = altered(fit, "sample_stats", "energy", lambda v: v.sort(axis=1))
    assert slow.diagnose().ok
    assert "low_bfmi" in [note.code for note in require_sound(posterior_of(slow), True)]


@pytest.mark.parametrize(
    ("group", "name", "change", "words"),
    [
        ("posterior", "t", lambda v: np.add(v[0], 1, out=v[0]), "chains disagree"),
        ("sample_stats", "diverging", lambda v: v[0, :3].fill(True), "3 transitions diverged"),
        # All chains in one poor optimum: R-hat is content.
        ("sample_stats", "lp", lambda v: np.subtract(v, 50, out=v), "never reached the best"),
    ],
)
def test_each_fault_is_named_with_a_remedy(fit, group, name, change, words):
    found = altered(fit, group, name, change).diagnose()
    assert not found.ok
    assert words in found.problems[0]
    assert "Try" in found.problems[0]


def test_a_retry_is_recorded(fit):
    retried = fit.model.fit(target_accept=0.05, **QUIET)
    assert retried.attempts["target_accept"].is_monotonic_increasing
    assert retried.diagnose().ok
    assert f"attempt {len(retried.attempts)}" in retried.diagnose().notes[-1]
    with pytest.warns(bg.ConvergenceWarning):
        assert len(fit.model.fit(target_accept=0.05, retry=False, **QUIET).attempts) == 1


def test_collapse_to_the_exponential(claims):
    assert bg.Model(claims, "pareto").fit(**QUIET).diagnose().collapsed_to == "the exponential"
    heavy = bg.Claims(bg.Pareto.curve(alpha=1, sigma=0.01).rvs(1000, random_state=1))
    assert bg.Model(heavy, "pareto").fit(**QUIET).diagnose().collapsed_to is None
