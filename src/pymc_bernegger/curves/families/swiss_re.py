"""The Swiss Re and Lloyd's curves (Example 3.1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves import xp
from pymc_bernegger.curves.chart import Chart, Coordinate
from pymc_bernegger.curves.domain import Parameter
from pymc_bernegger.curves.families.mbbefd import MBBEFDBody, MBBEFDCase
from pymc_bernegger.curves.family import Family
from pymc_bernegger.curves.priors import Prior
from pymc_bernegger.curves.xp import Value

NAMED_CURVES = {"Y1": 1.5, "Y2": 2.0, "Y3": 3.0, "Y4": 4.0, "Lloyds": 5.0}


@dataclass(frozen=True, eq=False)
class SwissReBody(MBBEFDCase):
    c: Value

    def mbbefd(self) -> MBBEFDBody:
        t = 0.15 * self.c * (1 + self.c) - 3.1
        log_g = self.c * (0.78 + 0.12 * self.c)
        return MBBEFDBody(xp.log_expm1(log_g) - xp.log_exprel(t), t)

    def parameters(self) -> dict[str, Value]:
        return {"c": self.c}


class SwissRe(Family):
    r"""The one-parameter market curves within the MBBEFD class.

    .. math:: b = e^{3.1 - 0.15\, c (1 + c)}, \qquad g = e^{(0.78 + 0.12\, c)\, c}

    The usual curves have decreasing densities; a larger `c` means larger risks, whose losses
    are a smaller share of their value. Try it when claims are few, with a market curve as the
    prior.

    Parameters
    ----------
    c : float, array or str
        At least 0, or ``"Y1"`` to ``"Y4"`` (1.5, 2, 3, 4) or ``"Lloyds"`` (5).

    Examples
    --------
    >>> print(f"{SwissRe.curve(c='Y3').exposure(0.5):.4f}")
    0.7769
    """

    name = "swiss_re"
    parameters = (Parameter("c", "c >= 0", 0, closed=True),)
    body = SwissReBody
    size = "c"
    chart = Chart(
        (Coordinate("log_c", "log c", Prior("Normal", mu=1.2, sigma=0.6), 8.0),),
        lambda log_c: SwissReBody(xp.exp(log_c)),
    )

    @classmethod
    def _convert(cls, name: str, value: Any) -> Value:
        if name == "c" and not xp.is_tensor(value) and np.asarray(value).dtype.kind in "OUT":
            items = np.asarray(value, dtype=object)
            unknown = {v for v in items.flat if isinstance(v, str)} - set(NAMED_CURVES)
            if unknown:
                raise InputError(
                    "c", f"The named curves are {', '.join(NAMED_CURVES)}; got {sorted(unknown)}."
                )
            value = np.reshape([NAMED_CURVES.get(v, v) for v in items.flat], items.shape)
        return super()._convert(name, value)
