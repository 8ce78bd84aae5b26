"""The size of the risk as a covariate, wherever a table or an argument holds it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pymc_bernegger.data.claims import Claims, covariates_of
from pymc_bernegger.data.tables.columns import MissingColumnError, read_column
from pymc_bernegger.data.tables.problems import raise_problems

MPL = "mpl"


@dataclass(frozen=True)
class Sizes:
    """The names under which a model's claims had their mpl.

    Attributes
    ----------
    columns
        The columns of their table that equal it.
    implied
        Whether a formula's ``mpl`` means it, since the table had no such column.
    """

    columns: tuple[str, ...] = ()
    implied: bool = False

    @classmethod
    def of(cls, claims: Claims) -> Self:
        """Look through the claims' table."""
        mpl, data = claims.mpl, covariates_of(claims)
        if mpl is None or data is None:
            return cls((), mpl is not None)
        columns = tuple(
            name
            for name, column in data.items()
            if column.dtype.kind in "iuf"
            and np.array_equal(column.to_numpy(float, na_value=np.nan), mpl)
        )
        return cls(columns, MPL not in data)

    @property
    def names(self) -> tuple[str, ...]:
        """Every name that stands for it."""
        return (MPL, *self.columns) if self.implied else self.columns

    def fill(self, data: pd.DataFrame | None, mpl: np.ndarray | None) -> pd.DataFrame | None:
        """Put `mpl`, or else the table's own, under each of the names that the table lacks."""
        if data is None:
            return None if mpl is None else pd.DataFrame(dict.fromkeys(self.names, mpl))
        if mpl is not None and self.implied:
            data = data.assign(**{MPL: mpl})
        if mpl is None and (held := self._held(data)):
            mpl = data[held]
        missing = [name for name in self.names if name not in data]
        return data if mpl is None else data.assign(**dict.fromkeys(missing, mpl))

    def read(self, data: pd.DataFrame) -> np.ndarray:
        """Read the mpl of a table's rows."""
        held = self._held(data)
        if held is None:
            raise MissingColumnError(
                "data",
                f"This model bends with the size of the risk, so the table needs a column {MPL!r}.",
                column=MPL,
            )
        column = read_column(held, MPL, data)
        raise_problems([*column.unreadable(), column.wrong_sign(zero_allowed=False)], data.index)
        return column.values

    def _held(self, data: pd.DataFrame) -> str | None:
        return next((name for name in (*self.names, MPL) if name in data), None)
