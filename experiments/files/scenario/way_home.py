"""A morning corridor's evening."""

from dataclasses import replace

from experiments.files.scenario.scenario_file import ScenarioSource, load_scenario
from sim import InputError, ParallelRoad, Scenario
from sim.errors import located, notice, quoted, require
from sim.model.clock import DAY, parse_clock
from sim.model.commuters import Commuters, RampCounts
from sim.model.observations import Observations
from sim.model.road import Road, Section


def way_home(scenario: ScenarioSource, departure: str = "17:00") -> Scenario:
    """The same bottlenecks and commuters in the other direction, with early and late swapped.

    The entry is named Town, each exit has its ramp's name, and the farthest ramp becomes the road's
    end. Tariffs, meters' rates, and ramps' capacities and merge shares stay with the morning. A
    parallel road is reversed with the main one, and managed lanes keep their tolls, by the clock.

    Parameters
    ----------
    scenario : str, path, dict or Scenario
        A morning with no exits.
    departure : str, default "17:00"
        The clock time at which people would like to leave.

    Returns
    -------
    Scenario

    Examples
    --------
    >>> [ramp.name for ramp in way_home("three-ramps").ramps]
    ['Middle', 'Inner', 'Town']
    """
    morning = load_scenario(scenario)
    if (seconds := parse_clock(departure)) is None:
        raise InputError(f'departure = {quoted(departure)}; give a clock time, such as "17:00"')
    with located(morning.origin):
        require(
            not (morning.evening or morning.has_exits), "way_home needs a morning with no exits"
        )
        has_limits = any(
            ramp.meter_rate or ramp.ramp_capacity or ramp.merge_share for ramp in morning.ramps
        )
        if morning.tariffs or morning.capacity_bands or has_limits:
            notice(
                "its tariffs, bands, meters' rates, and ramps' capacities and merge shares are no "
                "part of the way home"
            )
    road = _reversed_road(morning.road, round(seconds) / 60 % DAY, morning.needs_distances)
    plain = replace(
        morning,
        name=f"{morning.name}, the way home",
        tariffs=(),
        written={},
        parallel_roads=tuple(map(_reversed_parallel_road, morning.parallel_roads)),
    )
    return plain.with_parts(road, _going_home(morning.commuters, road), Observations())


def _reversed_parallel_road(morning: ParallelRoad) -> ParallelRoad:
    if isinstance(morning.spare_capacity, tuple):
        return replace(morning, spare_capacity=morning.spare_capacity[::-1])
    return morning


def _reversed_road(morning: Road, departure: float, keeps_distances: bool) -> Road:
    """The same bottlenecks in the opposite order. Each morning ramp becomes an exit."""
    length, sections = morning.free_flow[-1], []
    for index, section in enumerate(morning.sections):
        # In the evening, traffic meets this bottleneck just after the section that was below it.
        below = morning.sections[index - 1] if index else Section("Town", 0, 0, km=0)
        evening = Section(
            name=below.name,
            capacity=section.capacity,
            free_flow=float(length - below.free_flow),
            capacity_factor=section.capacity_factor,
        )
        if morning.has_spillback or keeps_distances:
            km = float(morning.km[-1] - (below.km or 0))
            evening = evening._replace(lanes=section.lanes, km=km)
        sections.append(evening)
    return replace(morning, sections=tuple(sections[::-1]), time_zero=departure, capacity_bands=())


def _going_home(morning: Commuters, road: Road) -> Commuters:
    """Everyone enters in town, and leaves where they entered in the morning."""
    everyone = tuple(morning.by_group(morning.routes.demand.sum(axis=0)).tolist())  # with no growth
    nobody = (0.0,) * len(morning.groups)
    counts = [RampCounts(ramp.name, nobody, leaving=ramp.demand) for ramp in morning.counts[:-1]]
    return replace(
        morning,
        counts=(*counts[::-1], RampCounts(road.sections[-1].name, everyone)),
        cost=morning.cost.reversed(),
        groups=tuple(
            replace(group, early=group.late, late=group.early) for group in morning.groups
        ),
        evening=True,
        trips=(),
    )
