"""A submission, priced again with one thing changed.

Each line is the quote of the changed submission. Wherever it can, it is a ratio estimate: some of
the quote's own draws are priced as they are, and again once `Proposal` has moved them to the
changed model. The ratio of those two prices, in which the Monte Carlo error largely cancels,
multiplies the quoted premium.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Self

import loky
import numpy as np

from pymc_bernegger._base.display import money, track
from pymc_bernegger._base.messages import InputError
from pymc_bernegger.modelling.fit import Fit, posterior_of, specification_of
from pymc_bernegger.modelling.inference.reweighting import Proposal
from pymc_bernegger.modelling.soundness import require_sound
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.quoting.pricing import (
    MOST_ERROR,
    PricedSubmission,
    fit_and_price,
    relative_errors,
)
from pymc_bernegger.quoting.submission.inputs import SubmissionInputs
from pymc_bernegger.quoting.submission.mistakes import in_keys
from pymc_bernegger.treaties.experience.experience import Experience, unwrap_frequency
from pymc_bernegger.treaties.pricing.annual_rating import rate_draws
from pymc_bernegger.treaties.pricing.rated import Rated
from pymc_bernegger.treaties.pricing.years import PriceRequest

_SHIFT = 0.02  # of the yearly inflation, up and down
_HIGHER, _LOWER = (f"Inflation {100 * _SHIFT:g} points {way}" for way in ("higher", "lower"))
_EXPECTED_SIGN = {_HIGHER: 1, _LOWER: -1}
_THINNING = 4  # a ratio needs fewer draws than a price, and neighbouring ones are alike
_NOTABLE_CHANGE = 0.005  # a smaller share of a premium is shown as 0%


class Sensitivity(NamedTuple):
    """Each layer's premium under one change, with any `remarks` on it."""

    change: str
    premium: np.ndarray
    remarks: tuple[str, ...] = ()


def _changes(inputs: SubmissionInputs) -> dict[str, Callable[[], SubmissionInputs]]:
    """Name each change. It is made only when it is priced, since it may be refused."""
    claims, largest = inputs.claims, inputs.claims.amount.argmax()

    def inflated(shift: float) -> SubmissionInputs:
        return inputs.with_claims(inputs.table.claims(inputs.calendar, shift))

    def without_largest() -> SubmissionInputs:
        return inputs.with_claims(claims.take(np.arange(len(claims)) != largest))

    changes: dict[str, Callable[[], SubmissionInputs]] = {
        _HIGHER: lambda: inflated(_SHIFT),
        _LOWER: lambda: inflated(-_SHIFT),
        f"Largest claim left out ({money(claims.amount[largest])})": without_largest,
    }
    if inputs.market:
        changes["No market"] = inputs.without_market
    return changes


def _rate(inputs: SubmissionInputs, draws: Draws) -> Rated:
    """Price the layers from some draws, without the quantiles and benchmarks that a quote shows."""
    keys, (count, _) = inputs.model_keys, unwrap_frequency(inputs.experience)
    return rate_draws(
        count,
        PriceRequest.of(inputs.layers, [], inputs.loadings, keys.force),
        Posterior((draws,)),
        profile=inputs.mix,
        # A change of inflation moves the thresholds, perhaps to just above a layer's attachment.
        extrapolate=keys.extrapolate or draws.spec.family.extends,
        seed=inputs.treaty.seed,
    )


class _Paired(NamedTuple):
    """Some of the quote's draws, and each quoted premium over the premium that they give."""

    proposal: Proposal
    correction: np.ndarray

    @classmethod
    def of(cls, base: PricedSubmission) -> Self:
        (draws,) = posterior_of(base.fit).members
        draws = draws.thinned(draws.shape[1] // _THINNING)
        rated = _rate(base.inputs, draws)
        roughest = rated["expected_loss"].isel(layer=relative_errors(base.rated).argmax())
        correction = (base.rated["premium"] / rated["premium"]).where(rated["premium"] > 0, 1)
        return cls(Proposal.of(draws, roughest.to_numpy()), correction.to_numpy())


def _premium(inputs: SubmissionInputs, paired: _Paired) -> tuple[np.ndarray, list[str]]:
    """Price from the quote's own draws, or else from a new fit, with any remarks on that."""
    model = inputs.model
    if draws := paired.proposal.resampled_for(specification_of(model)):
        return _rate(inputs, draws)["premium"].to_numpy() * paired.correction, []

    def price(fit: Fit) -> Rated:
        posterior = posterior_of(fit)
        require_sound(posterior, inputs.model_keys.force)
        return _rate(inputs, posterior.members[0])

    fit, rated = fit_and_price(model, price, inputs.treaty.seed)
    remarks = []
    if not posterior_of(fit).is_sound:
        remarks.append("Its fit is unsound, and its price was forced.")
    if (error := relative_errors(rated).max()) >= MOST_ERROR:
        remarks.append(f"It took a new fit, with a Monte Carlo error of up to {error:.1%}.")
    return rated["premium"].to_numpy(), remarks


def _counted(experience: Experience) -> str:
    count, level = experience.development["claims"].sum(), experience.frequency.above
    return f"{count:,.0f} above {money(float(level or 0))}"


def _under(
    change: str, changed: Callable[[], SubmissionInputs], base: PricedSubmission, paired: _Paired
) -> Sensitivity:
    """Price a changed submission over the same years."""
    try:
        inputs = changed()
        premium, remarks = _premium(inputs, paired)
    except InputError as error:
        unknown = np.full(len(base.inputs.layers), np.nan)
        return Sensitivity(change, unknown, (f"It cannot be priced. {in_keys(error.rule)}",))
    quoted = base.rated["premium"].to_numpy()
    if (_EXPECTED_SIGN.get(change, 0) * (quoted - premium) > _NOTABLE_CHANGE * quoted).any():
        remarks.append(
            "A premium moves against the inflation, because the inflation also changes which "
            f"claims are counted ({_counted(inputs.experience)}, for "
            f"{_counted(base.inputs.experience)}) and how the years' claims compare in size. "
            "That is chance in the listing, and a new quote would show it too."
        )
    return Sensitivity(change, premium, tuple(remarks))


def sensitivities(base: PricedSubmission) -> list[Sensitivity]:
    """Price the treaty again under each change."""
    changes, paired = _changes(base.inputs), _Paired.of(base)
    # The sampler and NumPy leave Python free for much of their time, so threads share the work.
    with ThreadPoolExecutor(min(len(changes), loky.cpu_count())) as pool:
        futures = [pool.submit(_under, *change, base, paired) for change in changes.items()]
        return [future.result() for future in track(futures, "Sensitivities")]
