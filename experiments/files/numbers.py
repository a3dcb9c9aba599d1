"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import math
import re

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


_SIGN = (
    r"[A-Z]{0,3}[$£¤¥\u20a0-\u20bf]|(?!MIN|PCT|SEC)[A-Z]{3}|:-|(?i:kr|kronor|kroner|sek|nok|dkk|eur|"
    r"euros?|usd|dollars?|gbp|pounds?|chf|fr|rs|zł|kč|円|元)\.?"
)
_MONEY = re.compile(rf"([-+\u2212]?)\s*({_SIGN})?\s*([-+\u2212]?[\d.,](?:.*\d)?)\s*({_SIGN})?")


def split_currency(text: str) -> tuple[str, str]:
    """A sum such as 15 kr or -$4.90 as its number and its currency; other text as it is."""
    if text.strip().casefold() in ("free", "no charge"):
        return "0", ""
    if not (match := _MONEY.fullmatch(text.strip())):
        return text, ""
    minus, before, number, after = match.groups("")
    return minus + number, (before or after).removesuffix(".").removeprefix(":-")
