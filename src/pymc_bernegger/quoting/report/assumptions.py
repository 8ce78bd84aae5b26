"""What a quote assumed, and which of its notes a reader must see before its premiums.

Nothing here makes up for input that has two readings, since that has been refused by now.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from pymc_bernegger._base.arguments import is_real
from pymc_bernegger._base.display import money
from pymc_bernegger._base.messages import Note
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.modelling.fit import specification_of
from pymc_bernegger.quoting.pricing import (
    MOST_ERROR,
    PricedSubmission,
    PricedWithClaims,
    relative_errors,
)
from pymc_bernegger.quoting.submission.inputs import InputsWithClaims, SubmissionInputs
from pymc_bernegger.quoting.submission.mistakes import in_keys
from pymc_bernegger.quoting.submission.tables import Premiums
from pymc_bernegger.treaties.pricing.rated import notes_of

# These only say what was priced.
_DESCRIPTIONS = frozenset(
    {
        "burning_cost",
        "burning_cost_developed",
        "burning_cost_years",
        "cedant_premium",
        "claims_weight",
        "count_prior",
        "detail",
        "developed",
        "frequency",
        "loadings",
        "mix",
        "model",
        "on_level",
        "open_below_count",
        "period",
        "profile",
        "tail",
        "trended",
    }
)
ON_THE_FIRST_SCREEN = frozenset(
    {
        "above_the_claims",
        "above_the_policies",
        "burning_cost_open",
        "counts_drift",
        "few_effective_draws",
        "inexact",
        "loss_free",
        "market_remark",
        "mix_beyond_the_claims",
        "monte_carlo_error",
        "oldest_ages_moving",
        "open_claims",
        "part_year_counted",
        "pattern_changes",
        "threshold_unseen",
    }
)
"""The uncertainties that a sound quote can have. A note that is in neither set is a caveat."""

_FORCED = "This price was forced, and may be far off."
# The library words these for a statistician. A quote says this instead, and keeps the library's own
# words for the appendix, in a note with the code "detail".
_IN_PLAIN_WORDS = {
    "experience_contradicts": f"{_FORCED} It is far from what the cedant's claims have cost.",
    "fails_check": f"{_FORCED} The fitted curve does not give back what the cedant's claims cost.",
    "few_effective_draws": "The calculation was slow to settle, so the intervals are rough.",
    "infinite": "Huge losses are so likely that an unlimited layer's figures may be infinite.",
    "low_bfmi": "The calculation seldom reached the extreme cases, so the intervals are rough.",
    "market_contradicted": (
        "The sizes of the cedant's claims contradict the curve behind the {benchmark}. Check that "
        "it suits this book."
    ),
    "market_forced": (
        "The curve behind the {benchmark} was forced from a fit that is unsound, so it may be far "
        "off. The sensitivities show the price without it."
    ),
    "market_remark": "The curve behind the {benchmark} was saved with a remark.",
    "monte_carlo_error": (
        "The calculation stopped short of its usual precision. The table shows by how much each "
        "premium might move if it were run afresh."
    ),
    "not_converged": f"{_FORCED} The calculation of the claims' curve did not settle.",
    "prior_contradicted": (
        "The number of the cedant's claims contradicts what the exposure rate expects. Check that "
        "the profile is of the same book, in the same unit of money."
    ),
}
# A price's own notes on its error advise more draws, which a quote has taken. It has its own note.
_ON_DRAWS = ("monte_carlo_error", "few_draws_make_the_mean")
# A claim tells about 1 of the log Pareto index, where the spline's prior tells 6 and a market 16.
_FEW_CLAIMS = 10
_NOTABLE_CHANGE = 0.005  # a smaller share of a premium would round to 0%


def benchmark_of(priced: PricedSubmission) -> str:
    """Name what the submission's market gives by itself. Only a profile makes an exposure rate."""
    return "exposure rate" if "exposure_rate" in priced.table else "benchmark"


def _rate(inflation: Any) -> str:
    return (
        f"{100 * inflation:g}% a year"
        if is_real(inflation)
        else "the figures by year that were given"
    )


def _on_the_claims(priced: PricedWithClaims) -> Iterator[Note]:
    inputs, years = priced.inputs, priced.inputs.listing.period.years
    inflation, date = inputs.table.keys.inflation, inputs.calendar.average_date_of_loss
    if inflation is None:
        text = "Each claim and its threshold are multiplied by the trend that was given."
    elif is_real(inflation) and inflation == 0:
        text = "The claims are stated to be in next year's money, and are not inflated."
    else:
        text = (
            f"Each claim and its threshold are inflated by {_rate(inflation)} to {date}, the "
            "treaty's average date of loss. A claim that has only a year is placed at that year's "
            "average date of loss."
        )
    yield Note("trended", text)

    sentences = [f"The experience has {counted(len(years), 'year')}, {years[0]} to {years[-1]}."]
    if inputs.table.outside:
        sentences.append(f"That leaves out {counted(len(inputs.table.outside), 'row')} of claims.")
    if inputs.premiums is None:
        sentences.append("The book is stated to be as large next year as in each of them.")
    if isinstance(inputs.experience_keys.reported, str):
        sentences.append("The listing is stated to be final.")
    yield Note("period", " ".join(sentences))


def _on_next_year(premiums: Premiums) -> str:
    stated, change = money(premiums.future), premiums.to_treaty_rates - 1
    in_table = premiums.keys.future is None
    if abs(change) < _NOTABLE_CHANGE:
        return f"Next year's is {stated}{', from the table' if in_table else ''}."
    if in_table:
        on_level = money(premiums.future_exposure)
        return f"Next year's is {stated} in the table, and {on_level} at the treaty's rates."
    return (
        f"Next year's is {stated}, and is taken to be wholly at the treaty's rates. If it is "
        f"earned in part at older rates, the exposure is {abs(change):.0%} "
        f"{'higher' if change > 0 else 'lower'}."
    )


def _on_the_premiums(premiums: Premiums) -> Note:
    keys, adjusted = premiums.keys, []
    if not (isinstance(keys.rate_change, Mapping) and not keys.rate_change):
        adjusted.append("its rate changes")
    if not (is_real(keys.inflation) and keys.inflation == 0):
        adjusted.append(f"insured values that grow by {_rate(keys.inflation)}")
    how = f"adjusted for {' and for '.join(adjusted)}" if adjusted else "not adjusted"
    return Note(
        "on_level",
        f"The premium is taken as {premiums.basis}, and measures the exposure. It is {how}. "
        f"{_on_next_year(premiums)}",
    )


def _on_the_profile(inputs: SubmissionInputs) -> Note:
    served, sentences = [], []
    if inputs.profile_makes_market:
        served.append("the exposure rate")
    if isinstance(inputs, InputsWithClaims):
        if inputs.profile_makes_market:
            served.append("the priors of the claims' sizes and number")
        if inputs.mix is None:
            sentences.append("It is not the mix of risks, since the claims show no sum insured.")
        else:
            served.append("next year's mix of risks")
    if inputs.profile_scale != 1:
        sentences.append(
            f"Its premiums are multiplied by {inputs.profile_scale:.4g}, to reach next year's."
        )
    lead = f"The profile served for {', and for '.join(served)}."
    return Note("profile", " ".join([lead, *sentences]))


def _on_the_model(priced: PricedWithClaims) -> Iterator[Note]:
    market, count = specification_of(priced.fit.model).market, priced.inputs.claims.count
    claims = counted(count, "claim")
    blend = f"blended with a market: {market.description}" if market else "and no market"
    family = priced.fit.model.name
    yield Note(
        "model", f"The sizes of claims follow the family {family!r}, fitted to {claims}, {blend}."
    )
    if count < _FEW_CLAIMS:
        text = f"The listing has only {claims}, so " + (
            f"the price rests mainly on the curve behind the {benchmark_of(priced)}. Check that it "
            "suits this book."
            if market
            else "the price rests mainly on a general assumption that knows nothing of this line "
            "of business. Give a [profile] and a curve under [market] for an exposure rate."
        )
        yield Note("prior_makes_the_price", text)


def _on_the_draws(priced: PricedSubmission) -> Iterator[Note]:
    rated = priced.rated
    errors = zip(priced.inputs.layers, relative_errors(rated), strict=True)
    if rough := [f"{error:.1%} for {layer}" for layer, error in errors if error >= MOST_ERROR]:
        draws = rated.sizes["chain"] * rated.sizes["draw"]
        yield Note(
            "monte_carlo_error",
            f"After {draws:,} draws, which is the most that a quote takes, the premium still has a "
            f"Monte Carlo error of {'; '.join(rough)}. Another seed would move it by about that "
            "much.",
        )


def _reworded(note: Note, priced: PricedSubmission) -> list[Note]:
    if note.code not in _IN_PLAIN_WORDS:
        return [note]
    plain = _IN_PLAIN_WORDS[note.code].format(benchmark=benchmark_of(priced))
    return [Note(note.code, f"{plain} The appendix has the detail."), Note("detail", note.text)]


def notes_and_caveats(priced: PricedSubmission) -> tuple[list[Note], list[Note]]:
    """Give every note of a quote, and those among them that should stop a reader."""
    inputs = priced.inputs
    notes = list(_on_the_claims(priced)) if isinstance(priced, PricedWithClaims) else []
    if inputs.premiums:
        notes.append(_on_the_premiums(inputs.premiums))
    if isinstance(priced, PricedWithClaims):
        notes += _on_the_model(priced)
    if inputs.profile is not None:
        notes.append(_on_the_profile(inputs))
    notes += _on_the_draws(priced)
    of_price = [note for note in notes_of(priced.rated) if note.code not in _ON_DRAWS]
    notes += [Note(note.code, in_keys(note.text)) for note in [*of_price, *priced.notes]]
    notes = list(dict.fromkeys(each for note in notes for each in _reworded(note, priced)))
    return notes, [note for note in notes if note.code not in _DESCRIPTIONS | ON_THE_FIRST_SCREEN]
