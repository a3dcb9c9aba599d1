"""Jams, meters and a second equilibrium, in sentences."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analytics import Solution
from analytics.problem.scope import ADD_LOGIT
from experiments.text import labels
from experiments.text.labels import clock, counted, listing, name_of, plural
from sim import InputError, Place, Scenario
from sim.loading.jams import Waves
from sim.model.road import JAM_DENSITY

_MOST_JAMS = 3
_LONG_WAIT = 15  # minutes at a meter
_QUEUES = 0.5  # minutes


def jams_in_words(waves: Waves) -> Iterator[str]:
    scenario, jams = waves.scenario, waves.jams
    for jam in jams[:_MOST_JAMS]:
        exits = [name_of(scenario, "ramp", number - 1) for number in jam.blocked_exits]
        blocks = (
            f"the {plural('exit', len(exits))} at {listing(exits)}"
            if len(exits) < 5
            else counted(len(exits), "exit")
        )
        yield (
            f"A jam stands behind {labels.place_in_words(scenario, Place('bottleneck', jam.ramp))} "
            f"from {clock(scenario, jam.start)} to {clock(scenario, jam.end)}. It is "
            f"{'at least ' if jam.reaches_top else ''}"
            f"{labels.distance(scenario, jam.longest_km)} long at {clock(scenario, jam.at)}"
            + (f", and blocks {blocks}." if exits else ".")
        )
    if others := len(jams[_MOST_JAMS:]):
        yield f"The summary lists {counted(others, 'shorter jam')} too."


def on_the_top(waves: Waves, worst_wait: float) -> str | None:
    """`worst_wait` is that at the first row's bottleneck."""
    if not (worst_wait >= _QUEUES or any(jam.reaches_top for jam in waves.jams)):
        return None
    return (
        "A queue reaches the top of the road, at "
        f"{name_of(waves.scenario, 'ramp', len(waves.stretches))}. Beyond that it has no length "
        "and blocks nothing, so the road should start further up."
    )


def beyond_the_top(solution: Solution) -> str | None:
    """The caution for a prediction whose jam is longer than the road."""
    if not solution.scenario.jam_density:
        return None
    top = Place("bottleneck", len(solution.scenario.ramps) - 1)
    return on_the_top(solution.waves, solution.queue(top).max())


def longest_jam(waves: Waves) -> str:
    """Its length in words. A jam that reaches the top of the road goes on beyond it."""
    km = max((jam.longest_km for jam in waves.jams), default=0)
    is_cut_off = any(jam.reaches_top for jam in waves.jams)
    return f"{'at least ' if is_cut_off else ''}{labels.distance(waves.scenario, km)}"


def on_room(solution: Solution, in_keys: bool = True) -> str | None:
    """A note on a point queue that holds more vehicles than its stretch of road could."""
    scenario = solution.scenario
    if scenario.jam_density:
        return None
    if not scenario.has_lanes_and_distances or len(scenario.ramps) < 2:
        return None
    try:
        storage = replace(scenario, jam_density=JAM_DENSITY, capacity_drop=0).storage[1:]
    except InputError:  # its lanes carry more than any real ones
        return None
    held = np.array([solution.most_held(Place("bottleneck", row)) for row in range(len(storage))])
    if (held <= storage).all():
        return None
    row = int((held / storage).argmax())
    text = (
        f"{counted(held[row], 'vehicle')} queue at "
        f"{labels.place_in_words(scenario, Place('bottleneck', row))}, on "
        f"{labels.distance(scenario, np.diff(scenario.km)[row])} of road that holds about "
        f"{labels.number(storage[row])}. A real jam would reach further back."
    )
    line = (
        "jam_density_veh_mile = 190" if labels.is_in_miles(scenario) else "jam_density_veh_km = 118"
    )
    line += " in place of capacity_drop" if scenario.capacity_drop else ""
    line += "" if scenario.logit_scale else f", and {ADD_LOGIT}"
    return f"{text} To let queues take up room, add the line {line}." if in_keys else text


def on_equilibria(solution: Solution) -> str | None:
    if not (other := solution.other):
        return None
    return (
        "This road has two equilibria. The figures are of one with a social cost of "
        f"{labels.total(solution.scenario, solution.social_cost)}; the other costs "
        f"{labels.total(solution.scenario, other.social_cost)}, with a worst delay of "
        f"{counted(other.worst_delay, 'minute')}. Which one holds depends on how the road has run "
        "before."
    )


def on_meters(solution: Solution) -> Iterator[str]:
    scenario, controls = solution.scenario, solution.controls
    waits = {
        place.ramp: queue.max() for place, queue in solution.queues.items() if place.kind == "ramp"
    }
    held = [
        f"{labels.number(waits[ramp])} min and "
        f"{counted(round(solution.most_held(Place('ramp', ramp))), 'vehicle')} at "
        f"{name_of(scenario, 'ramp', ramp)}"
        for ramp in controls.responsive
        if waits[ramp] >= 0.05
    ]
    if held:
        yield f"The longest wait and the most held at a responsive meter are {'; '.join(held)}."
    elif controls.responsive:
        yield "The responsive meters hold nobody for more than a few seconds."
    if slow := [
        ramp for ramp in (*controls.meters, *controls.timetables) if waits.get(ramp, 0) > _LONG_WAIT
    ]:
        yield (
            "A fixed meter holds people for up to "
            f"{counted(max(waits[ramp] for ramp in slow), 'minute')}, at "
            f"{labels.ramps_in_words(scenario, slow)}. Few real ramps have the room, or drivers "
            "the patience."
        )


def meters_understated(scenario: Scenario) -> str | None:
    if scenario.capacity_drop or scenario.jam_density:
        return None
    return (
        "A queue here takes no room, so it blocks nothing, and a jam does not lower capacity. So "
        "what meters can gain is understated."
    )
