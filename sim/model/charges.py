"""Who pays what on which facility: the one home of those rules.

- The main road charges a policy's tariffs, and a parallel road charges none.
- Managed lanes charge the main road's tariffs, and their own toll besides.
- A tariff that has breakpoints on a facility states all that is charged there. It takes the place
  of the lanes' own toll, which is how the saved tolls of a run can be charged again.
- A group that is exempt from one toll still pays any other.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from sim.model.controls import Controls, Toll
from sim.model.facility import Facility
from sim.model.place import MAIN, Place
from sim.model.scenario import Scenario
from sim.model.tariff import Tariff
from sim.model.timetable import sum_of

# It turns some tariffs for one road into the sum of their tolls, as `charged_tolls` does.
TollsOf: TypeAlias = Callable[[list[Tariff]], Mapping[Place, Toll]]


def tariffs_by_facility(
    tariffs: Sequence[Tariff], scenario: Scenario, tolls_of: TollsOf
) -> Controls:
    """Return what some tariffs charge on each facility, and to each group."""
    main, *others = (_charged(tariffs, facility, tolls_of) for facility in scenario.facilities)
    beside = {
        facility.name: controls
        for facility, controls in zip(scenario.facilities[1:], others, strict=True)
        if facility.is_lanes or any(controls.toll_sets)
    }
    return replace(main, beside=beside)


def _charged(tariffs: Sequence[Tariff], facility: Facility, tolls_of: TollsOf) -> Controls:
    def paid_by(group: int | None) -> Mapping[Place, Toll]:
        own = []
        for tariff in tariffs:
            is_as_on_main = facility.is_lanes and facility.name not in tariff.facilities
            own.append(tariff.on(MAIN if is_as_on_main else facility.name, group))
        return tolls_of(own)

    groups = sorted({group for tariff in tariffs for group in tariff.groups})
    return Controls(tolls=paid_by(None), group_tolls={group: paid_by(group) for group in groups})


def with_lanes_tolls(
    controls: Controls, scenario: Scenario, tolls_of: TollsOf, tariffs: Sequence[Tariff] = ()
) -> Controls:
    """Add the managed lanes' own tolls, unless one of `tariffs` has taken their place.

    A dynamic toll is added at its lowest, and its rule is left in `dynamic` for the solver.
    """
    replaced = {name for tariff in tariffs for name in tariff.facilities}
    beside = dict(controls.beside)
    for lanes in scenario.lanes:
        own = controls.on(lanes.name)
        if lanes.name not in replaced:
            if lanes.toll:
                tolls = tolls_of([lanes.toll.on(MAIN, None)])
                own = _with_more(own, tolls, lanes.toll.free_for)
            if lanes.dynamic:  # those who are exempt from its surcharge need a set of their own
                own = replace(_with_more(own, {}, lanes.dynamic.free_for), dynamic=lanes.dynamic)
        beside[lanes.name] = own
    return replace(controls, beside=beside) if beside else controls


def on_all_lanes(tolls: Mapping[Place, Toll], scenario: Scenario, tolls_of: TollsOf) -> Controls:
    """Return what is charged if the main road has `tolls`, which everyone pays."""
    beside = {lanes.name: Controls(tolls=tolls) for lanes in scenario.lanes}
    return with_lanes_tolls(Controls(tolls=tolls, beside=beside), scenario, tolls_of)


def with_surcharges(
    controls: Controls, scenario: Scenario, surcharges: Sequence[Toll | None]
) -> Controls:
    """Return the controls, with each dynamic toll's rule replaced by the surcharge that it gave.

    `surcharges` go by facility. Each is for the whole length, by the time at which a trip that met
    no queue would reach the road's end.
    """
    beside = dict(controls.beside)
    for facility, surcharge in zip(scenario.facilities, surcharges, strict=True):
        if facility.name in beside:
            beside[facility.name] = _with_surcharge(beside[facility.name], facility, surcharge)
    return replace(controls, beside=beside) if beside else controls


def _with_surcharge(controls: Controls, lanes: Facility, surcharge: Toll | None) -> Controls:
    """Charge each stretch's share of the surcharge, moved from the end's clock to its own."""
    if not (controls.dynamic and surcharge):
        return replace(controls, dynamic=None)
    road = lanes.road
    tolls = {
        Place("bottleneck", row): Toll(surcharge.times - minutes, share * surcharge.amounts)
        for row, (minutes, share) in enumerate(zip(road.free_flow, road.length_shares, strict=True))
        if share
    }
    return replace(_with_more(controls, tolls, controls.dynamic.free_for), dynamic=None)


def _with_more(
    controls: Controls, more: Mapping[Place, Toll], free_for: Collection[int]
) -> Controls:
    """Add some tolls to those of one facility, for all but the groups in `free_for`."""

    def paid_by(group: int | None) -> Mapping[Place, Toll]:
        tolls = dict(controls.tolls_for(group))
        if group not in free_for:
            for place, toll in more.items():
                tolls[place] = sum_of(tolls[place], toll) if place in tolls else toll
        return dict(sorted(tolls.items()))

    groups = sorted({*controls.group_tolls, *free_for})
    group_tolls = {group: paid_by(group) for group in groups}
    return replace(controls, tolls=paid_by(None), group_tolls=group_tolls)
