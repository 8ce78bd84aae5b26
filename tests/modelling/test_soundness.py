"""The gate that every price passes: an unsound fit is refused, unless it is forced."""

import numpy as np
import pytest

import pymc_bernegger as bg
from pymc_bernegger._base.messages import InputError, note_of
from pymc_bernegger.modelling.fit import as_source, posterior_of
from pymc_bernegger.modelling.soundness import require_sound
from tests.known_fits import mispricing_fit, pareto_fit, unchecked, unconverged
from tests.refusals import advice, refusal

# The quantiles of a Pareto of index 1.8, so that the true curve passes its check for certain.
CLAIMS = bg.Claims(1e6 * ((np.arange(120) + 0.5) / 120) ** (-1 / 1.8), threshold=1e6)
UNSOUND = {
    "disagreeing": ("not_converged", lambda: unconverged(pareto_fit(CLAIMS, 1.8))),
    "diverging": ("not_converged", lambda: unconverged(pareto_fit(CLAIMS, 1.8), by="diverging")),
    "mispricing": ("fails_check", lambda: mispricing_fit(CLAIMS)),
}
PRICES = {
    "expected_claim": lambda fit, **force: fit.expected_claim(2e6, 3e6, **force),
    "credits": lambda fit, **force: fit.deductible_credits([2e6], limit=3e6, **force),
    "factors": lambda fit, **force: fit.increased_limit_factors([2e6, 3e6], **force),
}


@pytest.fixture(scope="module")
def fit():
    return bg.Model(CLAIMS, "pareto").fit(random_seed=1, progressbar=False)


def test_a_sound_fit_and_a_fixed_curve_pass_with_no_note(fit):
    for source in (fit, bg.SwissRe.curve(c=3), unchecked(mispricing_fit(CLAIMS))):
        assert (
            require_sound(as_source(source), False) == require_sound(as_source(source), True) == []
        )
    assert posterior_of(fit).is_sound


@pytest.mark.parametrize("fault", UNSOUND)
def test_an_unsound_fit_is_refused_and_force_gives_a_note(fault):
    code, make = UNSOUND[fault]
    fit = make()
    assert not posterior_of(fit).is_sound
    error = refusal(code, require_sound, posterior_of(fit), False)
    assert error.argument == "force"
    note, *_ = require_sound(posterior_of(fit), **advice(error)[-1])
    assert note.code == code
    assert error.rule in note.text


@pytest.mark.parametrize("price", PRICES)
@pytest.mark.parametrize("fault", ["disagreeing", "diverging"])
def test_a_prediction_refuses_chains_that_have_not_converged(fault, price):
    code, make = UNSOUND[fault]
    fit = make()
    error = refusal(code, PRICES[price], fit)
    note, *_ = PRICES[price](fit, **advice(error)[-1]).attrs["notes"]
    assert error.rule in note


@pytest.mark.parametrize("price", PRICES)
def test_a_prediction_goes_on_from_a_model_that_fails_its_check(price):
    fit = mispricing_fit(CLAIMS)
    with pytest.warns(bg.PriceWarning) as caught:
        found = PRICES[price](fit)
    assert note_of(caught[0].message).code == "fails_check"
    assert [warning.filename for warning in caught] == [__file__]
    assert found.attrs["notes"] == [str(caught[0].message)]
    assert PRICES[price](fit, force=True).attrs == found.attrs


@pytest.mark.parametrize("fault", UNSOUND)
def test_it_is_refused_after_loading_too(fault, tmp_path):
    code, make = UNSOUND[fault]
    make().save(tmp_path / "fit.nc")
    refusal(code, require_sound, posterior_of(bg.load(tmp_path / "fit.nc")), False)


def test_draws_that_are_edited_in_place_are_judged_again(fit):
    edited = bg.Fit(fit.model, fit.idata.copy(deep=True), fit._contents.record)
    assert posterior_of(edited).is_sound
    edited.idata["sample_stats"]["diverging"][0, :20] = True
    refusal("not_converged", require_sound, posterior_of(edited), False)


def test_draws_without_the_samplers_statistics_are_judged_by_their_chains(fit):
    bare = bg.Fit(
        fit.model, fit.idata.copy(deep=True).drop_nodes("sample_stats"), fit._contents.record
    )
    assert posterior_of(bare).is_sound
    bare.idata["posterior"]["log_alpha"][0] += 3
    refusal("not_converged", require_sound, posterior_of(bare), False)


def test_force_is_true_or_false(fit):
    with pytest.raises(InputError) as caught:
        fit.expected_claim(force="no")
    assert caught.value.argument == "force"
