"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re
from typing import NamedTuple

import numpy as np


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    in_threes = rf"[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
    indian = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"  # 12,34,567
    grouped = f"{in_threes}|{indian}"
    return re.compile(
        rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_WITH_POINT, _WITH_COMMA = _pattern(".", ","), _pattern(",", ".")
_NUMBERS = (int, float, np.integer, np.floating)
_UNMISTAKABLE = re.compile(r"-?\d+\.\d{4,}", re.ASCII)
_TYPOGRAPHY = str.maketrans("\u00a0\u202f\u2009\u2019\u2212", "   '-")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ", '"), str.maketrans(",", ".", ". '")


def readings(cell: object) -> tuple[float, float]:
    """A cell's value if the file has decimal points, and if it has decimal commas; else NaN."""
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
    number: str
    currency: str = ""
    in_cents: bool = False


def split_currency(text: str) -> Money:
    """A sum such as kr 28,- or -$4.90 or 75¢ in its parts; other text as it is."""
    if text.strip().casefold() in ("free", "no charge"):
        return Money("0")
    if not (match := _MONEY.fullmatch(text.strip())):
        return Money(text)
    currency = (match["before"] or match["after"] or "").removesuffix(".")
    return Money(match["minus"] + match["number"], currency, bool(match["cents"]))


def currency_in(heading: str) -> str:
    """The currency that a heading has in brackets, as in Toll (HK$)."""
    match = re.search(rf"[(\[]\s*({_SIGN})\s*[)\]]", heading)
    return match[1].removesuffix(".") if match else ""


def is_measure(text: str) -> bool:
    """Whether a cell is a number, a sum of money or a time, if perhaps a mistyped one."""
    text = split_currency(text).number
    return bool(re.match(r"[-+\u2212(]?[.,]?\d", text)) and len(re.findall(r"[^\W\d]", text)) <= 6
