"""The account of one table of detectors: how it was read, what was used, and what was dropped."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sim.arrays import Bools


class Dropped(NamedTuple):
    """Some readings that were left out. `why` follows their number, as in "12 that are empty"."""

    why: str
    readings: int
    first_row: int


@dataclass(eq=False)
class Account:
    """What was understood of a table. Each step of the reading adds to it.

    `read` has a phrase for each choice that was made in reading the table, and `unread` lists
    the columns that play no part. `used` has a sentence for each measure. `dropped` is by measure
    too, and under "readings" where it concerns both. `doubts` are sentences on what the user
    should check.
    """

    name: str
    read: list[str] = field(default_factory=list)
    unread: str = ""
    used: dict[str, str] = field(default_factory=dict)
    dropped: dict[str, list[Dropped]] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)

    def drop(
        self, readings: pd.DataFrame, is_dropped: Bools | pd.Series, what: str, why: str
    ) -> pd.DataFrame:
        """Return the tidy table `readings` without some rows, and record why they are left out."""
        is_dropped = np.asarray(is_dropped)
        if not is_dropped.any():
            return readings
        first_row = int(readings["row"].to_numpy()[is_dropped].min())
        self.dropped.setdefault(what, []).append(Dropped(why, int(is_dropped.sum()), first_row))
        return readings[~is_dropped]

    def dropped_in_words(self) -> list[str]:
        """Return a phrase for the dropped readings, and one for the speeds and for the counts."""
        phrases = []
        for what, reasons in self.dropped.items():
            parts = [f"{count:,} {why} (first in row {row:,})" for why, count, row in reasons]
            phrases.append(f"dropped {what}: {'; '.join(parts)}")
        return phrases

    def lines(self) -> Iterator[str]:
        used = [f"used {measure}: {sentence}" for measure, sentence in self.used.items()]
        unread = f". Not read: {self.unread}" if self.unread else ""
        read = f"read {'; '.join(self.read)}{unread}"
        for phrase in (read, *used, *self.dropped_in_words(), *self.doubts):
            yield f"{self.name}: {phrase}."

    def fields(self) -> dict[str, Any]:
        """Return the account as --json gives it."""
        dropped = [
            {"what": what, **reason._asdict()}
            for what, reasons in self.dropped.items()
            for reason in reasons
        ]
        return {
            "table": self.name,
            "read": self.read,
            "unread": self.unread,
            "used": self.used,
            "dropped": dropped,
            "doubts": self.doubts,
        }
