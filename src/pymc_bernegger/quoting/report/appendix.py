"""The end of a quote's report: every input, and every row that was set aside."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from pymc_bernegger.data.claims import history_of
from pymc_bernegger.data.tables.columns import find_column
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.data.tables.problems import Reason, SetAside
from pymc_bernegger.quoting.report.content import Block, Entry, Exhibit, Section, Unit
from pymc_bernegger.quoting.report.exhibits import as_given, in_money, of_frame
from pymc_bernegger.quoting.submission.inputs import SubmissionInputs
from pymc_bernegger.quoting.submission.pricing import PricedSubmission
from pymc_bernegger.quoting.submission.source import Place, as_toml, written
from pymc_bernegger.treaties.experience.experience import listing_of

_WHY = {
    Reason.TOTAL: "a total",
    Reason.CLUTTER: "a note or a heading",
    Reason.HIDDEN: "hidden",
    Reason.REPEAT: "a copy",
}
_DIGEST = 16  # hexadecimal digits of a file's SHA-256, which tell any two versions apart


def _settings(values: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """List every key of a submission with its value."""
    if place == ("layers",):
        yield from (
            ((*place, n), x["terms"] if isinstance(x, Mapping) else x) for n, x in enumerate(values)
        )
    elif isinstance(values, Mapping) and len(place) < 2:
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


def _inputs(priced: PricedSubmission) -> Section:
    dossier = priced.dossier
    settings = [
        [written(p), _shown(p, value, priced)] for p, value in _settings(dossier.submission.values)
    ]
    priors = [[name, str(prior)] for name, prior in priced.fit.model.priors.items()]
    blocks: list[Block] = [
        Exhibit("The submission's keys", ["Key", "Value"], settings, whole=True),
        Exhibit("The model's priors", ["Parameter", "Prior"], priors),
    ]
    if (profile := dossier.profile) is not None:
        columns = {
            "Sum insured of one risk": (profile.mpl, Unit.MONEY),
            "Premium": (profile.premium, Unit.MONEY),
            "Loss ratio": (profile.loss_ratio, Unit.PERCENT),
            "Deductible": (profile.deductible, Unit.MONEY),
            "Limit": (profile.limit, Unit.MONEY),
        }
        blocks.append(
            of_frame(
                in_money("The profile, as used", priced),
                "Row",
                profile.frame.index,
                columns,
                whole=False,
            )
        )
        blocks += [f"A row's sum insured is {profile.sizes.basis}."] if profile.sizes else []
    return Section("Inputs", "Inputs", blocks)


def _rows_of(table: str, records: Iterable[SetAside]) -> Iterator[list[Entry | str]]:
    """List the rows of a table that were set aside, but for its titles, which are no news."""
    for each in records:
        if each.reason is not Reason.TITLE:
            why = _WHY.get(each.reason, each.reason.replace("_", " "))
            for row in each.rows:
                yield [table, as_given(row), "", why]


def _set_aside(dossier: SubmissionInputs) -> Section:
    table, dropped, number = dossier.table, dossier.claims.dropped, dossier.table.keys.id
    rows = list(_rows_of("Claims", table.table.set_aside))
    rows += [["Claims", as_given(row), "", "outside the period"] for row in table.outside]
    numbers = (
        find_column(dropped, number) if number and named(dropped, number) else [""] * len(dropped)
    )
    rows += [
        ["Claims", as_given(row), as_given(claim), reason]
        for row, claim, reason in zip(dropped.index, numbers, dropped["reason"], strict=True)
    ]
    if dossier.premiums:
        rows += _rows_of("Premium", dossier.premiums.set_aside)
        rows += [
            ["Premium", as_given(x), "", "not in the past"] for x in dossier.premiums.later.index
        ]
    if dossier.profile is not None:
        rows += _rows_of("Profile", dossier.profile.set_aside)
    lead = "A row's number is its line in the file."
    if history_of(dossier.claims):
        lead += " A claim that has fallen below the threshold still counts in the development."
    exhibit = Exhibit("Rows that were not fitted", ["Table", "Row", "Claim", "Why"], rows)
    return Section(
        "Rows set aside",
        "Set aside",
        [lead, exhibit] if rows else ["No row of claims was set aside."],
    )


def _claims(priced: PricedSubmission) -> Section:
    claims, keys, listing = (
        priced.dossier.claims,
        priced.dossier.table.keys,
        listing_of(priced.experience),
    )
    order = np.argsort(-claims.amount, kind="stable")
    figures = {
        "Year": (listing.period.years[listing.place], Unit.YEAR),
        "Amount": (claims.amount, Unit.MONEY),
        "Threshold": (claims.threshold, Unit.MONEY),
    }
    if claims.mpl is not None:
        figures["Sum insured"] = claims.mpl, Unit.MONEY
    if claims.count > len(claims):
        figures["Claims"] = claims.weight, Unit.NUMBER
    names = [name for name in (keys.id, keys.year) if name]
    given = [find_column(claims.data, name).to_numpy(object) for name in names]
    rows = [
        [
            as_given(claims.index[row]),
            *(as_given(column[row]) for column in given),
            *(Entry(values[row], unit) for values, unit in figures.values()),
        ]
        for row in order
    ]
    title = in_money("In next year's money, from the largest down", priced)
    return Section(
        "The claims that were fitted", "Claims", [Exhibit(title, ["Row", *names, *figures], rows)]
    )


def sections(priced: PricedSubmission) -> list[Section]:
    """Give the last sections of the report."""
    return [_inputs(priced), _set_aside(priced.dossier), _claims(priced)]
