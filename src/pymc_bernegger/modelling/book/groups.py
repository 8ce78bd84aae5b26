"""The covariates of a mix: which a fit needs, the group that ``data=`` names, and new groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Note, Option, Text, message, refuse
from pymc_bernegger.data.claims import covariates_of
from pymc_bernegger.data.tables.columns import as_frame, find_column
from pymc_bernegger.data.tables.lookalikes import lookalikes
from pymc_bernegger.data.tables.names import named, tidy
from pymc_bernegger.data.tables.problems import counted
from pymc_bernegger.modelling.book.placed import PlacedClaims
from pymc_bernegger.modelling.specification.draws import Draws, Posterior
from pymc_bernegger.modelling.specification.sizes import MPL

_PROFILE, _DATA = Option("profile"), Option("data")


def columns_needed(posterior: Posterior) -> list[str]:
    """List the covariates of any model, apart from the size of the risk, which is a term."""
    needed = set()
    for part in posterior.parts(None):
        sizes = (
            {MPL, *part.spec.regression.sizes.names} if posterior.claims.mpl is not None else set()
        )
        needed |= set(part.covariates) - sizes
    return sorted(needed)


def one_group(data: Any, needed: Sequence[str]) -> dict[str, Any]:
    """Read ``data=``, and give the covariates in it that the fit uses."""
    if isinstance(data, pd.Series) or (
        isinstance(data, Mapping) and not any(map(np.ndim, data.values()))
    ):
        data = {name: [value] for name, value in data.items()}
    frame = as_frame(data)
    if len(frame) != 1:
        rule = Text(_DATA, f" describes one group, but has {counted(len(frame), 'row')}.")
        raise InputError(
            "data", rule, Text("Price each by itself, or give several risks as ", _PROFILE, ".")
        )
    used = {name: find_column(frame, name).iloc[0] for name in needed if named(frame, name)}
    if not used:
        has = f"its formula uses {list(needed)}" if needed else "it has no formula with covariates"
        rule = Text(
            _DATA, f" has the columns {list(frame.columns)}, none of which moves this fit: {has}."
        )
        raise InputError(
            "data", rule, Text("For other sizes or terms of risk, give ", _PROFILE, ".")
        )
    _refuse_unused(frame, used, [name for name in needed if name not in used])
    return used


def _refuse_unused(frame: pd.DataFrame, used: Mapping[str, Any], lacking: Sequence[str]) -> None:
    """Refuse the other columns of ``data=``, if the user may expect them to move the price."""
    unused = [name for name in frame if not named(used, name)]
    terms = [name for name, _ in lookalikes(frame[unused], ())]
    if terms := terms + [name for name in unused if named([MPL], name)]:
        refuse(
            "term_unused",
            "data",
            message("{data} chooses a group, and cannot apply {terms}.", data=_DATA, terms=terms),
            message("Leave them out, or give the risks' terms in {profile}.", profile=_PROFILE),
        )
    elif unused and lacking:
        refuse(
            "covariate_unused",
            "data",
            message(
                "{data} has {unused}, which the fit does not use, and lacks its {lacking}.",
                data=_DATA,
                unused=unused,
                lacking=lacking,
            ),
            "Correct the names, or leave out the columns that the fit does not use.",
        )


def in_group(
    placed: PlacedClaims, covariates: Mapping[str, Any], posterior: Posterior
) -> PlacedClaims:
    """Keep the claims of the group, for their terms. A new group gets the terms of them all."""
    table, rows = covariates_of(placed.claims), np.ones(len(placed.claims), dtype=bool)
    levelled = {name for part in posterior.parts(None) for name in _columns_of_levels(part)}
    for name, value in covariates.items():
        if table is not None and named(table, name):
            column = find_column(table, name)
            if name in levelled or column.dtype.kind not in "iuf":
                rows &= column.map(tidy).eq(tidy(value)).to_numpy(bool)
    return replace(
        placed.take(np.flatnonzero(rows)) if rows.any() else placed, covariates=covariates
    )


def _columns_of_levels(part: Draws) -> set[str]:
    """Name the columns by which a model pools its groups."""
    return {name for p in part.spec.regression.predictors for name in p.design.group_variables}


def new_groups(
    posterior: Posterior, table: pd.DataFrame | None, mpl: np.ndarray | None
) -> list[Note]:
    """Say which groups the fit has not seen, since no claims of their own inform their price."""
    found: dict[str, None] = {}
    for regression in (part.spec.regression for part in posterior.parts(None)):
        for predictor in regression.predictors:
            unseen = predictor.design.unseen(regression.sizes.fill(table, mpl))
            found |= {
                f"{term} {level!r}": None for term, levels in unseen.items() for level in levels
            }
    text = (
        f"The fit has not seen {', '.join(list(found)[:5])}, and prices that as a new group, "
        "drawn from the spread of the others."
    )
    return [Note("new_group", text)] if found else []
