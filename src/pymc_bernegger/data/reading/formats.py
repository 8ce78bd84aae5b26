"""The unit that a workbook's number format shows beside a number."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Self

from pymc_bernegger.data.tables.numbers import UNIT, Marked

_TOKEN = re.compile(
    r'"(?P<quoted>[^"]*)"|\\(?P<escaped>.)|'
    r"\[\$(?P<sign>[^]-]*)[^]]*]|\[[^]]*]|[_*].|(?P<code>.)"
)
_SCALE = r"(?i:k|m|mn|bn|mio|mrd|tsd)\.?|[Tk](?:[A-Z]{3}|[€$£])"


@dataclass(frozen=True)
class Format:
    """The unit that a number is shown with. `divisor` is 100 where 2 is shown as 2%."""

    unit: str
    divisor: float = 1.0

    @classmethod
    @cache
    def of(cls, code: str) -> Self | None:
        """Read one of Excel's format codes, if it has a unit.

        Examples
        --------
        >>> Format.of("[$¥-411]#,##0").unit, Format.of("0.0%").unit, Format.of("#,##0 _€")
        ('¥', '%', None)
        """
        signs, words, digits = "", "", ""
        for token in _TOKEN.finditer(code.replace("General", "0").replace("￥", "¥")):
            char = token["code"] or ""
            if char == ";":
                break  # The other sections are for negative numbers, zero and text.
            signs += token["sign"] or ""
            if char and char in "0#?.,%":
                digits, words = digits + char, words + " "
            else:
                words += token["quoted"] or token["escaped"] or char
        if "%" in digits:
            return cls("%")
        words = words.strip(" \xa0()+-")
        # A last comma divides what is shown by 1,000, so the stored number needs no scale.
        scale = "(?!)" if re.search(r",(?![0#?])", digits) else _SCALE
        named = re.findall(rf"(?<![a-zA-Z])(?:{scale}|{UNIT})(?![a-zA-Z])", words)
        unit = signs or " ".join(named)
        return cls(unit.replace(".", "").strip(), 100.0 if unit == "%" else 1.0) if unit else None

    def show(self, cell: object) -> object:
        """Give a number its unit, and leave any other cell."""
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return Marked(cell / self.divisor, self.unit)
        return cell
