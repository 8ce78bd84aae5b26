"""`Loadings`: what a premium charges beyond the expected loss. `annual.premium` computes it."""

import reprlib
from dataclasses import dataclass, fields
from typing import Any

from pymc_bernegger._base.arguments import as_real
from pymc_bernegger._base.messages import InputError, Option, message

_PRINCIPLES = ("sd", "hazard", "cost_of_capital")
_TVAR_LEVEL = 0.99  # that of the Swiss Solvency Test
# Each argument's range, and the likely mistake of a value outside it. The upper ends lie far above
# what is charged, and catch a figure in per cent.
_RANGES = {
    "sd": (0, 5, "Write 15% of a standard deviation as 0.15."),
    "hazard": (1, 5, "The survival function is raised to 1 / hazard, so a power of 0.8 is 1.25."),
    "cost_of_capital": (0, 1, "Write 10% as 0.1."),
    "tvar_level": (0.5, 0.9999, "Write 99% as 0.99."),
    "brokerage": (0, 1, "Write 10% as 0.1."),
    "expenses": (0, 1, "Write 2% as 0.02."),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Loadings:
    """A charge for risk, by at most one principle, and the costs that come out of the premium.

    Let R be next year's payment, and T be 1 plus the reinstatement premiums per unit of initial
    premium. Their distribution includes the parameters' uncertainty. The loaded premium is the P
    that sets a measure of the reinsurer's loss, ``X = R - P * T``, to zero. With no principle, that
    measure is the mean. The premium to quote is ``P / (1 - brokerage - expenses)``.

    Parameters
    ----------
    sd
        The standard deviation principle: ``E[X] + sd * std(X) = 0``. From 0 to 5.
    hazard
        The proportional hazard principle: X has the mean 0 once its survival function is raised to
        the power ``1 / hazard``. From 1, which adds nothing, to 5.
    cost_of_capital
        The return on the capital at risk: ``E[X] + cost_of_capital * TVaR(X) = 0``. From 0 to 1.
    tvar_level
        The level of that tail value at risk, which is the mean of X in the years beyond this
        quantile. From 0.5 to 0.9999.
    brokerage, expenses
        Shares of all premium, that for reinstatements included. Together they are below 1.

    Examples
    --------
    >>> loadings = Loadings(sd=0.15, brokerage=0.1, expenses=0.02)
    >>> print(loadings)
    15% of the standard deviation, brokerage 10%, expenses 2%
    """

    sd: float | None = None
    hazard: float | None = None
    cost_of_capital: float | None = None
    tvar_level: float = _TVAR_LEVEL
    brokerage: float = 0.0
    expenses: float = 0.0

    def __post_init__(self) -> None:
        for name, (least, most, remedy) in _RANGES.items():
            if name in _PRINCIPLES and getattr(self, name) is None:
                continue
            value = as_real(name, getattr(self, name)) + 0.0  # which turns -0.0 into 0.0
            if not least <= value <= most:
                rule = f"{name} must lie between {least} and {most}, not {value:g}."
                raise InputError(name, rule, remedy)
            object.__setattr__(self, name, value)
        if len(given := [name for name in _PRINCIPLES if getattr(self, name) is not None]) > 1:
            rule = f"Risk is charged by one principle, but {' and '.join(given)} are given."
            raise InputError(given[1], rule, "Keep one of them.")
        if self.tvar_level != _TVAR_LEVEL and self.cost_of_capital is None:
            remedy = message("Give {cost} too, or leave it out.", cost=Option("cost_of_capital"))
            raise InputError("tvar_level", "tvar_level serves only the cost of capital.", remedy)
        if self.brokerage + self.expenses >= 1:
            raise InputError(
                "brokerage",
                f"Brokerage of {self.brokerage:g} and expenses of {self.expenses:g} leave nothing "
                "of the premium.",
                "Give them as shares whose sum is below 1.",
            )

    @property
    def share_kept(self) -> float:
        """The share of a premium that is left after brokerage and expenses.

        :meta private:
        """
        return 1 - self.brokerage - self.expenses

    def __str__(self) -> str:
        parts = []
        if self.sd is not None:
            parts.append(f"{100 * self.sd:g}% of the standard deviation")
        if self.hazard is not None:
            parts.append(f"proportional hazard {self.hazard:g}")
        if self.cost_of_capital is not None:
            capital = f"the {100 * self.tvar_level:g}% TVaR"
            parts.append(f"cost of capital {100 * self.cost_of_capital:g}% on {capital}")
        costs = {"brokerage": self.brokerage, "expenses": self.expenses}
        parts += [f"{name} {100 * share:g}%" for name, share in costs.items() if share]
        return ", ".join(parts) or "no loadings"

    def __repr__(self) -> str:
        given = (f.name for f in fields(self) if getattr(self, f.name) != f.default)
        return f"Loadings({', '.join(f'{name}={getattr(self, name)!r}' for name in given)})"


def as_loadings(given: Any) -> Loadings:
    """Check an argument that is `Loadings`, or None for none."""
    if not isinstance(given, Loadings | None):
        example = "bg.Loadings(sd=0.15, brokerage=0.1)"
        raise TypeError(f"loadings must be such as {example}, not {reprlib.repr(given)}.")
    return given or Loadings()
