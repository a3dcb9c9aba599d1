"""Read numbers and sums of money as spreadsheets write them.

A cell such as "1,234" means 1234 in a file with decimal points, and 1.234 in one with decimal
commas. So each cell is read both ways here, and `Table` chooses by looking at the whole file.
"""

import math
import re
from typing import NamedTuple

import numpy as np


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Return the pattern of a number that has this decimal mark and this thousands separator."""
    in_threes = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    indian = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"  # 12,34,567
    grouped = f"{in_threes}|{indian}"
    return re.compile(
        rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_WITH_POINT = _pattern(decimal=".", thousands=",")
_WITH_COMMA = _pattern(decimal=",", thousands=".")
_NUMBERS = (int, float, np.integer, np.floating)
# A point that has four or more digits after it cannot be a thousands separator.
_UNMISTAKABLE = re.compile(r"-?\d+\.\d{4,}", re.ASCII)
# These make typographic spaces, apostrophes and minus signs plain.
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2009\u2019\u2212", "   '-")
# These rewrite a number as `float` takes it.
_FROM_POINT = str.maketrans("", "", ", '")
_FROM_COMMA = str.maketrans(",", ".", ". '")
_MOST_LETTERS = 6  # in a cell that still counts as a number or a time


def both_ways(cell: object) -> tuple[float, float]:
    """Return a cell's value if the file has decimal points, and its value if it has commas.

    Each is NaN if the cell is no number in that style. "1,234" gives (1234, 1.234), and "1,5" gives
    (NaN, 1.5).
    """
    if not isinstance(cell, str):
        value = float(cell) if isinstance(cell, _NUMBERS) and -1e300 < cell < 1e300 else math.nan
        return value, value
    if _UNMISTAKABLE.fullmatch(cell):  # the bulk of a large file
        return float(cell), math.nan
    text = cell.translate(_TYPOGRAPHY).strip()
    return (
        float(text.translate(_FROM_POINT)) if _WITH_POINT.fullmatch(text) else math.nan,
        float(text.translate(_FROM_COMMA)) if _WITH_COMMA.fullmatch(text) else math.nan,
    )


SYMBOL = r"[A-Z]{0,3}[$£¤¥\u20a0-\u20bf]"
_SIGN = (
    rf"{SYMBOL}|(?!MIN|PCT|SEC)[A-Z]{{3}}|(?i:kr|kronor|kroner|sek|nok|dkk|eur|"
    r"euros?|usd|dollars?|gbp|pounds?|chf|fr|rs|zł|kč|円|元)\.?"
)
_MONEY = re.compile(
    rf"(?P<minus>[-+\u2212]?)\s*(?P<before>{_SIGN})?\s*(?P<number>[-+\u2212]?[\d.,](?:.*\d)?)"
    rf"(?:[,.:][-\u2013\u2014])?\s*(?:(?P<after>{_SIGN})|(?P<cents>¢|cents?|p))?"
)


class Money(NamedTuple):
    """A sum of money in its parts. The `number` is still text, as its decimal mark is not known."""

    number: str
    currency: str = ""
    in_cents: bool = False


def split_currency(text: str) -> Money:
    """Split a sum such as "kr 28,-", "-$4.90" or "75¢". Other text is returned as the `number`."""
    if text.strip().casefold() in ("free", "no charge"):
        return Money("0")
    if not (match := _MONEY.fullmatch(text.strip())):
        return Money(text)
    currency = (match["before"] or match["after"] or "").removesuffix(".")
    return Money(match["minus"] + match["number"], currency, bool(match["cents"]))


def currency_in(heading: str) -> str:
    """Return the currency that a heading has in brackets, as in "Toll (HK$)", or "" if none."""
    match = re.search(rf"[(\[]\s*({_SIGN})\s*[)\]]", heading)
    return match[1].removesuffix(".") if match else ""


def is_measure(text: str) -> bool:
    """Return whether a cell looks like a number, a sum of money or a time, and not like words.

    A few letters are allowed, so that "7:45 am" and a mistyped "12o0" both count.
    """
    text = split_currency(text).number
    if not re.match(r"[-+\u2212(]?[.,]?\d", text):
        return False
    return len(re.findall(r"[^\W\d]", text)) <= _MOST_LETTERS
