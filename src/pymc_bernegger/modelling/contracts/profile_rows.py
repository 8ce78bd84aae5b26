"""From a table to the checked rows of a profile, and what printing them shows."""

from collections.abc import Collection, Mapping, Sized
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymc_bernegger._base.display import money
from pymc_bernegger._base.labels import has_labels
from pymc_bernegger._base.messages import (
    InputError,
    Option,
    message,
    refuse,
    refusing_together,
)
from pymc_bernegger.data.reading.cells import check_size
from pymc_bernegger.data.reading.table import Reading, is_path, read_table
from pymc_bernegger.data.tables.cells import where
from pymc_bernegger.data.tables.checked import Table
from pymc_bernegger.data.tables.columns import (
    Column,
    MissingColumnError,
    as_series,
    is_single,
    read_column,
    shared_index,
    shared_length,
)
from pymc_bernegger.data.tables.copies import copies
from pymc_bernegger.data.tables.meaning import Ignore, as_fractions, settle, share_problem
from pymc_bernegger.data.tables.names import key, named
from pymc_bernegger.data.tables.problems import Problem, Reason, SetAside, counted, raise_problems
from pymc_bernegger.data.tables.units import Unit
from pymc_bernegger.data.tables.wanted import MONEY, Role, Wanted, wanted_by
from pymc_bernegger.modelling.contracts.band_text import MOST_BANDS
from pymc_bernegger.modelling.contracts.bands import (
    RiskSizes,
    SizeChecks,
    adjoining,
    band_problems,
    bounds_in_words,
    is_worded_bands,
    sizes_of,
)

_ROLES = {
    "premium": Role.AMOUNT,
    **dict.fromkeys(("mpl", "lower", "upper", "deductible", "limit"), Role.TERM),
    "band": Role.CODE,
    "count": Role.COUNT,
    "loss_ratio": Role.FACTOR,
    "share": Role.FACTOR,
}
_DEFAULTS = {"deductible": 0.0, "limit": np.inf, "share": 1.0}
# This catches a loss ratio that was written in per cent. The worst real ones are 3 or 4.
_MAX_LOSS_RATIO = 10
_ROWS_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False)
class ProfileRows:
    """The columns of a profile, with `limit` infinite where there is none.

    A band without premium adds nothing and may lack all else, so it borrows another row's terms
    and covariates. `band_top` is the largest risk that a row can hold, which is infinite if nothing
    says so. `labelled` says whether the table came with row labels, `sizes` how the mpl was found,
    and `set_aside` which of the table's rows were not data.
    """

    frame: pd.DataFrame
    mpl: np.ndarray
    premium: np.ndarray
    loss_ratio: np.ndarray
    deductible: np.ndarray
    limit: np.ndarray
    band_top: np.ndarray
    labelled: bool = True
    share: np.ndarray | float = 1.0
    sizes: RiskSizes | None = None
    set_aside: tuple[SetAside, ...] = ()


@refusing_together()
def read_rows(
    source: Any,
    columns: Mapping[str, Any],
    reading: Reading,
    covariates: Collection[str] = (),
    *,
    ignore: Ignore = None,
    unit: Unit = None,
    repeats: Literal["drop", "keep"] | None = None,
) -> ProfileRows:
    """Read a table or a file, and raise one error for all bad rows.

    `columns` gives a term as a column's name, a number or an array. By default, or for None, it is
    the column of its own name. `covariates` are the columns that a formula uses.
    """
    stated = {name: value for name, value in columns.items() if value is not None}
    if "band" in stated and (
        stated.keys() & {"lower", "upper"} or not isinstance(stated["band"], str)
    ):
        rule = message(
            "{band} names a column of text, in place of {lower} and {upper}.",
            **{name: Option(name) for name in ("band", "lower", "upper")},
        )
        raise InputError("band", rule, code="band_not_alone")
    if len(bounds := stated.keys() & {"lower", "upper"}) == 1:
        rule = message(
            "Bands need both {lower} and {upper}.", lower=Option("lower"), upper=Option("upper")
        )
        raise InputError(bounds.pop(), rule)
    table, wanted = _table(source, stated, reading)
    terms = [name for name in _DEFAULTS if name not in stated]
    # The bands are text, but have a unit and a currency as any money does.
    wanted = [replace(x, role=Role.TERM) if x.argument == "band" else x for x in wanted]
    table = settle(table, wanted, ignore=ignore, unit=unit, terms=terms, covariates=covariates)
    read = _columns(table, stated, reading.decimal)
    _refuse_second_candidates(table, read, stated)
    _require_figures(read)
    if (copied := _copies(table, read, repeats)).any():
        table = table.without(copied, Reason.REPEAT)
        read = _columns(table, stated, reading.decimal)
    live = read["premium"].values != 0
    if not live.any():
        raise InputError(
            "premium", "Every premium in the profile is zero, so there is nothing to rate."
        )
    try:
        raise_problems([replace(p, bad=p.bad & live) for p in _problems(read)], table.frame.index)
        sizes = sizes_of(read)
        raise_problems(
            [replace(p, bad=p.bad & live) for p in _cover_problems(read, sizes)], table.frame.index
        )
    except InputError as error:
        if table.file:
            error.add_note(table.row_note)
        raise

    checks = SizeChecks(table, read, sizes)
    # One unit for all the money leaves its ratios as they were, and so settles nothing of them.
    checks.refuse_ambiguities(units_are_stated=isinstance(unit, Mapping) or unit == 1)

    texts = [column.label for column in read.values() if column.argument == "band"]
    units = {label: x for label, x in table.units.items() if label not in texts}
    frame = replace(table, units=units).scaled_frame()
    values = {name: np.full(len(frame), default) for name, default in _DEFAULTS.items()}
    values |= {name: read[name].values for name in (*_DEFAULTS, "loss_ratio") if name in read}
    values["limit"] = np.where(np.isnan(values["limit"]), np.inf, values["limit"])
    values["mpl"] = sizes.mpl
    values["band_top"] = checks.band_top
    source_row = np.where(live, np.arange(len(live)), live.argmax())
    values = {name: column[source_row] for name, column in values.items()}
    for name in ("mpl", "deductible", "limit", "band_top"):
        values[name] *= values["share"]
    values["premium"] = read["premium"].values.copy()
    for column in values.values():
        column.flags.writeable = False
    frame = frame.take(source_row).set_axis(frame.index).copy()
    labelled = table.labelled and not table.file  # A curve's labels are never line numbers.
    return ProfileRows(frame, **values, labelled=labelled, sizes=sizes, set_aside=table.set_aside)


def _named(stated: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """Give the arguments with the columns that they stand for by default, and the optional rest."""
    required = ["premium", "loss_ratio", *([] if stated.keys() & {"lower", "band"} else ["mpl"])]
    given = {name: name for name in required} | dict(stated)
    return given, [name for name in ("mpl", "deductible", "limit") if name not in given]


def _length(table: Any) -> int:
    """Count the rows of a table in memory without copying them."""
    parts = table.values() if isinstance(table, Mapping) else [table]
    return max((len(x) for x in parts if isinstance(x, Sized) and not is_single(x)), default=0)


def _table(source: Any, stated: Mapping[str, Any], reading: Reading) -> tuple[Table, list[Wanted]]:
    """Give the rows that are data, and the columns that are wanted of them."""
    given, optional = _named(stated)
    wanted = wanted_by(given, _ROLES) + [Wanted(n, Role.TERM, n, optional=True) for n in optional]
    arrays = {name: value for name, value in stated.items() if not is_single(value)}
    if not is_path(source):
        check_size(_length(source))
        source = _with_shared_labels(Table.of(source, "profile"), arrays)
    try:
        table = read_table(source, wanted, reading, known=lambda frame: adjoining(frame, stated))
    except MissingColumnError as error:
        if error.argument == "mpl" and "mpl" not in stated:
            error.add_note("For bands with no mpl, use Profile(..., lower=, upper=) or band=.")
        raise
    if table.file:
        table = _with_shared_labels(table, arrays)
    if not len(table.frame):
        raise InputError("profile", "The profile has no rows.")
    return table, wanted


def _columns(table: Table, stated: Mapping[str, Any], decimal: str | None) -> dict[str, Column]:
    """Read each argument as a column with a value for each row, and money in whole units."""
    frame, (given, optional) = table.frame, _named(stated)
    taken = [*(value for value in given.values() if isinstance(value, str)), *table.ignored]
    claimed = [named(frame.columns, name) for name in taken]
    given |= {n: n for n in optional if named(frame.columns, n) not in [[], *claimed]}
    band = given.pop("band", None)
    read = {name: read_column(value, name, frame) for name, value in table.aligned(given).items()}
    read |= {name: table.scaled(column) for name, column in read.items() if _ROLES[name] in MONEY}
    if band is not None:
        read |= bounds_in_words(table, band, decimal)
    if "share" in read:
        read["share"] = as_fractions(read["share"])
    return {name: column.for_rows(len(frame)) for name, column in read.items()}


def _require_figures(columns: Mapping[str, Column]) -> None:
    """Point to ``band``, if a column that must hold figures holds bands in words."""
    for name, column in columns.items():
        is_text = column.argument != "band" and column.label is not None and column.text.any()
        if is_text and column.given is not None and is_worded_bands(column.given):
            remedy = message("Give it as {band}.", band=Option("band", column.name))
            rule = f"{column.name!r} holds bands in words, where figures are needed."
            raise InputError(name, rule, remedy, code="bands_in_words")


def _refuse_second_candidates(
    table: Table, columns: Mapping[str, Column], stated: Collection[str]
) -> None:
    """Refuse a column that is taken by default, if another differs from it only in its spelling."""
    frame, used = table.frame, [*(column.label for column in columns.values()), *table.ignored]
    for name, column in columns.items():
        if column.argument in stated:
            continue
        for other in (x for x in frame.columns if key(x) == key(name) and x not in used):
            refuse(
                "two_candidates",
                name,
                f"The profile has both {column.label!r} and {other!r}, which may be its {name}.",
                message(
                    "Pass {first} or {second}.",
                    first=Option(name, column.label),
                    second=Option(name, other),
                ),
            )


def _copies(
    table: Table, columns: Mapping[str, Column], repeats: Literal["drop", "keep"] | None
) -> np.ndarray:
    """Mark the rows to drop as copies, and refuse any unless `repeats` says what they are."""
    arrays = {
        f"{name}=": column.values
        for name, column in columns.items()
        if column.label is None and column.given is not None
    }
    frame, premium = table.assign(arrays).frame, columns["premium"].values
    if repeats or len(frame) > MOST_BANDS:
        return copies(frame, premium, repeats)
    if not (copied := copies(frame, premium, "drop")).any():
        return copied
    # A short table gives a test of chance little to go on. Like risks may tie in it, but no band
    # stands twice, and not every risk has its twin.
    others = np.count_nonzero(premium > 0) - copied.sum()
    if "lower" in columns or "count" in columns or (others > 1 and copied.sum() == others):
        refuse(
            "rows_twice",
            "repeats",
            f"The profile repeats an earlier row in {where(table.for_messages().index[copied])}.",
            message(
                "Pass {drop} if those are copies, or {keep} if each counts.",
                drop=Option("repeats", "drop"),
                keep=Option("repeats", "keep"),
            ),
        )
        return copied
    return copies(frame, premium, None)


def _with_shared_labels(table: Table, arrays: Mapping[str, Any]) -> Table:
    """Refuse values that do not go with the table's rows, and take their labels if it has none."""
    lengths = {name: len(as_series(value, name)) for name, value in arrays.items()}
    shared_length({"profile": len(table.frame), **lengths})
    own = {"profile": table.frame} if table.labelled and not table.file else {}
    index = shared_index({**own, **{f"{name}=": value for name, value in arrays.items()}})
    if table.file or not any(map(has_labels, arrays.values())):
        return table
    return replace(table, frame=table.frame.set_axis(index), labelled=True)


def _problems(columns: Mapping[str, Column]) -> list[Problem]:
    problems = band_problems(columns)
    for name, column in columns.items():
        if name in ("lower", "upper"):
            continue
        problems += column.unreadable(
            optional=name == "limit" or (name == "mpl" and "lower" in columns)
        )
        sign = column.wrong_sign(zero_allowed=name in ("premium", "loss_ratio", "deductible"))
        blank = "Where a policy has no limit, leave it blank."
        problems.append(replace(sign, remedy=blank) if name == "limit" else sign)
    ratio = columns["loss_ratio"]
    percent = np.isfinite(ratio.values) & (ratio.values > _MAX_LOSS_RATIO)
    rule = f"must be at most {_MAX_LOSS_RATIO}"
    problems.append(ratio.problem(percent, rule, "Write 65% as 0.65."))
    if "share" in columns:
        problems.append(share_problem(columns["share"]))
    return problems


def _cover_problems(columns: Mapping[str, Column], sizes: RiskSizes) -> list[Problem]:
    if "deductible" not in columns:
        return []
    deductible = columns["deductible"]
    name = repr(columns["mpl"].name) if sizes.as_given else "the mpl"
    remedy = "Such a policy pays nothing: correct it or leave it out."
    return [deductible.problem(deductible.values >= sizes.mpl, f"must be below {name}", remedy)]


def describe(rows: ProfileRows) -> tuple[str, list[tuple[str, str]], pd.DataFrame]:
    """Say what was understood: a title, some lines, and the first rows as text."""
    premium = rows.premium.sum()
    ratio = rows.premium @ rows.loss_ratio / premium
    lines = [("mpl", rows.sizes.basis)] if rows.sizes else []
    lines.append(("premium", f"{money(premium)}, at a loss ratio of {ratio:.1%}"))
    if np.any(rows.share != 1):
        lines.append(("share", "included in the mpl and the terms shown"))
    lines += [
        ("set aside", f"{counted(len(some.rows), 'row')}: {some.reason}") for some in rows.set_aside
    ]
    title = f"Profile: {counted(len(rows.mpl), 'row')}"
    if len(rows.mpl) > _ROWS_SHOWN:
        title += f", of which the first {_ROWS_SHOWN} are shown"

    first = slice(_ROWS_SHOWN)
    table = {"mpl": list(map(money, rows.mpl[first]))}
    if rows.deductible.any():
        table["deductible"] = list(map(money, rows.deductible[first]))
    if np.isfinite(rows.limit).any():
        table["limit"] = [money(x) if x < np.inf else "none" for x in rows.limit[first]]
    if np.any(rows.share != 1):
        table["share"] = [f"{share:.1%}" for share in np.asarray(rows.share)[first]]
    table["loss ratio"] = [f"{ratio:.1%}" for ratio in rows.loss_ratio[first]]
    shown = pd.DataFrame(table, [str(label) for label in rows.frame.index[first]])
    shown.loc[rows.premium[first] == 0] = ""  # What such a row has borrowed means nothing.
    shown.insert(shown.shape[1] - 1, "premium", list(map(money, rows.premium[first])))
    if rows.sizes and rows.sizes.bounds is not None:
        bands = [
            f"{money(lower)} to {money(upper)}" if upper < np.inf else f"above {money(lower)}"
            for lower, upper in rows.sizes.bounds[first]
        ]
        shown.insert(0, "band", bands)
    return title, lines, shown
