"""A submission, priced again with one thing changed.

Each line is the quote of the changed submission. Wherever it can, it is a ratio estimate: some of
the quote's own draws are priced as they are, and again once `Proposal` has moved them to the
changed model. The ratio of those two prices, in which the Monte Carlo error largely cancels,
multiplies the quoted premium.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.threads import side_by_side
from pymc_bernegger.modelling.fit import Fit, posterior_of, specification_of
from pymc_bernegger.modelling.inference.reweighting import Proposal
from pymc_bernegger.modelling.soundness import require_sound
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.quoting.pricing import (
    MOST_ERROR,
    PricedSubmission,
    PricedWithClaims,
    fit_and_price,
    rate_again,
    relative_errors,
)
from pymc_bernegger.quoting.submission.inputs import InputsWithClaims
from pymc_bernegger.quoting.submission.mistakes import in_keys
from pymc_bernegger.treaties.experience.experience import Experience
from pymc_bernegger.treaties.pricing.rated import Rated

NO_MARKET, PUT_BACK = "No market", "Excluded claims put back"
"""The names of the two changes that not every quote has."""

_SHIFT = 0.02  # of the yearly inflation, up and down
_HIGHER, _LOWER = (f"Inflation {100 * _SHIFT:g} points {way}" for way in ("higher", "lower"))
_EXPECTED_SIGN = {_HIGHER: 1, _LOWER: -1}
_THINNING = 4  # a ratio needs fewer draws than a price, and neighbouring ones are alike
_NOTABLE_CHANGE = 0.005  # a smaller share of a premium is shown as 0%


class Sensitivity(NamedTuple):
    """Each layer's figures under one change, with any `remarks` on it."""

    change: str
    premium: np.ndarray
    expected_loss: np.ndarray
    burning_cost: np.ndarray
    remarks: tuple[str, ...] = ()


def _changes(inputs: InputsWithClaims) -> dict[str, Callable[[], InputsWithClaims]]:
    """Name each change. It is made only when it is priced, since it may be refused."""
    claims, largest = inputs.claims, inputs.claims.amount.argmax()

    def inflated(shift: float) -> InputsWithClaims:
        return inputs.with_claims(inputs.table.claims(inputs.calendar, shift))

    def without_largest() -> InputsWithClaims:
        return inputs.with_claims(claims.take(np.arange(len(claims)) != largest))

    changes: dict[str, Callable[[], InputsWithClaims]] = {
        _HIGHER: lambda: inflated(_SHIFT),
        _LOWER: lambda: inflated(-_SHIFT),
        f"Largest claim left out ({money(claims.amount[largest])})": without_largest,
    }
    if inputs.table.keys.exclude:
        changes[PUT_BACK] = lambda: inputs.with_claims(inputs.claims_with_excluded())
    if inputs.market:
        changes[NO_MARKET] = inputs.without_market
    return changes


def _rate(inputs: InputsWithClaims, draws: Draws) -> Rated:
    return rate_again(inputs, Posterior((draws,)), inputs.layers, inputs.loadings)


def _means(rated: Rated) -> np.ndarray:
    """Give a row of the premiums, and one of the expected losses."""
    return np.array([rated["premium"], rated["expected_loss"].mean(["chain", "draw"])])


class _Paired(NamedTuple):
    """Some of the quote's draws, and the quote's `_means` over those that they give."""

    proposal: Proposal
    correction: np.ndarray

    @classmethod
    def of(cls, base: PricedWithClaims) -> Self:
        (draws,) = posterior_of(base.fit).members
        draws = draws.thinned(draws.shape[1] // _THINNING)
        rated = _rate(base.inputs, draws)
        roughest = rated["expected_loss"].isel(layer=relative_errors(base.rated).argmax())
        quoted, own = _means(base.rated), _means(rated)
        correction = np.divide(quoted, own, np.ones_like(own), where=(own > 0) & (own < np.inf))
        return cls(Proposal.of(draws, roughest.to_numpy()), correction)


def _price(inputs: InputsWithClaims, paired: _Paired) -> tuple[np.ndarray, list[str]]:
    """Give `_means` from the quote's own draws, or else from a new fit, with any remarks."""
    model = inputs.model
    if draws := paired.proposal.resampled_for(specification_of(model)):
        return _means(_rate(inputs, draws)) * paired.correction, []

    def price(fit: Fit) -> Rated:
        posterior = posterior_of(fit)
        require_sound(posterior, inputs.model_keys.force)
        return _rate(inputs, posterior.members[0])

    fit, rated = fit_and_price(model, price, inputs.treaty.seed)
    remarks = []
    if not posterior_of(fit).is_sound:
        remarks.append("Its fit is unsound, and its price was forced.")
    if (error := relative_errors(rated).max()) >= MOST_ERROR:
        remarks.append(f"It took a new fit, whose calculation may be off by {error:.1%}.")
    return _means(rated), remarks


def _counted(experience: Experience) -> str:
    count, level = experience.development["claims"].sum(), experience.frequency.above
    return f"{count:,.0f} above {money(float(level or 0))}"


def _under(
    change: str, changed: Callable[[], InputsWithClaims], base: PricedWithClaims, paired: _Paired
) -> Sensitivity:
    """Price a changed submission over the same years."""
    try:
        inputs = changed()
        (premium, loss), remarks = _price(inputs, paired)
        burning_cost = np.array([inputs.listing.cost(x, developed=False) for x in inputs.layers])
    except InputError as error:
        unknown = np.full(len(base.inputs.layers), np.nan)
        why = f"It cannot be priced. {in_keys(error.rule)}"
        return Sensitivity(change, unknown, unknown, unknown, (why,))
    quoted = base.rated["premium"].to_numpy()
    if (_EXPECTED_SIGN.get(change, 0) * (quoted - premium) > _NOTABLE_CHANGE * quoted).any():
        remarks.append(
            "A premium moves against the inflation, because the inflation also changes which "
            f"claims are counted ({_counted(inputs.experience)}, for "
            f"{_counted(base.inputs.experience)}) and how the years' claims compare in size. "
            "That is chance in the listing, and a new quote would show it too."
        )
    return Sensitivity(change, premium, loss, burning_cost, tuple(remarks))


def sensitivities(base: PricedSubmission) -> list[Sensitivity]:
    """Price the treaty again under each change. All of them concern its claims."""
    if not isinstance(base, PricedWithClaims):
        return []
    changes, paired = _changes(base.inputs), _Paired.of(base)
    # The last change may need a new fit, which takes as long as the others, so it starts first.
    steps = list(reversed(changes.items()))
    return list(side_by_side(lambda each: _under(*each, base, paired), steps, "Sensitivities"))[
        ::-1
    ]
