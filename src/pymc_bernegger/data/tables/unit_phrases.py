"""The ways in which a heading or a title says that money is in thousands or millions."""

import re

from pymc_bernegger.data.tables.names import tidy
from pymc_bernegger.data.tables.numbers import CURRENCIES

# In a heading, most of the other codes could be words: ALL, TOP, TRY.
MAJOR = r"eur|usd|gbp|chf|jpy|cad|aud|nzd|cny|sek|nok|dkk|pln|zar|inr|brl|mxn|sgd|hkd"
SIGN = rf"(?:{MAJOR}|euros?|dollars?|pounds?|us\$|[€£¥$¤])"
_START, _END = r"(?<![a-z0-9])", r"(?![a-z0-9]|(?<=\d)(?:[.,']\d| \d{3}(?![\d%])))"
# A sum of money, such as a threshold of "1 million" or "500 000", says nothing of the unit.
_SUM = re.compile(
    rf"(?<![\d.,])(?!(?:19|20)\d\d\b|0)\d[\d.,]*(?:[ ']\d{{3}})*"
    rf" ?(?:{SIGN} ?)?(?:million\w*|thousand|tausend|billion|mio|mn|mln|tsd|bn|[mkt] ?{SIGN})"
    r"|\b(?:one|two|three|five|ten|half|a|per|eine?r?|un) (?:million|thousand|billion)\w*"
    r"|(?<![\d.,])(?!(?:19|20)\d\d\b|0|1[.,' ]000)\d+(?:[.,' ]\d{3})+"
)
# A date, or a year of two digits as in "Inc 24 TEUR", is no sum.
_DATE = re.compile(
    r"\d{1,4}([-./])\d\d?\1\d{2,4}|\d\d?[./](?:19|20)\d\d|(?<=\d\d/)\d\d\b"
    r"|\b(?:inc|incurred|paid|dev|ye|[ufa]y|aufwand|stand|dec|sep|jun|mar) ?\d\d?\b"
)
_ONE_OF_A_SUM = re.compile(r"(?<![\d.,])1(?:[.,' ]000)+")
_CODE = re.compile(rf"(?<![A-Za-z])([TkKmM]?)(?!ALL|TOP)(?:{CURRENCIES})(?![A-Za-z])")
_MOST_TEXT = 500  # characters of a title that are searched


def _scale(zeros: str, name: str, short: str, letter: str) -> re.Pattern[str]:
    """Match the ways of writing one unit, from its zeros, its names, and its letters."""
    one = f"1[.,' ]?{zeros}"
    ways = (
        rf"{_START}(?<!\d[-.,:/])(?:{SIGN} ?)?'?{zeros}'?s?{_END}",
        rf"{_START}(?:in|en|x|×|units?:?|scale:?|einheit:?) ?(?:{SIGN} ?)?{one}'?s?{_END}",
        rf"\((?:{SIGN} ?)?{one}'?s?(?: ?{SIGN})?\)|{_START}{one}'?s{_END}",
        rf"{_START}(?:{short}){_END}",
        rf"(?:{_START}(?:in|en|{SIGN}) |[(\[]|^)(?:{name})(?![a-z]| [a-z])",
        rf"{_START}(?:{name})(?: of | de | d'| di | {SIGN}|$)|{_START}(?:in|en) (?:{name}){_END}",
        rf"{_START}(?:{letter}) ?{SIGN}{_END}|{_START}{SIGN} ?'?(?:{letter}|{short}){_END}",
        rf"[(\[](?:{letter})[)\]]|{_START}in (?:{letter})$",
    )
    return re.compile("|".join(ways))


_SCALES = {
    1e9: _scale("000[.,' ]?000[.,' ]?000", r"billions?|milliard(?:s|en)?", "bn|mrd", "bn"),
    1e6: _scale("000[.,' ]?000", r"million(?:s|en)?|millones|milioni", "mio|mn|mln", "mm?"),
    1e3: _scale("000", r"thousands?|tausend|milliers?|miles|migliaia", "tsd|ths", "k|t(?! |euro)"),
}


def scales_in(text: object) -> set[float]:
    """Give the units that a heading or a title states.

    Examples
    --------
    >>> [scales_in(text) for text in ("Avg SI (000s)", "TEUR", "Limit €m", "Loss > 1 million")]
    [{1000.0}, {1000.0}, {1000000.0}, set()]
    """
    plain = _CODE.sub(r"\1¤", tidy(text)[:_MOST_TEXT].replace("_", " ").replace("’", "'"))
    plain, found = _SUM.sub("#", _DATE.sub("#", plain.casefold())), set()
    for scale, pattern in _SCALES.items():
        # The zeros of "above 1,000,000" are no unit, though those of "in 1,000,000" are.
        sums = [match.span() for match in _ONE_OF_A_SUM.finditer(plain)]
        for match in pattern.finditer(plain):
            if not any(start < match.start() < stop for start, stop in sums):
                found.add(scale)
                plain = plain.replace(match[0], "#" * len(match[0]))
    return found
