"""The test of equilibrium for commuters who choose by logit: let every class choose again.

A *probe* is a trip that meets a replay's queues and tolls but holds nobody up. Each ramp sends
probes at many times. Their costs give every class its expected cost, or *logsum*, and the
departures that it would now choose. In an equilibrium, those are the departures that were replayed.

A trip is chosen in proportion to exp(-cost / scale), which is the product of two parts. Its
*discount* is the part for its delay and its tolls. A commuter's *liking* for it is the part for the
schedule cost, and is worked out on an *axis* of evenly spaced times. Those are times of arrival, or
in the evening of departure. Preferred times are taken in short spans, called *cells*.

If there are other facilities, each is probed, and the class chooses between them too.

This is the check on the logit method, so it must share no code with `analytics.logit`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from sim.arrays import Floats, Ints
from sim.choice.assessment import EVERY_GROUP, Assessment, Class, Samples
from sim.engines.trips import alike
from sim.loading.probe import traffic_by_facility
from sim.loading.traffic import Traffic
from sim.model.commuters import Commuters
from sim.model.diversion import divert
from sim.model.scenario import Scenario

Entry: TypeAlias = tuple[int, int]  # a facility, and one of its ramps

# These four are scales of cost.
_NOBODY_BEYOND = 13  # above the dearest queues and tolls
_FEW_BEYOND = 3  # likewise
_CHANGE_BETWEEN_PROBES = 0.25  # the most that is aimed for
_CHANGE_ACROSS_A_CELL = 0.8

_WIDEST_SPACING = 0.8  # minutes between the times of the axis
_FEWEST_CELLS = 24  # since a profile may have sharp edges
_ROUNDS_OF_PROBES = 3
_MOST_PARTS = 200  # into which one round may cut the interval between two probes
_LARGEST_EXPONENT = 600  # exp(-x) is still well above the smallest float
_BATCH = 2**21  # pairs of a time and a cell that are held in memory at once


@dataclass(frozen=True, eq=False)
class Choice:
    """The result of choosing again: each class's cost rho, and the share of vehicles that move.

    Each ramp of each facility has a largest difference between its chosen and its replayed
    cumulative departures. `moved_share` is the sum of those, over all vehicles. The largest is at
    `ramp` and `time`, on the `facility` of that index.
    """

    costs: Mapping[Class, float]
    moved_share: float
    ramp: int
    time: float
    facility: int = 0


def choose_again(
    scenario: Scenario,
    traffic: Sequence[Traffic],
    demand: Mapping[Class, float],
    departed: Mapping[Entry, Callable[[Floats], Floats]],
    longest_wait: float,
    widest: float = np.inf,
) -> Choice:
    """Let every class choose a facility and a time, given the `traffic` on each facility.

    For each entry that anyone used, `departed` gives the replay's count of vehicles up to any time.
    No trip of the replay waits for more than `longest_wait`. To check an answer that is finer than
    usual, give the `widest` spacing that the axis may have.
    """
    travelling = {group for _, _, group in demand}
    axis, steepest = _axis(traffic, travelling, longest_wait + scenario.greatest_advantage, widest)
    classes = sorted(demand)
    ramps, exits, groups = np.array(classes).T
    rows_of_ramp = {ramp: np.flatnonzero(ramps == ramp) for ramp in np.unique(ramps).tolist()}
    probes = {
        (facility, ramp): _RampProbes(on_it, ramp, exits[rows], groups[rows], axis, steepest)
        for facility, on_it in enumerate(traffic)
        for ramp, rows in rows_of_ramp.items()
    }

    # These arrays go by facility, and then have a row for each class.
    minutes = np.empty((len(traffic), len(classes), len(axis)))
    for (facility, ramp), ramp_probes in probes.items():
        minutes[facility, rows_of_ramp[ramp]] = ramp_probes.discounted_minutes()
    empty_costs = np.array([each.empty_cost(ramps, exits, groups) for each in scenario.facilities])
    vehicles = np.array([demand[key] for key in classes])
    costs, choice_weights = _choose(
        scenario, axis, steepest, groups, vehicles, empty_costs, minutes
    )

    differences = {}
    for (facility, ramp), ramp_probes in probes.items():
        chosen = ramp_probes.cumulative_departures(choice_weights[facility, rows_of_ramp[ramp]])
        replayed = departed.get((facility, ramp), np.zeros_like)(ramp_probes.times)
        differences[facility, ramp] = abs(chosen - replayed)
    moved = sum(difference.max() for difference in differences.values())
    worst = max(differences, key=lambda entry: differences[entry].max())
    return Choice(
        costs=dict(zip(classes, costs.tolist(), strict=True)),
        moved_share=float(moved / vehicles.sum()),
        ramp=worst[1],
        time=float(probes[worst].times[differences[worst].argmax()]),
        facility=worst[0],
    )


def _choose(
    scenario: Scenario,
    axis: Floats,
    steepest: float,
    groups: Ints,
    vehicles: Floats,
    empty_costs: Floats,
    discounted_minutes: Floats,
) -> tuple[Floats, Floats]:
    """Return each class's cost rho, and its choice weights on each facility.

    A class has a *choice weight* at each time of the axis. It is the vehicles a minute that would
    depart for that time, if the trip met no queue and no toll.
    """
    commuters, scale = scenario.commuters, scenario.logit_scale
    offsets, shares = _cells(commuters, steepest)
    batches = np.array_split(np.arange(len(offsets)), len(offsets) * len(axis) // _BATCH + 1)
    costs = np.zeros(len(groups))
    choice_weights = np.zeros(discounted_minutes.shape)
    # A group's subgroups share its schedule cost, so they are taken together.
    for group in np.unique(commuters.group_of[groups]).tolist():
        rows = commuters.group_of[groups] == group
        for cells in batches:
            preferred = commuters.preferred[group] + offsets[cells]
            schedule_costs = commuters.schedule_cost(group, axis[:, None], preferred)
            likings = np.exp(-np.minimum(schedule_costs / scale, _LARGEST_EXPONENT))
            # These are the integrals of exp(-cost / scale) over departure times. They go by
            # [facility, class, cell], as the arrays below do.
            sums = discounted_minutes[:, rows] @ likings
            sums_on_empty_road = (axis[1] - axis[0]) * likings.sum(axis=0)
            by_facility = empty_costs[:, rows, None] - scale * np.log(sums / sums_on_empty_road)
            diversion = divert(by_facility, scenario.thresholds)
            costs[rows] += (by_facility[0] - diversion.gain) @ shares[cells]
            choosing = vehicles[rows, None] * shares[cells] * diversion.shares
            choice_weights[:, rows] += (choosing / sums) @ likings.T
    return costs, choice_weights


def _cells(commuters: Commuters, steepest: float) -> tuple[Floats, Floats]:
    """Return each cell's minutes from a group's own preferred time, and its share of a class."""
    profile = commuters.profile
    if not profile:
        return np.zeros(1), np.ones(1)
    widest_for_cost = _CHANGE_ACROSS_A_CELL * commuters.logit_scale / steepest
    return profile.cells(min(widest_for_cost, np.ptp(profile.span) / _FEWEST_CELLS))


def _axis(
    traffic: Sequence[Traffic], groups: set[int], leeway: float, widest: float
) -> tuple[Floats, float]:
    """Return an axis that reaches as far as anyone would go, and the steepest slope they meet.

    `leeway` is the most minutes of schedule cost that anyone would bear if there were no tolls.
    """
    commuters = traffic[0].scenario.commuters
    # Nobody goes further to avoid a toll on another facility than they would on the main road. But
    # they may go further for a reward there, or because it is the better road when empty.
    toll_range = max(_widest_toll_range(as_paid) for _, as_paid in traffic[0].by_payer())
    toll_range += max((beside.controls.greatest_reward for beside in traffic[1:]), default=0)
    scale, travelling = commuters.logit_scale, sorted(groups)
    beta = commuters.beta[travelling]
    # `reach` takes a cost before a group's beta multiplies it, so minutes are divided by beta.
    dearest = (leeway + toll_range / commuters.worth[travelling]) / beta
    earliest, latest = commuters.reach(travelling, (dearest + _NOBODY_BEYOND * scale / beta).max())
    steepest = commuters.steepest_below(travelling, dearest.max() + _FEW_BEYOND * scale)

    preferred = commuters.preferred[travelling]
    first_offset, last_offset = commuters.profile.span if commuters.profile else (0, 0)
    first = first_offset + preferred.min() + earliest
    last = last_offset + preferred.max() + latest
    spacing = min(_CHANGE_BETWEEN_PROBES * scale / (1 + steepest), _WIDEST_SPACING, widest)
    return spacing * np.arange(first // spacing, last // spacing + 2), steepest


def _widest_toll_range(traffic: Traffic) -> float:
    """Return a bound on the minutes of toll that a trip can save by going at another time."""
    ranges: dict[str, list[float]] = {"bottleneck": [], "ramp": []}
    for place, toll in traffic.tolls.items():
        ranges[place.kind].append(np.ptp(np.append(toll.amounts, 0)))
    # A trip may pass every bottleneck, but only one ramp.
    return sum(ranges["bottleneck"]) + max(ranges["ramp"], default=0)


class _RampProbes:
    """The probes that depart from one ramp at many `times`, for each class that enters there.

    `exits` and `groups` are those of the classes. Arrays have a row for each class, and a column
    for each probe or for each time of the axis.
    """

    def __init__(
        self, traffic: Traffic, ramp: int, exits: Ints, groups: Ints, axis: Floats, steepest: float
    ) -> None:
        scenario, scale = traffic.scenario, traffic.scenario.logit_scale
        self._class_count = len(groups)
        self._axis = axis
        toll_weights = 1 / scenario.worth[groups][:, None]
        free_flow = scenario.free_flow[ramp] - scenario.beyond(exits)[:, None]

        # Each round adds probes wherever the cost changes too much from one to the next.
        times = _first_probe_times(traffic, ramp, axis, free_flow.max())
        for round_number in range(1, _ROUNDS_OF_PROBES + 1):
            arrivals, tolls = _trips_by_class(traffic, ramp, times, exits, groups)
            delays = arrivals - times - free_flow
            changes = (1 + steepest) * abs(np.diff(delays)).max(axis=0)
            changes += toll_weights.max() * abs(np.diff(tolls)).max(axis=0)
            parts_needed = np.ceil(changes / (_CHANGE_BETWEEN_PROBES * scale))
            parts = np.clip(parts_needed, 1, _MOST_PARTS).astype(np.int64)
            if round_number == _ROUNDS_OF_PROBES or parts.max() <= 2:
                break
            times = _subdivided(times, parts)
        self.times = times
        costs = (delays + toll_weights * tolls) / scale
        self._discounts = np.exp(-np.minimum(costs, _LARGEST_EXPONENT))

        # Each probe falls between two times of the axis, at some fraction of the way. The index of
        # the earlier one is into a flattened array of classes by times.
        timed = np.broadcast_to(scenario.timed(times, arrivals), arrivals.shape)
        positions = ((timed - axis[0]) / (axis[1] - axis[0])).clip(0, len(axis) - 1.000001)
        before = positions.astype(np.int64)
        self._fractions = positions - before
        self._indices: Ints = before + len(axis) * np.arange(len(groups))[:, None]

    def discounted_minutes(self) -> Floats:
        """Return the minutes of departure that lead to each time of the axis, with discounts."""
        # A probe stands for the time halfway to each of its neighbours.
        halves = np.diff(self.times) / 2
        minutes = self._discounts * (np.append(halves, 0) + np.append(0, halves))
        to_later = (minutes * self._fractions).ravel()
        to_earlier = minutes.ravel() - to_later
        indices, size = self._indices.ravel(), self._class_count * len(self._axis)
        totals = np.bincount(indices, weights=to_earlier, minlength=size)
        totals[1:] += np.bincount(indices, weights=to_later, minlength=size)[:-1]
        return np.asarray(totals, float).reshape(self._class_count, -1)

    def cumulative_departures(self, choice_weights: Floats) -> Floats:
        """Return the vehicles of all the ramp's classes that would depart by each of `times`."""
        before, after = choice_weights.take(self._indices), choice_weights.take(self._indices + 1)
        rates = ((before + self._fractions * (after - before)) * self._discounts).sum(axis=0)
        return np.append(0, (np.diff(self.times) * (rates[:-1] + rates[1:]) / 2).cumsum())


def _trips_by_class(
    traffic: Traffic, ramp: int, times: Floats, exits: Ints, groups: Ints
) -> tuple[Floats, Floats]:
    """Return the arrivals and the tolls of some classes, each of which pays its group's tolls."""
    arrivals, tolls = np.empty((2, len(groups), len(times)))
    for is_payer, as_paid in traffic.by_payer():
        rows = is_payer[groups]
        if rows.any():
            arrivals[rows], tolls[rows] = as_paid.trips(ramp, times, exits[rows])
    return arrivals, tolls


def _first_probe_times(traffic: Traffic, ramp: int, axis: Floats, longest_drive: float) -> Floats:
    """Return even times of departure that cover the axis, and the corners of tolls paid then."""
    first = axis[0] if traffic.scenario.evening else axis[0] - longest_drive
    times: Floats = np.arange(first, axis[-1], axis[1] - axis[0])
    for tolls in traffic.controls.toll_sets:
        for toll in filter(None, map(tolls.get, traffic.scenario.road.paid_on_entry(ramp))):
            times = np.union1d(times, toll.times.clip(times[0], times[-1]))
    return times


def _subdivided(times: Floats, parts: Ints) -> Floats:
    """Return the times with each interval between them cut into its number of equal parts."""
    return np.asarray(np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), times))


class SecondChoice(Assessment):
    """What commuters who choose by logit would do, now that they have seen a replay's queues."""

    check = measure = "moved_share"

    @cached_property
    def choice(self) -> Choice:
        trips, schedule = self.trips, self.trips.schedule
        demand = {
            key: float(schedule.weight[agents].sum()) for key, agents in trips.classes.items()
        }
        departed: dict[Entry, Callable[[Floats], Floats]] = {}
        for (facility, ramp), agents in alike(schedule.facility, schedule.ramp).items():
            in_order = agents[np.argsort(schedule.departure[agents])]
            counts = np.append(0, schedule.weight[in_order].cumsum())
            departed[facility, ramp] = partial(_departed_by, schedule.departure[in_order], counts)
        traffic = traffic_by_facility(trips)
        return choose_again(trips.scenario, traffic, demand, departed, trips.worst_delay)

    @property
    def gap(self) -> float:
        return self.choice.moved_share

    @property
    def class_costs(self) -> Mapping[Class, float]:
        return self.choice.costs

    @property
    def costs(self) -> Samples:
        ramp, exit, group = np.transpose(list(self.class_costs))
        values = np.array(list(self.class_costs.values()))
        return Samples(ramp, exit, group, np.full(len(values), np.nan), values)

    @property
    def strays(self) -> Samples:
        """The moved share alone, at the ramp and the time of the largest difference."""
        return Samples(
            ramp=np.array([self.choice.ramp]),
            exit=np.array([0]),
            group=np.array([EVERY_GROUP]),
            time=np.array([self.choice.time]),
            value=np.array([self.gap]),
            facility=self.choice.facility,
        )


def _departed_by(departures: Floats, counts: Floats, times: Floats) -> Floats:
    """Return the vehicles gone by each time, where `counts[n]` is that of the first n agents."""
    return counts[np.searchsorted(departures, times, side="right")]
