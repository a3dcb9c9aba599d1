"""Sentences about jams, about the waits at merges and meters, and about a second equilibrium.

With *spillback*, a queue takes up space on the road. It is then called a *jam*, and it has a
length and can block exits. Without spillback it is a *point queue*, which has no length however
many vehicles it holds.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from analytics import Solution
from analytics.problem.scope import ADD_LOGIT
from experiments.results.caution import DELAY, SAVING, Caution
from experiments.text import labels
from experiments.text.labels import (
    about,
    at_most,
    clock,
    counted,
    listing,
    name_of,
    plural,
    rounded,
)
from sim import InputError, Place, Scenario
from sim.loading.jams import Jam, Waves
from sim.model.controls import capacities
from sim.model.road import JAM_DENSITY

_MOST_JAMS = 3  # that are described one by one
_MOST_EXITS = 4  # that are named in a sentence
_LONG_WAIT = 15  # minutes at a meter
_FEW_SECONDS = 0.05  # minutes at a meter
NOTABLE_WAIT = 1  # minutes on a ramp that merges
_SHORTEST_QUEUE = 0.5  # minutes; a shorter wait at the upstream end needs no caution


def jams_in_words(waves: Waves) -> Iterator[str]:
    """Describe each of the longest jams, and then count any others."""
    for jam in waves.jams[:_MOST_JAMS]:
        yield _jam_in_words(waves.scenario, jam)
    shorter = waves.jams[_MOST_JAMS:]
    if shorter:
        yield f"The road also has {counted(len(shorter), 'shorter jam')}."


def _jam_in_words(scenario: Scenario, jam: Jam) -> str:
    bottleneck = labels.place_in_words(scenario, Place("bottleneck", jam.ramp))
    length = labels.distance(scenario, jam.longest_km)
    if jam.reaches_top:
        length = f"at least {length}"
    text = (
        f"A jam stands behind {bottleneck} from {clock(scenario, jam.start)} to "
        f"{clock(scenario, jam.end)}. It is {length} long at {clock(scenario, jam.at)}"
    )
    exits = [labels.exit_in_words(scenario, exit) for exit in jam.blocked_exits]
    if not exits:
        return f"{text}."
    if len(exits) > _MOST_EXITS:
        return f"{text}, and blocks {counted(len(exits), 'exit')}."
    return f"{text}, and blocks the {plural('exit', len(exits))} at {listing(exits)}."


def on_the_upstream_end(waves: Waves, worst_wait: float) -> Caution | None:
    """Return a caution if a queue reaches the upstream end, beyond which the model has no road.

    `worst_wait` is the longest wait at the bottleneck furthest upstream, in minutes.
    """
    if not (worst_wait >= _SHORTEST_QUEUE or any(jam.reaches_top for jam in waves.jams)):
        return None
    return Caution(
        "A queue reaches back past the road's start",
        "A queue reaches the road's upstream end, at "
        f"{name_of(waves.scenario, 'ramp', len(waves.stretches))}. The model has no road beyond "
        "that, so it does not count any exits that the queue would block there.",
        "If the real road has interchanges there, add their rows.",
    )


def on_jam_beyond_the_road(solution: Solution) -> Caution | None:
    """Return `on_the_upstream_end` for a prediction, if its road has spillback."""
    if not solution.scenario.road.has_spillback:
        return None
    furthest_upstream = Place("bottleneck", len(solution.scenario.ramps) - 1)
    return on_the_upstream_end(solution.waves, solution.queue(furthest_upstream).max())


def longest_jam(waves: Waves) -> str:
    """Return the length of the longest jam, with "at least" if any jam reaches the upstream end."""
    km = max((jam.longest_km for jam in waves.jams), default=0)
    is_cut_off = any(jam.reaches_top for jam in waves.jams)
    return f"{'at least ' if is_cut_off else ''}{labels.distance(waves.scenario, km)}"


def on_storage(solution: Solution, in_keys: bool = True) -> str | None:
    """Return a note if a point queue holds more vehicles than its stretch of road could.

    The note is about the stretch that is most overfilled. With `in_keys`, it goes on to name the
    keys of a scenario file that turn spillback on.
    """
    scenario = solution.scenario
    if scenario.road.has_spillback:
        return None
    if not scenario.has_lanes_and_distances or len(scenario.ramps) < 2:
        return None
    try:
        # The queue of a section's bottleneck stands on the stretch of the next section upstream.
        storage = replace(scenario, jam_density=JAM_DENSITY, capacity_drop=0).storage[1:]
    except InputError:  # its lanes carry more than any real ones
        return None
    bottlenecks = [Place("bottleneck", section) for section in range(len(storage))]
    held = np.array([solution.most_held(bottleneck) for bottleneck in bottlenecks])
    if (held <= storage).all():
        return None
    fullest = int((held / storage).argmax())
    text = (
        f"{about(held[fullest], 'vehicle')} queue at "
        f"{labels.place_in_words(scenario, bottlenecks[fullest])}, on "
        f"{labels.distance(scenario, np.diff(scenario.km)[fullest])} of road that holds about "
        f"{rounded(storage[fullest])}. A real jam would reach further back."
    )
    if not in_keys:
        return text
    return f"{text} To give queues a length, add the line {_line_for_spillback(scenario)}."


def _line_for_spillback(scenario: Scenario) -> str:
    """Return the line that turns spillback on in a scenario file, and what else must change."""
    if labels.is_in_miles(scenario):
        line = "jam_density_veh_mile = 190"
    else:
        line = "jam_density_veh_km = 118"
    if scenario.capacity_drop:
        line += " in place of capacity_drop"
    if not scenario.logit_scale:
        line += f", and {ADD_LOGIT}"
    return line


def on_equilibria(solution: Solution) -> Caution | None:
    """Return a caution if the solver found a second equilibrium, as a capacity drop allows."""
    other = solution.other
    if not other:
        return None
    return Caution(
        "The road can settle in two different states",
        "This road has two equilibria. The figures are of one with a social cost of "
        f"{labels.total(solution.scenario, solution.social_cost)}; the other costs "
        f"{labels.total(solution.scenario, other.social_cost)}, with a worst delay of "
        f"{about(other.worst_delay, 'minute')}. Which one holds depends on how the road has run "
        "before.",
        limits=(SAVING, DELAY),
    )


def waits_to_merge(solution: Solution) -> dict[int, float]:
    """Return the longest wait on each ramp that merges. Metered ones are left to `on_meters`."""
    controls = solution.controls
    metered = {*controls.meters, *controls.responsive, *controls.timetables}
    ramps = np.flatnonzero(solution.scenario.road.merges).tolist()
    return {
        ramp: float(solution.queue(Place("ramp", ramp)).max())
        for ramp in ramps
        if ramp not in metered
    }


def on_merges(solution: Solution) -> str | None:
    """Return a note on the longest of the `waits_to_merge`, if it is worth noting."""
    scenario, waits = solution.scenario, waits_to_merge(solution)
    if max(waits.values(), default=0) < NOTABLE_WAIT:
        return None
    worst = max(waits, key=lambda ramp: waits[ramp])
    place = Place("ramp", worst)
    cause = "for its turn to merge"
    if place in capacities(scenario.road):
        cause = "for the ramp's own capacity or for its turn to merge"
    return (
        f"Traffic waits on the ramp at {name_of(scenario, 'ramp', worst)} for up to "
        f"{at_most(waits[worst], 'minute')}, {cause}, and up to "
        f"{at_most(round(solution.most_held(place)), 'vehicle')} queue there. Its share of the "
        f"merge is {labels.percent(scenario.road.merge_share(worst))}. The model lets a ramp hold "
        "any number, and nobody goes to another ramp."
    )


def on_meters(solution: Solution) -> Iterator[str]:
    """Say how long the responsive meters hold people, and whether a fixed one does so too long."""
    scenario, controls = solution.scenario, solution.controls
    waits = {
        place.ramp: queue.max() for place, queue in solution.queues.items() if place.kind == "ramp"
    }

    def with_merging(ramps: list[int]) -> str:
        return " That includes any wait to merge." if scenario.road.merges[ramps].any() else ""

    holding = [ramp for ramp in controls.responsive if waits[ramp] >= _FEW_SECONDS]
    if holding:
        held = "; ".join(
            f"{rounded(waits[ramp])} min and "
            f"{about(round(solution.most_held(Place('ramp', ramp))), 'vehicle')} at "
            f"{name_of(scenario, 'ramp', ramp)}"
            for ramp in holding
        )
        yield (
            f"The longest wait and the most held at a responsive meter are {held}."
            f"{with_merging(holding)}"
        )
    elif controls.responsive:
        yield "The responsive meters hold nobody for more than a few seconds."
    fixed = (*controls.meters, *controls.timetables)
    slow = [ramp for ramp in fixed if waits.get(ramp, 0) > _LONG_WAIT]
    if slow:
        yield (
            "People wait at a fixed meter for up to "
            f"{at_most(max(waits[ramp] for ramp in slow), 'minute')}, at "
            f"{labels.ramps_in_words(scenario, slow)}.{with_merging(slow)} Few real ramps have the "
            "storage, or drivers the patience."
        )


def meters_understated(scenario: Scenario) -> Caution | None:
    """Return a caution if the road has neither of the two harms that real meters prevent."""
    if scenario.capacity_drop or scenario.road.has_spillback:
        return None
    return Caution(
        "The model understates what meters gain",
        "In this model a queue has no length, so it blocks no exit, and a jam does not lower "
        "capacity. So what meters can gain is understated.",
    )
