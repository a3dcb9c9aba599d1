"""How each facility is used through the peak, in one form for a prediction and for a replay.

A *facility* is the main road, a parallel road or a set of managed lanes. The summary's
"facilities", facilities.csv and the figure of the facilities are all read from a `Use`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from analytics import Solution
from sim import Place, Scenario, Toll, Trips
from sim.arrays import Floats, middle
from sim.loading.fluid import Curve
from sim.loading.probe import traffic_by_facility
from sim.model.clock import format_clock
from sim.model.facility import Facility

QUARTER = 15  # minutes
NINE_IN_TEN = np.array([0.05, 0.95])  # the quantiles that leave out a tenth
_SLOWED = 0.5  # minutes over free flow
_SAMPLES = 1500  # times through the peak, at which a curve is read
_NOBODY = Curve(np.zeros(1), np.zeros(1))


@dataclass(frozen=True, eq=False)
class Use:
    """The traffic on one facility. Totals are vehicle-minutes at the reference value of time.

    `departed` counts its vehicles as they set out, and `passed` as they leave each bottleneck.
    `minutes` and `toll` are those of its whole length, by the time of entering at the upstream end.
    The toll is that of a group which is not exempt. `peak` runs from the first departure to the
    last arrival, on all the facilities together. `capped` has the first and the last time of
    entering at which a dynamic toll is predicted to be at its highest, if it ever is.
    """

    name: str
    departed: Curve
    passed: list[Curve]
    minutes: Curve
    toll: Curve
    peak: tuple[float, float]
    worst_delay: float
    toll_revenue: float
    other_traffic_delay: float
    people: float
    capped: tuple[float, float] | None = None

    @property
    def vehicles(self) -> float:
        return float(self.departed.values[-1])

    @property
    def hours(self) -> tuple[float, float]:
        """The times between which nine in ten of its vehicles set out."""
        times, counts = self.departed
        first, last = np.interp(NINE_IN_TEN * self.vehicles, counts, times).tolist()
        return first, last

    @property
    def times(self) -> Floats:
        """Evenly spaced times through the `peak`."""
        return np.linspace(*self.peak, _SAMPLES)

    @property
    def highest_toll(self) -> float:
        return float(self.toll(self.times).max())

    @property
    def slowed(self) -> tuple[float, float] | None:
        """The first and the last time of entering at which the whole trip is noticeably delayed."""
        minutes = self.minutes(self.times)
        times = self.times[minutes > self.minutes.values.min() + _SLOWED]
        return (float(times[0]), float(times[-1])) if len(times) else None

    def flow(self, starts: Floats) -> Floats:
        """Return the vehicles an hour at the busiest row, in the quarter hour from each start."""
        vehicles = [count(starts + QUARTER) - count(starts) for count in self.passed]
        return np.asarray(60 / QUARTER * np.max(vehicles, axis=0))


def predicted_uses(solution: Solution) -> list[Use]:
    scenario, roads = solution.scenario, solution.by_facility
    rows = range(len(scenario.ramps))
    ramps = [Place("ramp", row) for row in rows]
    departed = [
        _sum_of([Curve(road.forward_clock(ramp), road.passed(ramp)) for ramp in ramps])
        for road in roads
    ]
    passed = [
        [Curve(road.leaving(row), road.passed(Place("bottleneck", row))) for row in rows]
        for road in roads
    ]
    peak = _peak(departed, passed)
    uses = []
    for index, road in enumerate(roads):
        entry = road.forward_clock(ramps[-1])
        uses.append(
            Use(
                name=scenario.facility_names[index],
                departed=departed[index],
                passed=passed[index],
                minutes=Curve(entry, road.times - entry),
                toll=Curve(entry, road.tolls_on(rows[-1])),
                peak=peak,
                worst_delay=road.worst_delay,
                toll_revenue=road.toll_revenue,
                other_traffic_delay=solution.other_traffic_delay(index),
                people=float(solution.vehicles_by_facility[index].sum(axis=0) @ scenario.occupancy),
                capped=_capped(scenario.facilities[index], road.surcharge),
            )
        )
    return uses


def _capped(facility: Facility, surcharge: Toll | None) -> tuple[float, float] | None:
    if not (facility.dynamic and surcharge):
        return None
    is_capped = np.isclose(surcharge.amounts, facility.dynamic.highest_surcharge)
    entries = surcharge.times[is_capped] - facility.road.free_flow[-1]
    return (float(entries[0]), float(entries[-1])) if len(entries) else None


def simulated_uses(trips: Trips) -> list[Use]:
    scenario = trips.scenario
    rows = range(len(scenario.ramps))
    roads = [trips.by_facility.get(index) for index in range(len(scenario.facilities))]
    departed = [_departed(road) if road else _NOBODY for road in roads]
    passed = [[_passed(road, row) if road else _NOBODY for row in rows] for road in roads]
    peak = _peak(departed, passed)
    entry = np.linspace(peak[0] - QUARTER, peak[1] + QUARTER, _SAMPLES)
    people = trips.schedule.weight * scenario.occupancy[trips.schedule.group]
    uses = []
    for index, (road, traffic) in enumerate(zip(roads, traffic_by_facility(trips), strict=True)):
        arrival, toll = traffic.travel(rows[-1], entry)
        uses.append(
            Use(
                name=scenario.facility_names[index],
                departed=departed[index],
                passed=passed[index],
                minutes=Curve(entry, arrival - entry),
                toll=Curve(entry, toll),
                peak=peak,
                worst_delay=road.worst_delay if road else 0.0,
                toll_revenue=road.toll_revenue if road else 0.0,
                other_traffic_delay=trips.other_traffic_delay(index),
                people=float(people[trips.schedule.facility == index].sum()),
            )
        )
    return uses


def _departed(trips: Trips) -> Curve:
    order = np.argsort(trips.schedule.departure, kind="stable")
    return _counted(trips.schedule.departure[order], trips.schedule.weight[order])


def _passed(trips: Trips, row: int) -> Curve:
    """Count the agents that use a row's bottleneck. Some only wait there for their exit."""
    place, schedule = Place("bottleneck", row), trips.schedule
    log = trips.queues[place]
    uses = trips.scenario.road.uses(schedule.ramp[log.agents], schedule.exit[log.agents], place)
    return _counted(log.leave[uses], schedule.weight[log.agents[uses]])


def _counted(times: Floats, weights: Floats) -> Curve:
    """Return the cumulative count of agents that pass at `times`, which are in rising order."""
    if not len(times):
        return _NOBODY
    return Curve(times.repeat(2), np.append(0, weights.cumsum().repeat(2)[:-1]))


def _sum_of(curves: list[Curve]) -> Curve:
    times = np.unique(np.concatenate([curve.times for curve in curves]))
    return Curve(times, np.sum([curve(times) for curve in curves], axis=0))


def _peak(departed: list[Curve], passed: list[list[Curve]]) -> tuple[float, float]:
    """Return when the traffic begins to set out, and when it has passed, leaving out its tails."""
    first, _ = middle(*_sum_of(departed))
    _, last = middle(*_sum_of([count for by_row in passed for count in by_row]))
    return min(first, last), last


def speeds(scenario: Scenario, minutes: Floats) -> Floats:
    """Return the km an hour of trips from end to end; NaN if the road has no distances."""
    return np.asarray(60 * scenario.km[-1] / np.where(minutes > 0, minutes, np.nan))


def facility_rows(scenario: Scenario, uses: list[Use]) -> list[dict[str, Any]]:
    """Return the summary's "facilities". One that nobody uses has no hours."""

    def clocks(times: tuple[float, float] | None) -> list[str | None]:
        if not times:
            return [None, None]
        return [format_clock(scenario.preferred_arrival + time) for time in times]

    rows = []
    for use in uses:
        lowest_speed = float(speeds(scenario, use.minutes(use.times)).min())
        row = {
            "name": use.name,
            "vehicles": use.vehicles,
            "people": use.people,
            "busiest_veh_h": float(use.flow(use.times - QUARTER / 2).max()),
            "worst_delay_min": use.worst_delay,
            "lowest_speed_km_h": lowest_speed if np.isfinite(lowest_speed) else None,
            "toll_revenue_min": use.toll_revenue,
            "highest_toll_min": use.highest_toll,
            "other_traffic_delay_min": use.other_traffic_delay,
        }
        row |= zip(("from", "to"), clocks(use.hours if use.vehicles else None), strict=True)
        row |= zip(("slowed_from", "slowed_to"), clocks(use.slowed), strict=True)
        row |= zip(("capped_from", "capped_to"), clocks(use.capped), strict=True)
        rows.append(row)
    return rows


def by_quarter_hour(scenario: Scenario, uses: list[Use]) -> list[dict[str, Any]]:
    """Return the rows of facilities.csv, for each quarter of an hour by the clock in the peak."""
    origin = scenario.preferred_arrival
    first, last = (int((origin + time) // QUARTER) for time in uses[0].peak)
    starts = QUARTER * np.arange(first, last + 1, dtype=np.float64) - origin
    every_minute = starts[:, None] + np.arange(QUARTER) + 0.5
    rows = []
    for use in uses:
        flows = use.flow(starts).tolist()
        minutes = use.minutes(every_minute).mean(axis=1)
        km_an_hour = speeds(scenario, minutes).tolist()
        tolls = use.toll(every_minute).mean(axis=1).tolist()
        for index, start in enumerate(starts.tolist()):
            rows.append(
                {
                    "facility": use.name,
                    "time": format_clock(origin + start),
                    "time_min": start,
                    "flow_veh_h": flows[index],
                    "travel_min": float(minutes[index]),
                    "speed_km_h": km_an_hour[index],
                    "toll_min": tolls[index],
                }
            )
            if scenario.value_of_time:
                rows[-1]["toll_money"] = scenario.in_money(tolls[index])
    return rows
