"""What a quote assumed, and which of its notes should stop a reader from trusting it."""

from collections.abc import Iterator, Mapping
from typing import Any

from pymc_bernegger.arguments import is_real
from pymc_bernegger.claims import history_of
from pymc_bernegger.display import money
from pymc_bernegger.experience.core import listing_of
from pymc_bernegger.fit import assessment_of, specification_of
from pymc_bernegger.messages import Note
from pymc_bernegger.pricing.rated import notes_of
from pymc_bernegger.submission.inputs import Dossier
from pymc_bernegger.submission.mistakes import in_keys
from pymc_bernegger.submission.premiums import Premiums
from pymc_bernegger.submission.pricing import Priced
from pymc_bernegger.submission.recognising import is_paid, is_reserve
from pymc_bernegger.tables.dates import Times
from pymc_bernegger.tables.problems import counted

# Every warning is a caveat but these, which tell of the ordinary tidying of a table.
_ROUTINE = frozenset({"totals_set_aside", "clutter_set_aside", "rows_above_header"})
# Every other note is an assumption but these.
_SERIOUS = frozenset(
    {
        "bad_rows_uncounted",
        "counts_drift",
        "dates_of_loss",
        "extrapolated",
        "fails_check",
        "fallen_left_out",
        "infinite",
        "layer_far_above_claims",
        "market_contradicted",
        "market_of_same_claims",
        "most_claims_gone",
        "no_premium",
        "no_rate_changes",
        "not_converged",
        "not_trended",
        "oldest_ages_moving",
        "open_adds_much",
        "paid_only",
        "part_year",
        "pattern_changes",
        "priced_as_final",
        "profile_below_claims",
        "profile_unused",
        "severity_develops",
        "stale_listing",
        "values_not_inflated",
    }
)
# The library's notes that the quote's own replace, in an underwriter's words.
_REWORDED = frozenset({"fails_check", "not_converged", "market_profile_is_no_mix"})
_TABLES = {
    "claims": "In the claims: ",
    "premium": "In the premiums: ",
    "profile": "In the profile: ",
}
# A layer this many times above the largest claim is more likely in another unit of money than
# meant.
_FAR_ABOVE = 30
_NOTABLE_CHANGE = 0.005  # a smaller share of a premium would round to 0%


def _rate(inflation: Any) -> str:
    return f"{100 * inflation:g}% a year" if is_real(inflation) else "the index that was given"


def _on_the_amounts(dossier: Dossier) -> Iterator[Note]:
    keys, claims, history = dossier.table.keys, dossier.claims, history_of(dossier.claims)
    headings = keys.amount.values() if isinstance(keys.amount, Mapping) else [keys.amount]
    reserves = [x for x in dossier.table.table.frame.columns if is_reserve(x)]
    if reserves and all(map(is_paid, headings)) and not claims.open.any():
        yield Note(
            "paid_only",
            f"The amounts seem to be those paid so far, and the column {reserves[0]!r} is not "
            "used. Without the reserves, the price is too low. Give the incurred amounts.",
        )
    if keys.missing == "below" and history is not None:
        gone = history.weight[history.amounts[:, -1] == 0].sum()
        if 2 * gone > history.weight.sum():
            yield Note(
                "most_claims_gone",
                f"Of {history.weight.sum():,} claims, {gone:,} are taken to have fallen below the "
                "threshold. If they left the listing because they closed, the price is far too "
                'low. Then write missing = "unchanged" under [claims].',
            )
    largest = claims.amount.max()
    if far := [str(x) for x in dossier.layers if x.attachment > _FAR_ABOVE * largest]:
        yield Note(
            "layer_far_above_claims",
            f"The largest claim is {money(largest)}, which is far below {'; '.join(far)}. If the "
            "tables are in thousands, write the layers in thousands too.",
        )


def _on_the_claims(priced: Priced) -> Iterator[Note]:
    dossier = priced.dossier
    keys, calendar = dossier.table.keys, dossier.calendar
    if keys.inflation is not None:
        yield Note(
            "trended",
            f"Each claim and its threshold are inflated by {_rate(keys.inflation)} to "
            f"{calendar.average_date_of_loss.isoformat()}, the treaty's average date of loss. A "
            "claim that has only a year is placed at its middle.",
        )
    if calendar.risks_attaching and Times.read(dossier.table.dates, "year").within_years.any():
        yield Note(
            "dates_of_loss",
            "The treaty is on risks attaching, but the claims are put into years by their dates. "
            "If those are dates of loss, the years do not match the written premium's.",
        )
    if dossier.table.outside:
        rows = counted(len(dossier.table.outside), "row")
        yield Note("outside_the_years", f"The period that was stated leaves out {rows} of claims.")
    last_year = listing_of(priced.experience).period.years[-1]
    if last_year < calendar.year - 2:
        text = (
            f"The experience ends in {last_year}, long before the treaty starts in {calendar.year}."
        )
        yield Note("stale_listing", text)


def _on_next_year(premiums: Premiums) -> str:
    stated, change = money(premiums.future), premiums.to_treaty_rates - 1
    in_table = premiums.keys.future is None
    if abs(change) < _NOTABLE_CHANGE:
        return f"Next year's is {stated}{', from the table' * in_table}."
    if in_table:
        on_level = money(premiums.future_exposure)
        return f"Next year's is {stated} in the table, and {on_level} at the treaty's rates."
    return (
        f"Next year's is {stated}, and is taken to be wholly at the treaty's rates. If it is "
        f"earned in part at older rates, the exposure is {abs(change):.0%} "
        f"{'higher' if change > 0 else 'lower'}."
    )


def _on_the_premiums(dossier: Dossier) -> Iterator[Note]:
    if (premiums := dossier.premiums) is None:
        return
    keys = premiums.keys
    unchanged = isinstance(keys.rate_change, Mapping) and not keys.rate_change
    adjusted = [] if keys.rate_change is None or unchanged else ["its rate changes"]
    if keys.inflation is not None:
        adjusted.append(f"insured values that grow by {_rate(keys.inflation)}")
    how = f"adjusted for {' and for '.join(adjusted)}" if adjusted else "not adjusted"
    yield Note(
        "on_level",
        f"The premium is taken as {premiums.basis}, and measures the exposure. It is {how}. "
        f"{_on_next_year(premiums)}",
    )
    if len(premiums.later):
        labels = ", ".join(map(str, premiums.later.index))
        yield Note("premium_to_come", f"The premium of {labels} is no part of the experience.")


def _on_the_market(priced: Priced) -> Iterator[Note]:
    dossier, centre = priced.dossier, specification_of(priced.fit.model).centre
    blend = f"blended with a market: {centre.description}" if centre else "and no market"
    claims = counted(dossier.claims.count, "claim")
    yield Note(
        "model",
        f"The sizes of claims follow the family {priced.fit.model.name!r}, fitted to {claims}, "
        f"{blend}.",
    )
    served = [
        "the market's curve",
        "the prior of the number of claims",
    ] * dossier.profile_makes_market
    served += ["next year's mix of risks"] * (dossier.mix is not None)
    if served:
        unused = (
            ""
            if dossier.mix is not None
            else " It is not the mix of risks, since the claims show no sum insured."
        )
        yield Note("profile", f"The profile served for {', and for '.join(served)}.{unused}")
    elif dossier.profile is not None:
        yield Note(
            "profile_unused",
            "The profile played no part. It needs a market's curve, or claims that show their "
            "sums insured.",
        )


def _on_the_fit(priced: Priced) -> Iterator[Note]:
    if problems := assessment_of(priced.fit).problems:
        text = (
            "The calculation has not converged, so no figure here can be trusted. "
            f"{in_keys(problems[0])}"
        )
        yield Note("not_converged", text)
    if not (check := priced.fit.check()).ok:
        cells = check.table.query("flagged or untested")
        costs = (
            f"{name}, {money(row.expected)} against {money(row.actual)}"
            for name, row in cells.iterrows()
        )
        yield Note(
            "fails_check",
            "The fitted curve does not give back what its own claims cost, so the price may be "
            f"far off. Expected and actual: {'; '.join(costs)}.",
        )


def notes_and_caveats(priced: Priced, warned: Mapping[Note, str]) -> tuple[list[Note], list[Note]]:
    """Give every note of a quote, and those among them that belong on its first screen."""
    dossier = priced.dossier
    own = [
        *_on_the_fit(priced),
        *_on_the_amounts(dossier),
        *_on_the_claims(priced),
        *_on_the_premiums(dossier),
        *_on_the_market(priced),
    ]
    others = [
        Note(
            note.code, _TABLES.get(section, "") + in_keys(note.text, (section,) if section else ())
        )
        for note, section in (dict.fromkeys(notes_of(priced.rated), "") | dict(warned)).items()
        if note.code not in _REWORDED
    ]
    notes = [*own, *others]
    serious = _SERIOUS | ({note.code for note in warned} - _ROUTINE)
    return notes, [note for note in notes if note.code in serious]
