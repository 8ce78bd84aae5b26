"""Whether a claim is open, in the usual spellings."""

from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from pymc_bernegger._base.messages import InputError, Option, message
from pymc_bernegger.data.tables.columns import Column, as_series, find_column

# "s" is in neither: it is short for both "si" and "settled".
_YES = """1 1.0 yes y true t open o opened reopened re-opened pending outstanding unsettled
    ja j wahr offen oui vrai ouvert ouverte si sí sì verdadero abierto vero aperto sim aberto
    waar"""
_NO = """0 0.0 no n false f closed c settled final finalised finalized
    nein falsch geschlossen erledigt non faux clos close fermé fermée clôturé falso cerrado chiuso
    não nao fechado nee onwaar gesloten nej nei"""
_WORDS = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)


def read_status(value: Any, frame: pd.DataFrame | None) -> Column:
    """Read `open` as 1 or 0. Any other entry is NaN, and is marked as text.

    Examples
    --------
    >>> read_status(["Yes", "settled", True, "soon"], None).values
    array([ 1.,  0.,  1., nan])
    """
    if isinstance(value, str):
        if frame is None:
            raise InputError(
                "open",
                message(
                    "{given} names a column, but there is no table.", given=Option("open", value)
                ),
                "Pass data=, or give True or False.",
            )
        series, name = find_column(frame, value, "open"), value
    elif np.isscalar(value) or getattr(value, "shape", None) == ():
        single = np.array(_meaning(np.asarray(value).item()))
        if np.isnan(single):
            raise InputError(
                "open", f"open must be True, False or a column of them, not {value!r}."
            )
        return Column("open", "open", single, np.array(False), None)
    else:
        series = as_series(value, "open")
        name = series.name if isinstance(series.name, str) and series.name else "open"
    codes, entries = pd.factorize(series)
    values = np.array([*map(_meaning, entries), np.nan])[codes]  # a blank has the code -1
    return Column("open", name, values, np.isnan(values), series)


def _meaning(entry: Any) -> float:
    if isinstance(entry, str):
        return _WORDS.get(entry.strip().casefold(), np.nan)
    if isinstance(entry, Number | np.bool_) and entry in (0, 1):
        return float(entry == 1)
    return np.nan
