"""Files and tables as scenarios and schedules. The front door supplies the readers, so that this
package need know nothing of them."""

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
