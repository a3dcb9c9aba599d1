"""Reading what a run is about: the scenario, any tables of tolls, and the policies.

A table of tolls becomes one more tariff of the scenario, so that the rest of the program needs to
know of tariffs alone. A policy is made of *terms* joined by +, as in "ramp-meter:2+tariff:peak".
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import count
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from analytics.problem.policy import Control, Policy
from analytics.problem.scope import exists, is_papers_corridor, rated_ramps
from experiments.files.scenario.scenario_file import ScenarioSource, load_scenario
from sim import Controls, Place, Scenario, Toll
from sim.errors import notice, quoted, require
from sim.model.tariff import Point, Tariff
from sim.model.timetable import HALF_DAY

if TYPE_CHECKING:
    from experiments.files.tables.table_reader import TableSource


def scenario_and_policy(
    source: ScenarioSource,
    policy: str,
    tolls: TableSource | Controls | Mapping[Place, Toll] | None,
    transition: float | None = None,
) -> tuple[Scenario, Policy]:
    """Load a scenario and parse a policy, to which `tolls` is added as a tariff.

    If `tolls` is a Controls, its meters are added to the policy too.
    """
    require(not isinstance(tolls, list | tuple), "give one table of tolls here; compare takes more")
    scenario = load_scenario(source)
    terms = []
    # With a table, the policy may name that table's tariff, so it cannot be parsed yet.
    parsed = Policy.of(policy, scenario) if tolls is None or isinstance(tolls, Controls) else None
    if parsed and isinstance(tolls, Controls):
        require(
            not (tolls.responsive or tolls.timetables),
            "only replay takes Controls with meters that change; to solve, give a policy or bands",
        )
        scenario = _with_meter_rates(scenario, tolls.meters)
        unmetered = sorted({*tolls.meters} - {*parsed.ramps_with(Control.RAMP_METER)})
        terms = [f"ramp-meter:{ramp + 1}" for ramp in unmetered]
        tolls = Controls().with_tolls_of(tolls) if any(tolls.every_toll()) else None
    scenario, names = _with_tables(scenario, tolls, transition)
    parsed = Policy.of(policy, scenario)
    terms += [f"tariff:{name}" for name in names if name not in parsed.tariffs]
    if terms:
        parsed = Policy.of("+".join([str(parsed), *terms]).removeprefix("none+"), scenario)
    return scenario, parsed


def scenario_and_policies(
    source: ScenarioSource,
    policies: str | Iterable[str] | None,
    tolls: TableSource | Iterable[TableSource] | None,
    transition: float | None = None,
) -> tuple[Scenario, tuple[str, ...]]:
    """Load a scenario, and name the policies to compare. Each table of `tolls` is one more."""
    scenario, names = _with_tables(load_scenario(source), tolls, transition)
    given = _usual_policies(scenario) if policies is None else several(policies)
    return scenario, policy_names(scenario, [*given, *(f"tariff:{name}" for name in names)])


def policy_names(scenario: Scenario, policies: Iterable[str]) -> tuple[str, ...]:
    """Return each policy once, in its standard spelling: "rp", say, becomes "ramp-toll"."""
    return tuple(dict.fromkeys(str(Policy.of(policy, scenario)) for policy in policies))


def with_tariff(scenario: Scenario, tariff: Tariff) -> tuple[Scenario, str]:
    """Return the scenario with `tariff` added, and the tariff's name there.

    If a different tariff already has that name, the new one gets a number, as in "peak-2".
    """
    others = {other.name.casefold(): other for other in scenario.tariffs}
    for name in numbered(tariff.name):
        named = replace(tariff, name=name)
        if others.get(named.name.casefold(), named) == named:
            break
    if named not in scenario.tariffs:
        scenario = replace(scenario, tariffs=(*scenario.tariffs, named))
    return scenario, named.name


def numbered(name: str) -> Iterator[str]:
    """The name, and then name-2, name-3 and so on."""
    yield name
    for number in count(2):
        yield f"{name}-{number}"


def _usual_policies(scenario: Scenario) -> list[str]:
    """Return the policies to compare when the user names none.

    They are no policy, each control everywhere, each control at the tightest bottleneck alone, and
    the scenario's tariffs. On other roads than the paper's, the only such control is the bottleneck
    toll, and the meters that have a rate come in as one policy. A road with exits and several
    on-ramps also gets responsive meters. Any policy that does not exist on this road is left out.
    """
    is_papers = is_papers_corridor(scenario)
    if is_papers:
        left_out = (Control.NONE, Control.RESPONSIVE_METER)
        controls = [control for control in Control if control not in left_out]
    else:
        controls = [Control.BOTTLENECK_TOLL]
    policies: list[str] = ["none", *controls]

    tightest = _tightest_bottleneck(scenario)
    for control in controls:
        if scenario.entering[tightest] > 0 or not control.on_ramp:
            policies.append(f"{control}:{tightest + 1}")
    rated = [str(ramp + 1) for ramp in rated_ramps(scenario)]
    if rated and not is_papers:
        policies.append(f"ramp-meter:{','.join(rated)}")
    if scenario.has_exits and np.count_nonzero(scenario.entering) > 1:
        policies.append(Control.RESPONSIVE_METER)
    policies += [f"tariff:{tariff.name}" for tariff in scenario.tariffs]
    return [policy for policy in policies if exists(scenario, Policy.of(policy, scenario))]


def _tightest_bottleneck(scenario: Scenario) -> int:
    """Return the bottleneck that needs the longest to serve its traffic.

    The optimum charges a toll there, while at many others it would charge nothing. A tie goes to
    the one with more traffic, and then to the one further upstream.
    """
    vehicles = scenario.through_demand
    minutes = np.round(vehicles / scenario.capacity, 9)
    return int(np.lexsort((np.arange(len(scenario.ramps)), vehicles, minutes))[-1])


def check_transition(transition: float | None, has_tolls: bool) -> None:
    require(
        transition is None
        or (isinstance(transition, Real) and has_tolls and 0 < float(transition) <= HALF_DAY),
        f"transition = {quoted(transition)} is minutes above 0, for tables given by --tolls; a "
        "[[tariff]] has its own transition_min",
    )


def _with_meter_rates(scenario: Scenario, meters: Mapping[int, float]) -> Scenario:
    ramps = list(scenario.ramps)
    for ramp, rate in meters.items():
        index = scenario.index("ramp", int(ramp) + 1)
        ramps[index] = replace(ramps[index], meter_rate=rate)
    return replace(scenario, ramps=tuple(ramps))


def tariff_of(source: object, scenario: Scenario) -> Tariff:
    """Return the tariff in a file, a DataFrame, a Controls or a dict of tolls by place."""
    if isinstance(source, Controls | Mapping):
        controls = source if isinstance(source, Controls) else Controls(tolls=source)
        require(
            not controls.has_meters,
            "only solve and verify take meters as Controls; give a policy",
        )
        points = (
            Point(place, time, amount, facility=facility, only_for=group)
            for facility, group, place, toll in controls.every_toll()
            for time, amount in zip(toll.times.tolist(), toll.amounts.tolist(), strict=True)
        )
        return Tariff("tolls", points=tuple(points), from_table=True)
    # pandas is slow to load, and most runs do without it.
    from experiments.files.readers.tolls_file import read_tariff

    require(
        isinstance(source, str | PathLike) or hasattr(source, "columns"),
        f"a {type(source).__name__} is no table of tolls; give a path or a DataFrame",
    )
    return read_tariff(cast("TableSource", source), scenario)


def _with_tables(
    scenario: Scenario, tolls: object, transition: float | None
) -> tuple[Scenario, list[str]]:
    """Return the scenario with each table of `tolls` as a tariff, and those tariffs' names."""
    check_transition(transition, bool(several(tolls)))
    names = []
    for source in several(tolls):
        tariff = tariff_of(source, scenario)
        if transition is not None:
            tariff = replace(tariff, transition=float(transition))
        scenario, name = with_tariff(scenario, tariff)
        if name != tariff.name:
            notice(f"another tariff is named {quoted(tariff.name)}, so this is {quoted(name)}")
        if isinstance(source, str | PathLike):
            scenario = replace(scenario, sources=(*scenario.sources, Path(source).absolute()))
        names.append(name)
    return scenario, names


def several(given: Any) -> list[Any]:
    """One thing, or a list of them, as a list. Text, a dict and a DataFrame are each one thing."""
    if given is None:
        return []
    is_one_thing = isinstance(given, str | Mapping) or hasattr(given, "columns")
    if is_one_thing or not isinstance(given, Iterable):
        return [given]
    return list(given)
