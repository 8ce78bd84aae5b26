"""A market written in a few characters, as on a command line or in a submission's file."""

import re

from pymc_bernegger._base.messages import InputError
from pymc_bernegger.curves.curve import Curve
from pymc_bernegger.curves.families import FAMILIES
from pymc_bernegger.modelling.market.core import Market

_ONE_INDEX = re.compile(r"pareto:(?:alpha=)?([^=,]+)")


def read_market(text: str) -> Curve | Market:
    """Read a family with its parameters, which gives a curve, or a Pareto index alone.

    Examples
    --------
    >>> read_market("swiss_re:3"), read_market("mbbefd:b=0.25,g=4"), read_market("pareto:1.8")
    (SwissRe(c=3), MBBEFD(b=0.25, g=4), Market: a Pareto index of 1.8)
    """
    compact = "".join(text.split())
    name, _, clauses = compact.partition(":")
    try:
        if index := _ONE_INDEX.fullmatch(compact):
            return Market.pareto(float(index[1]))
        family = FAMILIES[name]
        # A single value needs no name, and is the family's first parameter.
        named = clauses if "=" in clauses else f"{family.parameters[0].name}={clauses}"
        pairs = (clause.split("=") for clause in named.split(","))
        return family.curve(**{k: v if v[:1].isalpha() else float(v) for k, v in pairs})
    except (KeyError, TypeError, ValueError) as error:
        cause = "" if isinstance(error, KeyError) else f" {error}"
        raise InputError(
            "market",
            f"Cannot read the market {text!r}.",
            "Give a curve such as swiss_re:3 or mbbefd:b=0.25,g=4, or an index such as "
            f"pareto:1.8.{cause}",
        ) from None
