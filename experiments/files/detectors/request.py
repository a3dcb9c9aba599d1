"""What the user has said about the tables of detectors, beyond --where and --column."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal, TypeAlias

from experiments.files.sheets.source import FRAME, TableFile
from experiments.files.tables.selection import Selection
from experiments.files.tables.table_reader import TableSource
from sim.errors import quoted, require

Measure: TypeAlias = Literal["speeds", "counts"]

_CHOICES = {
    "posts": ("rise", "fall"),
    "speed_unit": ("km/h", "mph"),
    "count_unit": ("vehicles", "veh/h"),
}


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `fit` that say how to read its tables. `fit` describes each of them."""

    selection: Selection = field(default_factory=Selection)
    stations: TableSource | None = None
    end_post: float | None = None
    posts: str | None = None
    speed_unit: str | None = None
    count_unit: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            require(
                value is None or value in choices,
                f"{_flag(name)} is {quoted(value)}; give {' or '.join(choices)}",
            )
        require(
            self.end_post is None
            or (isinstance(self.end_post, Real) and math.isfinite(self.end_post)),
            f"--end-post is {quoted(self.end_post)}; give the post at the road's end, as a number",
        )
        require(
            self.posts != "rise" or self.end_post is not None,
            "--posts rise needs the post at the road's end; give that with --end-post",
        )

    @property
    def is_for_detectors(self) -> bool:
        """Whether it says anything that only a table of detectors can use."""
        given = self.stations, self.end_post, self.posts, self.speed_unit, self.count_unit
        return any(value is not None for value in given)


def to_give(file: TableFile, name: str, value: str | float) -> str:
    """Return what the user should write to give `fit` an argument, such as "--end-post 31.4"."""
    if isinstance(value, float):
        value = round(value, 4)
    return f"{name}={value!r}" if file.key == FRAME else f"{_flag(name)} {value}"


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
