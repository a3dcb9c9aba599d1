"""What is doubtful about a fit, and what to check.

Every figure from a fitted scenario rests on its fit, so these sentences go with all of its results.
They are worked out from the observations that the scenario keeps.
"""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from analytics import Solution
from analytics.fit.detectors import Counts, Speeds
from experiments.files.keys.road_keys import MILE, MOST_OF_A_LANE, is_in_miles
from experiments.results.caution import DELAY, SAVING, Caution
from experiments.results.fit_times import fitted_times, root_mean_square
from sim import Reading, Scenario
from sim.errors import quoted
from sim.model.clock import format_clock

_AGREEMENT = 0.1  # the share by which a detector's total may differ from the scenario's
_PLAUSIBLE = (0.8, 1.2)  # the range of a believable factor on all the capacities
_CRAWL = 0.25  # a reading under this share of the speeds just before and after looks like an error
_BELOW_FREE_FLOW = 0.03  # the share by which an observed time may be under that of free flow
# The observations start or end in a queue if the delay there is over this share of the worst.
_QUEUE_AT_AN_END = 0.25
_POOR_FIT = 0.15  # a fit is poor if it misses by more than this share of the worst delay


def fit_cautions(solution: Solution, stopped: str | None) -> list[Caution]:
    """Return a caution for each doubt about a fit.

    `solution` is that of the road as fitted. `stopped` is what cut the search short, if anything
    did.
    """
    scenario = solution.given
    found: list[Caution] = []
    if stopped:
        found.append(
            Caution(
                "The fit was cut short",
                f"The search for the fit stopped early, as {stopped}.",
                "Fit the road again.",
            )
        )
    if scenario.observed_speeds:
        found += _on_speeds(solution)
    elif not scenario.observed[0].is_worst:
        found += _on_times(solution)
    return [*found, *_on_lanes(scenario), *_on_counts(solution)]


def _on_speeds(solution: Solution) -> Iterator[Caution]:
    """Yield the cautions for a fit to detectors' speeds."""
    scenario = solution.given
    speeds = Speeds.observed(scenario)
    is_slow = speeds.is_ever_slow
    if is_slow[-1]:
        yield Caution(
            "Part of a jam was not measured",
            "A jam reaches the first detector, so some of it is missed.",
            "Add rows and detectors further upstream.",
        )
    if is_slow[0]:
        last_bottleneck = scenario.ramps[min(scenario.active_bottlenecks, default=0)]
        yield Caution(
            "One jam's cause may lie past the road's end",
            "A jam stands at the last detector, so its cause may lie past the road's end, and a "
            f"lane at {quoted(last_bottleneck.name)} may not clear it.",
            "Take the road further.",
        )
    yield from _on_unseen_places(scenario, speeds)
    if crawls := _lone_crawls(scenario):
        others = f" So are {len(crawls) - 1:,} more." if len(crawls) > 1 else ""
        yield Caution(
            "A detector's reading may be wrong",
            f"The reading of {_reading_in_words(scenario, crawls[0])} is far slower than those "
            f"just before and after it.{others} One such reading can make or move a jam.",
            "If it is an error, leave its cell empty and fit again.",
        )
    worst_fitted = speeds.modelled(solution)[0].max()
    yield from _on_the_miss(solution, np.nanmax(speeds.seen_delays[0]), worst_fitted)


def _on_unseen_places(scenario: Scenario, speeds: Speeds) -> Iterator[Caution]:
    """Yield a caution if the speeds cannot tell which section is an active bottleneck.

    They show only that it lies between two detectors, and there may be several sections there.
    """
    doubts = []
    for section in sorted(scenario.active_bottlenecks, reverse=True):
        # A detector stands on the stretch after its section's bottleneck.
        downstream = speeds.rows[speeds.rows <= section].max(initial=0)
        upstream = speeds.rows[speeds.rows > section].min(initial=len(scenario.ramps)) - 1
        if upstream > downstream:
            ends = (quoted(scenario.ramps[end].name) for end in (upstream, downstream))
            doubts.append(f"from {' to '.join(ends)}")
    if doubts:
        yield Caution(
            "A bottleneck's exact place is not known",
            f"No detector measures the speed {', or '.join(dict.fromkeys(doubts))}, so the jam's "
            "bottleneck could be anywhere in between. What a lane there saves is then not known.",
            "Add a detector in between.",
        )


def _lone_crawls(scenario: Scenario) -> list[Reading]:
    """The readings that are far slower than their detector's neighbouring ones, slowest first."""

    def detector(reading: Reading) -> tuple[float, int]:
        return reading.km or 0, reading.ramp or 0

    readings = sorted(
        scenario.observed_speeds, key=lambda reading: (detector(reading), reading.start)
    )
    crawls = []
    for _, of_one_detector in groupby(readings, detector):
        series = list(of_one_detector)
        for index, reading in enumerate(series):
            beside = series[max(index - 1, 0) : index] + series[index + 1 : index + 2]
            if beside and reading.value < _CRAWL * min(other.value for other in beside):
                crawls.append(reading)
    return sorted(crawls, key=lambda reading: reading.value)


def _reading_in_words(scenario: Scenario, reading: Reading) -> str:
    if is_in_miles(scenario):
        unit, speed, length = MILE, "mph", "miles"
    else:
        unit, speed, length = 1, "km/h", "km"
    if reading.ramp is None:
        place = f"{(reading.km or 0) / unit:.4g} {length} from the road's end"
    else:
        place = f"after {quoted(scenario.ramps[reading.ramp].name)}"
    time = format_clock(scenario.preferred_arrival + reading.start)
    return f"{reading.value / unit:.3g} {speed} at {time}, {place},"


def _on_times(solution: Solution) -> Iterator[Caution]:
    """Yield the cautions for a fit to travel times from end to end."""
    scenario = solution.given
    factor, free_flow = scenario.capacity_factor, scenario.free_flow[-1]
    delays = np.array([row.minutes for row in sorted(scenario.observed)]) - free_flow
    if not _PLAUSIBLE[0] <= factor <= _PLAUSIBLE[1]:
        yield Caution(
            "The fitted capacities are implausible",
            f"The capacities had to be multiplied by {factor:.2f}, which is far from 1.",
            "Check the lanes and their capacity, and that the counts are of the same hours as the "
            "times.",
        )
    below = delays < -_BELOW_FREE_FLOW * free_flow
    if below.any():
        yield Caution(
            "Some observed trips are faster than the model allows",
            f"{below.sum()} of the observed times are below the {free_flow:.1f} minutes of free "
            f"flow, by up to {-delays.min():.1f}, and no fit can give those.",
            "Check the distances and speeds, and that the times are of the whole road.",
        )
    for verb, delay in (("starts", delays[0]), ("ends", delays[-1])):
        if delay > max(_QUEUE_AT_AN_END * delays.max(), 1):
            yield Caution(
                f"The observed period {verb} in a queue",
                f"The period {verb} in a queue, of {delay:.1f} minutes, and the model knows nobody "
                "outside it.",
                "Give counts and times from before the queue forms to after it clears.",
            )
    worst_fitted = max(row["fitted_min"] for row in fitted_times(solution)) - free_flow
    yield from _on_the_miss(solution, delays.max(), worst_fitted)


def _on_the_miss(
    solution: Solution, worst_observed: float, worst_fitted: float
) -> Iterator[Caution]:
    """Yield a caution if the fit understates the worst delay, and one if it is poor overall."""
    if worst_fitted < worst_observed / 2:
        yield Caution(
            "The model has far less delay than was observed",
            f"The fitted road has a delay of at most {worst_fitted:.1f} minutes, under half the "
            f"{worst_observed:.1f} observed, so it understates the queue and what any policy would "
            "save.",
            "Check that the counts and the capacities can cause these times.",
            limits=(SAVING, DELAY),
        )
    miss = root_mean_square(solution)
    if miss > max(_POOR_FIT * worst_observed, 0.5):
        yield Caution(
            "The model matches the real road poorly",
            f"The fit is poor: it misses by {miss:.1f} minutes, where the worst delay is "
            f"{worst_observed:.1f}.",
            "Check that the times are of an ordinary day, that the counts can cause them, and that "
            "no queue backs up from beyond the road's end.",
            limits=(SAVING, DELAY),
        )


def _on_lanes(scenario: Scenario) -> Iterator[Caution]:
    """Yield a caution if the fit raised a capacity beyond what real lanes carry."""
    per_lane = {
        row: 60 * capacity / ramp.lanes
        for row, (ramp, capacity) in enumerate(zip(scenario.ramps, scenario.capacity, strict=True))
        if ramp.lanes and capacity > ramp.capacity
    }
    if rows := [row for row, hourly in per_lane.items() if hourly > MOST_OF_A_LANE]:
        row = max(rows, key=per_lane.__getitem__)
        others = f" So it is at {len(rows) - 1} more places." if len(rows) > 1 else ""
        yield Caution(
            "A fitted capacity is implausibly high",
            f"The fitted capacity after {quoted(scenario.ramps[row].name)} is {per_lane[row]:,.0f} "
            f"an hour in each lane, which is more than a real lane carries.{others}",
            "Check the lanes, the counts and the readings there.",
        )


def _on_counts(solution: Solution) -> Iterator[Caution]:
    """Yield a caution if there are no counts, or if they disagree with the scenario's demand."""
    scenario = solution.given
    if not scenario.observed_counts:
        place = " With no speeds by place, the queue may also be in the wrong place."
        yield Caution(
            "Without traffic counts, a toll's saving may be far too high",
            "The road was fitted without counts by time, so the fit cannot tell a sharp peak from "
            "a long one just over capacity, and savings from tolls may be far too high."
            + ("" if scenario.observed_speeds else place),
        )
        return
    counts = Counts.observed(scenario)
    minutes = np.diff(counts.edges)
    is_gap = np.isnan(counts.values)
    counted = np.nansum(counts.values * minutes, axis=1)
    # What passes while a detector has no reading is left out of the scenario's total too.
    given = scenario.through_demand[counts.rows] - (counts.modelled(solution) * is_gap) @ minutes
    apart = abs(counted - given) / given.clip(1)
    if apart.max() > _AGREEMENT:
        worst = apart.argmax()
        name = quoted(scenario.ramps[counts.rows[worst]].name)
        yield Caution(
            "The detectors' counts disagree with the traffic given",
            f"At {(apart > _AGREEMENT).sum()} of {len(apart)} detectors, the counts and the "
            f"scenario's totals disagree by over {_AGREEMENT:.0%}: {counted[worst]:,.0f} against "
            f"{given[worst]:,.0f} after {name}.",
            "Check that they are of the same hours and of all lanes, and are not hourly rates.",
        )
