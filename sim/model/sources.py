"""Lets a function take a file or a table where it needs a Scenario or a Schedule.

The code that reads files is in `experiments`, which `sim` and `analytics` may not import. So the
`qrpsim` package puts its readers into `READERS`, under the type that each returns, and the
functions here look them up.
"""

from collections.abc import Callable
from typing import Any

from sim.errors import require
from sim.model.scenario import Scenario
from sim.model.schedule import Schedule

READERS: dict[type, Callable[..., Any]] = {}


def as_scenario(source: object) -> Scenario:
    return source if isinstance(source, Scenario) else _reader(Scenario)(source)


def as_schedule(source: object, scenario: Scenario) -> Schedule:
    return source if isinstance(source, Schedule) else _reader(Schedule)(source, scenario)


def _reader(kind: type) -> Callable[..., Any]:
    require(kind in READERS, f"give a {kind.__name__}, or call this from qrpsim, which reads files")
    return READERS[kind]
