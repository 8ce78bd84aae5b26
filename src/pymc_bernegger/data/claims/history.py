"""How each claim of a listing stood at each of its valuations."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class History:
    """Every claim of a listing at every valuation, including those that end below the threshold.

    Attributes
    ----------
    dates : pandas.DatetimeIndex
        The valuations, rising. A bare year is its 31 December.
    amounts : ndarray of float, claims by valuations
        The payment under the claim's terms, at the cedant's share and in today's money. One trend
        factor serves all of a claim's valuations. It is 0 before the claim first appears.
    threshold : ndarray of float
        The least payment at which each claim is listed, on the same footing. A claim that is at
        its threshold equals it exactly.
    weight : ndarray of int
        The number of claims that each row stands for.
    data : pandas.DataFrame
        A row for each claim, with the latest entry in each column of the table. Without a table it
        has the labels alone.
    fitted : ndarray of int
        The position here of each row of the `Claims`. `Claims.take` changes only this, since it
        cannot know which of the claims that ended below the threshold belong with its selection.
    """

    dates: pd.DatetimeIndex
    amounts: NDArray[np.float64]
    threshold: NDArray[np.float64]
    weight: NDArray[np.int64]
    data: pd.DataFrame
    fitted: NDArray[np.intp]

    def __post_init__(self) -> None:
        for values in (self.amounts, self.threshold, self.weight, self.fitted):
            values.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, History):
            return NotImplemented
        arrays = ("dates", "amounts", "threshold", "weight", "fitted")
        same = all(np.array_equal(getattr(self, name), getattr(other, name)) for name in arrays)
        return same and self.data.equals(other.data)

    def __hash__(self) -> int:
        return hash(self.amounts.shape)
