"""The report's appendix, for an actuary: every note, every input, and every row set aside."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any

from pymc_bernegger._base.messages import Note
from pymc_bernegger.data.claims import history_of
from pymc_bernegger.data.tables.columns import find_column
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.data.tables.problems import Reason, SetAside, counted
from pymc_bernegger.quoting.pricing import PricedSubmission, PricedWithClaims
from pymc_bernegger.quoting.report.blocks import Block, Exhibit, Remarks, Row, Section, Unit
from pymc_bernegger.quoting.report.exhibits import as_given, by_row, exact, in_money
from pymc_bernegger.quoting.submission.inputs import InputsWithClaims, SubmissionInputs
from pymc_bernegger.quoting.submission.source import Place, as_toml, written

_WHY = {
    Reason.TOTAL: "a total",
    Reason.CLUTTER: "a note or a heading",
    Reason.HIDDEN: "hidden",
    Reason.REPEAT: "a copy",
}
_DIGEST = 16  # hexadecimal digits of a file's SHA-256, which tell any two versions apart


def assumptions(notes: Sequence[Note]) -> Section:
    """List every note."""
    remarks = Remarks("Every note on this quote", [note.text for note in notes])
    return Section("Assumptions", "Assumptions", [remarks])


def _settings(values: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """List every key of a submission with its value."""
    if place == ("layers",):
        for n, layer in enumerate(values):
            yield from _settings(
                layer if isinstance(layer, Mapping) else {"terms": layer}, (*place, n)
            )
    elif isinstance(values, Mapping) and (len(place) < 2 or place[0] == "layers"):
        for key, value in values.items():
            yield from _settings(value, (*place, key))
    elif values is not None:
        yield place, values


def _shown(place: Place, value: Any, priced: PricedSubmission) -> str:
    if place in priced.files:
        path, digest = priced.files[place]
        return f"{path.name} (SHA-256 {digest[:_DIGEST]})"
    if place[-1] == "file":
        return "a table in memory"
    return (
        value
        if isinstance(value, str)
        else as_toml(value.to_dict() if hasattr(value, "to_dict") else value)
    )


def inputs(priced: PricedSubmission) -> Section:
    """List the submission's keys, and the priors and the profile as they were used."""
    keys = _settings(priced.inputs.submission.values)
    settings = [[written(place), _shown(place, value, priced)] for place, value in keys]
    blocks: list[Block] = [
        f"Priced by pymc-bernegger {version('pymc-bernegger')} with the seed "
        f"{priced.inputs.treaty.seed}.",
        Exhibit("The submission's keys", ["Key", "Value"], settings, whole=True),
    ]
    if isinstance(priced, PricedWithClaims):
        priors = [[name, str(prior)] for name, prior in priced.fit.model.priors.items()]
        blocks.append(Exhibit("The model's priors", ["Parameter", "Prior"], priors))
    if (profile := priced.inputs.profile) is not None:
        columns = {
            "Sum insured of one risk": exact(profile.mpl),
            "Premium": exact(profile.premium),
            "Loss ratio": exact(profile.loss_ratio, Unit.PERCENT),
            "Deductible": exact(profile.deductible),
            "Limit": exact(profile.limit),
        }
        title = in_money("The profile, as used", priced)
        blocks.append(by_row(title, "Row", profile.frame.index, columns.items(), whole=False))
        blocks += [f"A row's sum insured is {profile.sizes.basis}."] if profile.sizes else []
    return Section("Inputs", "Inputs", blocks)


def _rows_of(table: str, records: Iterable[SetAside]) -> Iterator[Row]:
    """List the rows of a table that were set aside, but for its titles, which are no news.

    Those that the submission itself did not select can outnumber the claims, and share one line.
    """
    for each in records:
        if each.reason is Reason.NOT_SELECTED:
            yield [table, "", "", f"{counted(len(each.rows), 'row')} that where does not select"]
        elif each.reason is not Reason.TITLE:
            why = _WHY.get(each.reason, each.reason.replace("_", " "))
            yield from ((table, as_given(row), "", why) for row in each.rows)


def _rows_of_claims(given: InputsWithClaims) -> Iterator[Row]:
    table, dropped, number = given.table, given.claims.dropped, given.table.keys.id
    yield from _rows_of("Claims", table.table.set_aside)
    yield from (("Claims", as_given(row), "", "outside the period") for row in table.outside)
    numbers = (
        find_column(dropped, number) if number and named(dropped, number) else [""] * len(dropped)
    )
    for row, claim, reason in zip(dropped.index, numbers, dropped["reason"], strict=True):
        yield ["Claims", as_given(row), as_given(claim), reason]


def set_aside(given: SubmissionInputs) -> Section:
    """List each row of the submission's tables that the price does not use."""
    lead, rows = "A row's number is its line in the file.", list[Row]()
    if isinstance(given, InputsWithClaims):
        rows += _rows_of_claims(given)
        if history_of(given.claims):
            lead += " A claim that has fallen below the threshold still counts in the development."
    if given.premiums:
        rows += _rows_of("Premium", given.premiums.set_aside)
        rows += [
            ["Premium", as_given(x), "", "not in the past"] for x in given.premiums.later.index
        ]
    if given.profile is not None:
        rows += _rows_of("Profile", given.profile.set_aside)
    exhibit = Exhibit("Rows that were not used", ["Table", "Row", "Claim", "Why"], rows)
    return Section(
        "Rows set aside", "Set aside", [lead, exhibit] if rows else ["No row was set aside."]
    )
