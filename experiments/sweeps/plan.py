"""What a sweep will run: its ranges, parsed and checked before any row starts.

A fault in a key or a range stops the whole sweep. A fault in one point's values does not: it is
reported in that point's rows.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import islice, product
from typing import Any, TypeAlias

import numpy as np

from analytics.problem.policy import Policy
from experiments.files.scenario.change_keys import variable_keys
from experiments.files.scenario.changes import UnusedKeyError, changed, require_no_sign, target_of
from experiments.files.scenario.scenario_file import to_document
from experiments.results.comparison import UNTOLLED
from experiments.runs.settings import Settings
from experiments.runs.variants import switched_off
from experiments.sweeps.point import SCENARIO, Job
from sim import InputError, Scenario, limits
from sim.errors import located, quoted, require
from sim.model.clock import parse_clock

Range: TypeAlias = str | Iterable[float | str]

_TOO_MANY = f"the limit is {limits.SWEEP_ROWS:,} rows; use fewer values, or split the sweep"


@dataclass(frozen=True)
class Plan:
    """The rows of a sweep. Iterating gives a Job for each point under each policy.

    `ranges` holds the values of each varied key. With a list of `scenarios`, their names are the
    first range, under the key "scenario".
    """

    scenarios: tuple[Scenario, ...]
    ranges: dict[str, list[float | str]]
    policies: tuple[str, ...]
    settings: Settings

    def __len__(self) -> int:
        return math.prod(map(len, self.ranges.values())) * len(self.policies)

    def __iter__(self) -> Iterator[Job]:
        against_none = UNTOLLED in self.policies
        for index, (*values, policy) in enumerate(product(*self.ranges.values(), self.policies)):
            point = dict(zip(self.ranges, values, strict=True))
            scenario = self.scenarios[0]
            if SCENARIO in point:
                scenario = self.scenarios[self.ranges[SCENARIO].index(point[SCENARIO])]
            yield Job(index, scenario, point, str(policy), self.settings, against_none)

    def switched_off(self) -> list[str]:
        """The terms for the meters and tariffs that are varied, and that no policy applies."""
        scenario = self.scenarios[0]
        terms = []
        policies = [Policy.of(policy, scenario) for policy in self.policies]
        for key, values in self.ranges.items():
            for value in (values[0], values[-1]):
                with suppress(InputError):  # the rows of that value will report the error
                    terms += switched_off(changed(scenario, {key: value}), policies, scenario)
        return list(dict.fromkeys(terms))

    def with_other_lanes(self) -> Iterator[Scenario]:
        """Yield the first scenario with each value that a key of lanes takes."""
        for key, values in self.ranges.items():
            if ".lanes" in key:
                for value in values:
                    with suppress(InputError):  # the rows of that value will report the error
                        yield changed(self.scenarios[0], {key: value})

    def describe(self) -> dict[str, Any]:
        """Everything that the rows depend on, as JSON values."""
        documents = [to_document(scenario) for scenario in self.scenarios]
        for document in documents:
            document.pop("fit", None)  # no figure depends on it, and release 0.4 did not have it
        return {
            "scenario": documents if SCENARIO in self.ranges else documents[0],
            "ranges": [[key, values] for key, values in self.ranges.items()],
            "policies": list(self.policies),
            **asdict(self.settings.options),
            "agents": self.settings.agents,
            "engine": self.settings.engine,
            "replay": self.settings.replay,
        }


def make_plan(
    scenarios: Scenario | list[Scenario],
    ranges: Mapping[str, Range],
    policies: tuple[str, ...],
    settings: Settings,
) -> Plan:
    """Check the keys and parse the ranges. A list of scenarios is itself one more range."""
    values: dict[str, list[float | str]] = {}
    if isinstance(scenarios, list):
        names = [scenario.name for scenario in scenarios]
        numbered = (f"{name} ({number})" for number, name in enumerate(names, 1))
        values[SCENARIO] = [*names] if len({*names}) == len(names) else [*numbered]
    else:
        require(ranges, "nothing is varied; give at least one key with its range")
        scenarios = [scenarios]
    for scenario in scenarios:
        with located(scenario.origin):
            keys = [*variable_keys(scenario), "agents"]
            varied_keys = [name for key in ranges for name in target_of(scenario, key, keys).keys]
        for key in varied_keys:
            require(varied_keys.count(key) == 1, f"{key} is varied twice; give it one range")
    for key, given in ranges.items():
        with located(f"the range of {key}"):
            values[key] = parse_range(key, given)
    for scenario in scenarios:
        _require_keys_in_use(scenario, {key: values[key][0] for key in ranges if key != "agents"})
    require(policies, "there is no policy to sweep; give at least one, such as none")
    rows = math.prod(map(len, values.values())) * len(policies)
    require(rows <= limits.SWEEP_ROWS, f"the sweep would have {rows:,} rows, and {_TOO_MANY}")
    # Without its file's path, the rows are the same wherever the scenario is kept.
    return Plan(
        tuple(replace(scenario, sources=()) for scenario in scenarios), values, policies, settings
    )


def _require_keys_in_use(scenario: Scenario, first_point: Mapping[str, float | str]) -> None:
    """Refuse a key that plays no part in this scenario, by trying the sweep's first point."""
    try:
        changed(scenario, first_point)
    except UnusedKeyError:
        raise
    except InputError:  # the fault of this point alone, which its row will report
        pass


def split_ranges(texts: Iterable[str]) -> dict[str, str]:
    """Return the text of each range by its key, from the command line's KEY=RANGE flags."""
    ranges = {}
    for text in texts:
        key, equals, values = (part.strip() for part in text.partition("="))
        require(
            equals, f"--vary {quoted(text)}; write KEY=RANGE, such as schedule_cost.late=0.2:3:15"
        )
        require(key not in ranges, f"--vary names {quoted(key)} twice; give it one range")
        ranges[key] = values
    return ranges


def parse_range(key: str, given: Range) -> list[float | str]:
    """The distinct values of "first:last:count", of "a,b,c" or of a list."""
    is_clock = key.endswith(("preferred_arrival", "preferred_departure", ".from", ".to", ".time"))
    if isinstance(given, str):
        given = _evenly(given) if ":" in given and not is_clock else given.split(",")
    require(isinstance(given, Iterable), f"{quoted(given)}; give a list, or first:last:count")
    values = list(islice(given, limits.SWEEP_ROWS + 1))
    require(values, "it is empty; give at least one value")
    require(len(values) <= limits.SWEEP_ROWS, f"it is too long: {_TOO_MANY}")
    if key == "schedule_cost.shape":
        return list(dict.fromkeys(str(value).strip() for value in values))
    if is_clock:
        for value in values:
            require(
                parse_clock(value) is not None,
                f"{quoted(value)}; list clock times, as in 08:00,08:30",
            )
        return list(dict.fromkeys(str(value).strip() for value in values))
    for value in values:
        # A value under 0 fails in its own row, and the rest of the sweep goes on.
        if isinstance(value, str) and value.strip().startswith("+"):
            require_no_sign(key, value.strip())
    numbers = map(_number, values)
    return list(dict.fromkeys(map(round, numbers) if key == "agents" else numbers))


def _evenly(text: str) -> list[float | str]:
    """Return the evenly spaced values of "first:last:count". "1:2:3" gives 1, 1.5 and 2."""
    parts = text.split(":")
    require(len(parts) == 3, f"{quoted(text)}; write first:last:count, or a list such as 1,2,5")
    first, last, count = map(_number, parts)
    fewest = 1 if first == last else 2
    require(
        count.is_integer() and count >= fewest,
        f"the count in {quoted(text)} must be a whole number, and 2 or more to hold both ends",
    )
    require(count <= limits.SWEEP_ROWS, f"it has {count:,.0f} values, and {_TOO_MANY}")
    # Without the rounding, 0.6 would show as 0.6000000000000001.
    inner = [float(f"{value:.13g}") for value in np.linspace(first, last, int(count))[1:-1]]
    return [first, *inner, last]


def _number(value: float | str) -> float:
    try:
        if abs(number := float(value)) < 1e300:
            return number
    except (ValueError, TypeError, OverflowError):
        pass
    raise InputError(f"{quoted(value)} is not a finite number; write numbers like 0.5 or 3600")
