"""A reinsurance layer."""

import math
from dataclasses import dataclass
from numbers import Real


def _short(amount: float) -> str:
    for unit, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if amount >= unit and amount % (unit / 100) == 0:
            return f"{amount / unit:.15g}{suffix}"
    return "unlimited" if math.isinf(amount) else f"{amount:,.15g}"


@dataclass(frozen=True)
class Layer:
    """A per-risk excess-of-loss layer. It applies to what the policy pays for one loss.

    Parameters
    ----------
    attachment
        The part of that payment which the insurer keeps.
    limit
        The most that the layer pays, on top of the attachment. It may be infinite.

    Examples
    --------
    >>> print(Layer(attachment=250e3, limit=4.75e6))
    4.75m xs 250k
    """

    attachment: float
    limit: float

    def __post_init__(self) -> None:
        for name, value in (("attachment", self.attachment), ("limit", self.limit)):
            if isinstance(value, bool) or not isinstance(value, Real):
                raise TypeError(f"A layer's {name} must be a number, not {value!r}.")
        if not 0 <= self.attachment < math.inf:
            raise ValueError(f"A layer needs a finite attachment >= 0, not {self.attachment}.")
        if not self.limit > 0:
            raise ValueError(f"A layer needs a limit > 0, not {self.limit}.")

    def __str__(self) -> str:
        return f"{_short(self.limit)} xs {_short(self.attachment)}"
