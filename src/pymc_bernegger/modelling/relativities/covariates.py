"""A fit's covariates as the claims have them, and the values at which one is to be set."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from pymc_bernegger._base.arguments import as_reals
from pymc_bernegger._base.messages import InputError
from pymc_bernegger._base.weighted_samples import weighted_quantiles
from pymc_bernegger.data.claims import covariates_of
from pymc_bernegger.data.tables.names import named
from pymc_bernegger.modelling.formula.syntax import Factor
from pymc_bernegger.modelling.formula.values import levels, numbers
from pymc_bernegger.modelling.specification.draws import Posterior
from pymc_bernegger.modelling.specification.regression import MPL, Sizes

FEW_NUMBERS = 12
"""A number with no more values than a year has months is shown at each of them."""

_QUANTILES = (0.01, 0.05, 0.1, 0.25, 0.75, 0.9, 0.95, 0.99)  # otherwise, with the median
_MOST_VALUES = 1000  # each is priced over the whole book


@dataclass(frozen=True, eq=False)
class Covariate:
    """A column on which the expected payment depends.

    Attributes
    ----------
    by_row, weight
        For each row of the claims, its number or the place of its level; and its count of claims.
    levels, level_names
        A cell of the column for each level, with the base first, and the levels as a formula names
        them. Both are None for a number.
    is_size
        Whether it is the mpl, which is a term of the risk as well.
    aliases
        The other names under which the claims have the mpl.
    """

    name: str
    by_row: np.ndarray
    weight: np.ndarray
    levels: pd.Index | None = None
    level_names: tuple[str, ...] | None = None
    is_size: bool = False
    aliases: tuple[str, ...] = ()

    @property
    def base(self) -> Any:
        """The first level, or the median of a number."""
        if self.levels is not None:
            return self.levels[0]
        return weighted_quantiles(self.by_row, self.weight, [0.5])[0]

    @property
    def usual_values(self) -> pd.Index:
        """Every level; or for a number, some of the claims' own values from end to end."""
        if self.levels is not None:
            return self.levels
        if len(found := np.unique(self.by_row)) > FEW_NUMBERS:
            found = np.unique(
                [*weighted_quantiles(self.by_row, self.weight, _QUANTILES), self.base]
            )
        return _whole_if_possible(found)

    def read(self, argument: str, given: Any) -> pd.Index:
        """Check the values that an argument gives."""
        values = pd.Series(list(given) if np.ndim(given) == 1 or _is_a_list(given) else [given])
        if not 0 < len(values) <= _MOST_VALUES:
            rule = f"{argument} must have 1 to {_MOST_VALUES:,} values, not {len(values):,}."
            raise InputError(argument, rule, "Choose the values that you need.", code="value_count")
        if self.levels is None or self.level_names is None:
            found = as_reals(argument, values.tolist())
            if (
                found.ndim > 1
                or not np.isfinite(found).all()
                or (self.is_size and found.min() <= 0)
            ):
                kind = "amounts above zero" if self.is_size else "finite numbers"
                raise InputError(argument, f"The values of {self.name!r} must be {kind}.")
            return _whole_if_possible(found)
        codes, names = levels(_column(self.name), values.to_frame(self.name), self.level_names)
        if unknown := [name for name in names if name not in self.level_names]:
            raise InputError(
                argument,
                f"{self.name!r} has no level {unknown[0]!r}.",
                f"Its levels are {list(self.level_names[:20])}.",
                code="unknown_level",
            )
        return self.levels[pd.Index(self.level_names).get_indexer(pd.Index(names))[codes]]


def _is_a_list(given: Any) -> bool:
    return isinstance(given, list | tuple | range | set | frozenset)


def _whole_if_possible(values: np.ndarray) -> pd.Index:
    is_whole = (values == values.round()).all() and np.abs(values).max() < 2**53
    return pd.Index(values.astype(np.int64) if is_whole else values)


def _column(name: str) -> Factor:
    return Factor("v0", (name,))


def covariates_in(posterior: Posterior) -> dict[str, Covariate]:
    """List the columns that any model's formula uses, and then the mpl if it varies."""
    claims, kinds = posterior.claims, dict[str, tuple[str, ...] | None]()
    for part in posterior.parts(None):
        kinds |= {k: kinds.get(k) or v for k, v in part.spec.regression.covariate_kinds.items()}
    sizes, found = Sizes.of(claims), dict[str, Covariate]()
    table = sizes.fill(covariates_of(claims), claims.mpl)
    varies = claims.mpl is not None and np.ptp(claims.mpl) > 0
    if varies and sizes.names and not any(named(sizes.names, name) for name in kinds):
        kinds[sizes.names[-1]] = None
    if table is None:
        return found
    for name, names in kinds.items():
        is_size = bool(named(sizes.names, name))
        aliases = (MPL, *sizes.columns) if is_size else ()
        column = table.iloc[:, named(table.columns, name)[0]]
        if names is None and infer_dtype(column) == "boolean":  # a formula reads it as 0 and 1
            names = ("False", "True")
        if names is None:
            values = numbers(_column(name), table)
            found[name] = Covariate(name, values, claims.weight, is_size=is_size, aliases=aliases)
            continue
        codes, seen = levels(_column(name), table, names)
        places = pd.Index(names).get_indexer(pd.Index(seen))[codes]
        first = np.unique(places, return_index=True)[1]
        cells = pd.Index(column.iloc[first].tolist())
        found[name] = Covariate(name, places, claims.weight, cells, names, is_size, aliases)
    return found


def look_up(covariates: dict[str, Covariate], name: Any) -> Covariate:
    """Find the covariate that a name means. The size of the risk has several."""
    if not isinstance(name, str):
        raise TypeError(f"A covariate must be given by the name of its column, not as {name!r}.")
    every = list(covariates.values())
    if matches := named(covariates, name) or [
        place for place, covariate in enumerate(every) if named(covariate.aliases, name)
    ]:
        return every[matches[0]]
    raise InputError(
        "covariate",
        f"This fit does not depend on a column {name!r}.",
        f"Choose from {list(covariates)}." if covariates else "Fit a model with a formula.",
        code="unknown_covariate",
    )
