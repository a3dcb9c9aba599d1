"""Split a heading into a name and a unit: "Flow (Veh/5 Minutes)" is a flow, per 5 minutes.

A unit is a phrase such as "per hour" or "in km". Columns list the units that they take by these
phrases, and messages quote them.
"""

import re
import unicodedata
from typing import NamedTuple

from experiments.files.tables.numbers import SYMBOL

_MINUTE = "min(?:ute)?s?"
_HOUR = "h(?:(?:ou)?rs?)?"
_SECOND = "s(?:ec(?:ond)?s?)?"
_PER = "(?:per|an?|each|veh)"
# The ways of writing each unit. They are tried in order, so that "km per h" is found whole before
# "per h" or "km" can match a part of it.
_UNITS = {
    "km/h": rf"km (?:per )?{_HOUR}|kph|kmh|kmph",
    "mph": rf"mph|mi(?:les?)? per {_HOUR}",
    "per hour per lane": "vphpl|pcphpl",
    "per hour": rf"vph|pcph|hourly|{_PER} {_HOUR}",
    r"per \1 minutes": rf"(?:{_PER} )?(\d+) ?{_MINUTE}",
    "per minute": rf"{_PER} {_MINUTE}",
    "per day": rf"daily|aadt|{_PER} day",
    "per lane": rf"(?:{_PER} )?(?:lane|ln)",
    "per cent": "percent|pct|per cent|share",
    "in cents": "(?:in )?(?:cents?|pence|[oöø]re)",
    "in money": "money",
    "in seconds": f"(?:in )?{_SECOND}",
    "in minutes": f"(?:in )?{_MINUTE}",
    "in hours": f"(?:in )?{_HOUR}",
    "in km": "(?:in )?(?:km|kilomet(?:er|re)s?)",
    "in miles": "(?:in )?mi(?:les?)?",
    "in thousands": "(?:in )?(?:thousands?|x? ?1000|000s?)",
}


class Heading(NamedTuple):
    name: str
    unit: str


def folded(text: str) -> str:
    """Return `text` in lower case, with one underscore for each run of spaces or underscores."""
    plain = unicodedata.normalize("NFKC", text).casefold().strip(" \t\ufeff\u200b")
    return re.sub(r"[\s_]+", "_", plain)


def loose(heading: str) -> str:
    """Return a heading folded and without punctuation: "Capacity (veh/h)" is capacity_veh_h.

    Signs that give a unit are spelt out first, so that "Amount (¢)" does not pass for amount.
    """
    spelt = re.sub(SYMBOL, " money ", heading).replace("%", " percent ").replace("¢", " cents ")
    return re.sub(r"[\W_]+", "_", folded(spelt)).strip("_")


def split_unit(heading: str) -> Heading:
    """Return a heading's name and its unit, which is "" if the heading gives none."""
    words = loose(heading.replace("/", " per ")).replace("_", " ")
    units = []
    for unit, pattern in _UNITS.items():
        if match := re.search(rf"\b(?:{pattern})\b", words):
            units.append(match.expand(unit))
            words = f"{words[: match.start()]} {words[match.end() :]}"
    # A last word such as "vehicles" adds nothing to the name, unless it is the whole name.
    name = re.sub(r"\b(veh(icle)?s?|cars)\s*$", "", words).split() or words.split()
    return Heading("_".join(name), " ".join(units))


def period(unit: str) -> float | None:
    """Return the minutes over which a rate is counted, or None if `unit` is not such a rate."""
    if match := re.fullmatch(r"per ([1-9]\d{0,3}) minutes", unit):
        return float(match[1])
    return {"per hour": 60.0, "per minute": 1.0}.get(unit)
