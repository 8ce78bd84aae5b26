"""A submission, priced again with one thing changed.

Each line is the quote of the changed submission. Wherever it can, it is a ratio estimate: some of
the quote's own draws are priced as they are, and again once `Proposal` has moved them to the
changed model. The ratio of those two prices, in which the Monte Carlo error largely cancels,
multiplies the quoted premium.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import loky
import numpy as np

from pymc_bernegger._base.display import money, track
from pymc_bernegger._base.messages import InputError, collected
from pymc_bernegger.modelling.fit import Fit, specification_of
from pymc_bernegger.modelling.inference.reweighting import Proposal
from pymc_bernegger.modelling.risks.source import Priceable, is_sound, posterior_of, require_sound
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.quoting.submission.inputs import SubmissionInputs
from pymc_bernegger.quoting.submission.mistakes import in_keys
from pymc_bernegger.quoting.submission.pricing import (
    MOST_ERROR,
    PricedSubmission,
    experience_of,
    fit_and_price,
    model_of,
    rate,
    relative_errors,
)
from pymc_bernegger.treaties.experience.experience import Experience, listing_of
from pymc_bernegger.treaties.pricing.rated import Rated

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


@dataclass(frozen=True)
class _PriceAlone(Priceable):
    """Draws without their market's own price, which only the quote itself shows."""

    draws: Draws

    @property
    def _posterior(self) -> Posterior:
        return Posterior((Draws(replace(self.draws.spec, centre=None), self.draws.dataset),))


def _changes(dossier: SubmissionInputs) -> dict[str, Callable[[], SubmissionInputs]]:
    claims, largest = dossier.claims, dossier.claims.amount.argmax()

    def inflated(shift: float) -> SubmissionInputs:
        return replace(dossier, claims=dossier.table.claims(dossier.calendar, shift))

    priors = {
        name: prior for name, prior in dossier.priors.items() if not name.startswith("market")
    }
    changes: dict[str, Callable[[], SubmissionInputs]] = {
        _HIGHER: lambda: inflated(_SHIFT),
        _LOWER: lambda: inflated(-_SHIFT),
        f"Largest claim left out ({money(claims.amount[largest])})": lambda: replace(
            dossier, claims=claims.take(np.arange(len(claims)) != largest)
        ),
    }
    if dossier.market:
        changes["No market"] = lambda: replace(
            dossier, market=None, profile_makes_market=False, priors=priors
        )
    return changes


def _rate_alone(dossier: SubmissionInputs, experience: Experience, draws: Draws) -> Rated:
    # A change of inflation moves the thresholds, perhaps to just above a layer's attachment.
    extrapolate = dossier.model.extrapolate or draws.spec.family.extends
    return rate(
        dossier, experience.frequency, _PriceAlone(draws), quantiles=[], extrapolate=extrapolate
    )


class _Paired(NamedTuple):
    """Some of the quote's draws, and each quoted premium over the premium that they give."""

    proposal: Proposal
    correction: np.ndarray

    @classmethod
    def of(cls, base: PricedSubmission) -> Self:
        (draws,) = posterior_of(base.fit).members
        draws = draws.thinned(draws.shape[1] // _THINNING)
        rated = _rate_alone(base.dossier, base.experience, draws)
        roughest = rated["expected_loss"].isel(layer=relative_errors(base.rated).argmax())
        correction = (base.rated["premium"] / rated["premium"]).where(rated["premium"] > 0, 1)
        return cls(Proposal.of(draws, roughest.to_numpy()), correction.to_numpy())


def _premium(
    dossier: SubmissionInputs, experience: Experience, paired: _Paired
) -> tuple[np.ndarray, list[str]]:
    """Price from the quote's own draws, or else from a new fit, with any remarks on that."""
    model = model_of(dossier)
    if draws := paired.proposal.resampled_for(specification_of(model)):
        return _rate_alone(dossier, experience, draws)["premium"].to_numpy() * paired.correction, []

    def price(fit: Fit) -> Rated:
        require_sound(fit, dossier.model.force)
        return _rate_alone(dossier, experience, posterior_of(fit).members[0])

    fit, rated = fit_and_price(model, price, dossier.treaty.seed)
    remarks = [] if is_sound(fit) else ["Its fit is unsound, and its price was forced."]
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
        with collected():  # the quote's own notes say what there is to say of the inputs
            dossier = changed()
            experience = experience_of(dossier, years=listing_of(base.experience).period.years)
            premium, remarks = _premium(dossier, experience, paired)
    except InputError as error:
        unknown = np.full(len(base.dossier.layers), np.nan)
        return Sensitivity(change, unknown, (f"It cannot be priced. {in_keys(error.rule)}",))
    quoted = base.rated["premium"].to_numpy()
    if (_EXPECTED_SIGN.get(change, 0) * (quoted - premium) > _NOTABLE_CHANGE * quoted).any():
        remarks.append(
            "A premium moves against the inflation, because the inflation also changes which "
            f"claims are counted ({_counted(experience)}, for {_counted(base.experience)}) and "
            "how the years' claims compare in size. That is chance in the listing, and a new quote "
            "would show it too."
        )
    return Sensitivity(change, premium, tuple(remarks))


def sensitivities(base: PricedSubmission) -> list[Sensitivity]:
    """Price the treaty again under each change."""
    changes, paired = _changes(base.dossier), _Paired.of(base)
    # The sampler and NumPy leave Python free for much of their time, so threads share the work.
    with ThreadPoolExecutor(min(len(changes), loky.cpu_count())) as pool:
        futures = [pool.submit(_under, *change, base, paired) for change in changes.items()]
        return [future.result() for future in track(futures, "Sensitivities")]
