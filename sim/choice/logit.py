"""Would anyone choose another time? Every class chooses again, by logit, on a replayed road.

This is the logit method's check, and shares no code with it. Each ramp sends probes through the
queues and tolls. Their costs give each class its logsum, and the departures that it would choose.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product

import numpy as np

from sim.arrays import Floats, Ints
from sim.choice.assessment import Assessment, Class, Samples
from sim.engines.trips import alike
from sim.loading.probe import Probe
from sim.loading.traffic import Traffic
from sim.model.place import Place

_TAIL = 13  # scales of cost, beyond which nobody goes
_SWING = 0.25  # scales: the most that a cost may change from one probe to the next
_ROUNDS = 3
_CELLS = 24  # of preferred time, at the least: a profile may have sharp edges
_BATCH = 2**21  # pairs of a time and a preferred time


@dataclass(frozen=True, eq=False)
class Choice:
    """Each class's simulated rho, and the share of all vehicles who would move.

    That is the sum over ramps of the largest difference in cumulative departures. The largest of
    all is at `ramp` and `time`.
    """

    costs: Mapping[Class, float]
    moved_share: float
    ramp: int
    time: float


def choose_again(
    traffic: Traffic,
    demand: Mapping[Class, float],
    departed: Mapping[int, Callable[[Floats], Floats]],
    longest_wait: float,
    widest: float = np.inf,
) -> Choice:
    """`departed` counts each ramp's vehicles by the clock. No trip waits over `longest_wait`.

    Times are at most `widest` apart, for a check of an answer that is finer than usual.
    """
    scenario, eps = traffic.scenario, traffic.scenario.logit_scale
    axis, steepest = _axis(traffic, {group for *_, group in demand}, longest_wait, widest)
    offsets, shares = np.zeros(1), np.ones(1)
    if profile := scenario.profile:
        offsets, shares = profile.cells(min(0.8 * eps / steepest, np.ptp(profile.span) / _CELLS))
    probes = {
        ramp: _Probes(traffic, ramp, [key for key in demand if key[0] == ramp], axis, steepest)
        for ramp in departed
    }
    keys = [key for own in probes.values() for key in own.classes]
    groups, vehicles = np.array([key[2] for key in keys]), np.array([demand[key] for key in keys])
    ease = np.concatenate([own.ease_by_time() for own in probes.values()])
    costs, appeal = np.zeros(len(keys)), np.zeros(ease.shape)
    batches = np.array_split(np.arange(len(offsets)), len(offsets) * len(axis) // _BATCH + 1)
    for group, cells in product(np.unique(groups).tolist(), batches):
        ours, wishes = groups == group, scenario.preferred[group] + offsets[cells]
        off_time = scenario.schedule_cost(group, axis[:, None], wishes) / eps
        liking = np.exp(-np.minimum(off_time, 600))
        sums, on_empty_road = ease[ours] @ liking, (axis[1] - axis[0]) * liking.sum(axis=0)
        costs[ours] -= eps * np.log(sums / on_empty_road) @ shares[cells]
        appeal[ours] += (vehicles[ours, None] * shares[cells] / sums) @ liking.T

    rows = np.cumsum([len(own.classes) for own in probes.values()])[:-1]
    apart = {}
    for (ramp, own), its_appeal in zip(probes.items(), np.split(appeal, rows), strict=True):
        apart[ramp] = abs(own.departures(its_appeal) - departed[ramp](own.times))
    ramp = max(apart, key=lambda ramp: apart[ramp].max())
    moved = sum(difference.max() for difference in apart.values()) / vehicles.sum()
    costs += [scenario.free_flow[ramp] - scenario.beyond(exit) for ramp, exit, _ in keys]
    by_class = dict(zip(keys, costs.tolist(), strict=True))
    return Choice(by_class, float(moved), ramp, float(probes[ramp].times[apart[ramp].argmax()]))


def _axis(
    traffic: Traffic, groups: set[int], longest_wait: float, widest: float
) -> tuple[Floats, float]:
    """Even times of being early or late, as far as anyone would go; and the steepest cost there."""
    scenario, eps, used = traffic.scenario, traffic.scenario.logit_scale, sorted(groups)
    swings = {place: np.ptp(np.append(toll.amounts, 0)) for place, toll in traffic.tolls.items()}
    tolls = sum(swing for place, swing in swings.items() if place.kind == "bottleneck")
    tolls += max((swing for place, swing in swings.items() if place.kind == "ramp"), default=0)
    dearest = (longest_wait + tolls / scenario.worth[used]) / scenario.beta[used]
    early, late = scenario.reach(used, (dearest + _TAIL * eps / scenario.beta[used]).max())
    steepest = scenario.steepest_below(used, dearest.max() + 3 * eps)
    first, last = scenario.profile.span if scenario.profile else (0, 0)
    first, last = first + scenario.preferred[used].min(), last + scenario.preferred[used].max()
    spacing = min(_SWING * eps / (1 + steepest), 0.8, widest)
    return spacing * np.arange((first + early) // spacing, (last + late) // spacing + 2), steepest


class _Probes:
    """One ramp's trips at many `times`, which are closer where their costs change faster."""

    def __init__(
        self, traffic: Traffic, ramp: int, classes: list[Class], axis: Floats, steepest: float
    ) -> None:
        self.classes, self._axis = classes, axis
        scenario, eps, spacing = traffic.scenario, traffic.scenario.logit_scale, axis[1] - axis[0]
        exits, groups = np.array(classes).T[1:]
        exchange = 1 / scenario.worth[groups][:, None]
        drives = scenario.free_flow[ramp] - scenario.beyond(exits)[:, None]
        times = np.arange(axis[0] - (0 if scenario.evening else drives.max()), axis[-1], spacing)
        if toll := traffic.tolls.get(Place("ramp", ramp)):
            times = np.union1d(times, toll.times.clip(times[0], times[-1]))
        for attempt in range(1, _ROUNDS + 1):
            arrival, tolls = traffic.trips(ramp, times, exits)
            delay = arrival - times - drives
            swing = (1 + steepest) * abs(np.diff(delay)).max(axis=0)
            swing += exchange.max() * abs(np.diff(tolls)).max(axis=0)
            parts = np.clip(np.ceil(swing / (_SWING * eps)), 1, 200).astype(np.int64)
            if attempt == _ROUNDS or parts.max() <= 2:
                break
            times = np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), times)
        self.times = times
        self._ease = np.exp(-np.minimum((delay + exchange * tolls) / eps, 600))
        timed = np.broadcast_to(scenario.timed(times, arrival), arrival.shape)
        position = ((timed - axis[0]) / spacing).clip(0, len(axis) - 1.000001)
        before = position.astype(np.int64)
        self._beyond = position - before
        self._cell: Ints = before + len(axis) * np.arange(len(classes))[:, None]

    def ease_by_time(self) -> Floats:
        """The minutes of departure, discounted by waits and tolls, that lead to each time."""
        halves = np.diff(self.times) / 2
        mass = self._ease * (np.append(halves, 0) + np.append(0, halves))
        size, later = len(self.classes) * len(self._axis), (mass * self._beyond).ravel()
        total = np.bincount(self._cell.ravel(), mass.ravel() - later, size)
        total[1:] += np.bincount(self._cell.ravel(), later, size)[:-1]
        return np.asarray(total, float).reshape(len(self.classes), -1)

    def departures(self, appeal: Floats) -> Floats:
        """Cumulative, given each class's `appeal` along the axis."""
        low, high = appeal.take(self._cell), appeal.take(self._cell + 1)
        rate = ((low + self._beyond * (high - low)) * self._ease).sum(axis=0)
        return np.append(0, (np.diff(self.times) * (rate[:-1] + rate[1:]) / 2).cumsum())


class SecondChoice(Assessment):
    """For commuters who choose by logit: what they would do, now that they have seen the queues."""

    check = measure = "moved_share"

    @cached_property
    def choice(self) -> Choice:
        trips, schedule = self.trips, self.trips.schedule
        demand = {
            key: float(schedule.weight[agents].sum()) for key, agents in trips.classes.items()
        }
        departed = {}
        for (ramp,), agents in alike(schedule.ramp).items():
            agents = agents[np.argsort(schedule.departure[agents])]
            counts = np.append(0, schedule.weight[agents].cumsum())
            departed[ramp] = partial(_so_far, schedule.departure[agents], counts)
        return choose_again(Probe(trips), demand, departed, trips.worst_delay)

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
        return Samples(
            *(np.array([it]) for it in (self.choice.ramp, 0, -1, self.choice.time, self.gap))
        )


def _so_far(departures: Floats, counts: Floats, times: Floats) -> Floats:
    return counts[np.searchsorted(departures, times, "right")]
