"""A schedule of risks or a banded profile, checked."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_bernegger.tables.columns import as_frame, read_column
from pymc_bernegger.tables.problems import raise_problems

_DEFAULTS = {"deductible": 0.0, "limit": np.inf}
# A loss ratio of 65 is a percentage; the worst real ones are a few hundred per cent.
_MAX_LOSS_RATIO = 10


@dataclass(frozen=True, eq=False)
class Profile:
    """The columns of a profile, with `limit` infinite where there is none."""

    frame: pd.DataFrame
    mpl: np.ndarray
    premium: np.ndarray
    loss_ratio: np.ndarray
    deductible: np.ndarray
    limit: np.ndarray

    @classmethod
    def read(cls, table: Any) -> Self:
        """Raise one error for all bad rows."""
        frame = as_frame(table, "profile")
        for label in frame.columns:
            # Otherwise a column headed "Limit" would silently mean no limit.
            name = str(label).strip().casefold().removesuffix("s")
            if name in _DEFAULTS and name not in frame.columns:
                raise ValueError(f"The profile has a column {label!r}. Rename it {name!r}.")
        names = ["mpl", "premium", "loss_ratio", *(name for name in _DEFAULTS if name in frame)]
        columns = {name: read_column(name, "the profile", frame) for name in names}
        if len(frame) == 0:
            raise ValueError("The profile has no rows.")
        values = {name: np.full(len(frame), default) for name, default in _DEFAULTS.items()}
        values |= {name: column.values for name, column in columns.items()}
        problems = []
        for name, column in columns.items():
            problems += column.unreadable(optional=name == "limit")
            problems.append(column.wrong_sign(zero_allowed=name not in ("mpl", "limit")))
        ratio, mpl = values["loss_ratio"], values["mpl"]
        percent = np.isfinite(ratio) & (ratio > _MAX_LOSS_RATIO)
        rule = f"must be at most {_MAX_LOSS_RATIO}"
        problems.append(columns["loss_ratio"].problem(percent, rule, "Write 65% as 0.65."))
        if "deductible" in columns:
            empty = (values["deductible"] >= mpl) & (mpl > 0)
            remedy = "Such a policy pays nothing: correct it or leave it out."
            problems.append(columns["deductible"].problem(empty, "must be below 'mpl'", remedy))
        raise_problems(problems, frame.index)
        if not values["premium"].any():
            raise ValueError("Every premium in the profile is zero, so there is nothing to rate.")
        values["limit"] = np.where(np.isnan(values["limit"]), np.inf, values["limit"])
        return cls(frame, **values)

    def place(self, payment: float) -> np.ndarray:
        """Find the loss, as a share of each mpl, at which the policy has paid `payment`."""
        return np.minimum((self.deductible + np.minimum(payment, self.limit)) / self.mpl, 1.0)
