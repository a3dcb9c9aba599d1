"""From a tariff to what each toll point charges, in minutes and on its own clock."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from sim.arrays import Floats
from sim.model.clock import DAY
from sim.model.controls import Toll
from sim.model.place import Place
from sim.model.scenario import Scenario
from sim.model.tariff import Band, Point, Tariff, with_pauses

HALF_DAY = DAY / 2


def posted_tolls(
    tariff: Tariff, scenario: Scenario, span: tuple[float, float] = (-HALF_DAY, HALF_DAY)
) -> dict[Place, Toll]:
    """The tolls as written, sudden steps and all, on as many days as `span` touches."""

    def minutes(row: Band | Point) -> float:
        return tariff.scale * (scenario.in_minutes(row.amount) if row.in_money else row.amount)

    tolls = {}
    for place, bands in tariff.bands_by_place(len(scenario.ramps)).items():
        pieces = []
        for band, _, pause in with_pauses(bands):
            start = band.start % DAY
            # 06:00 to 06:59, then 07:00, is how a sign says that there is no pause.
            end = start + band.length + (pause if pause <= 1 else 0)
            pieces.append(([start, end], [minutes(band)] * 2))
        toll = _daily(pieces, scenario, span)
        # A band does not hold at its end, where a last breakpoint would.
        tolls[place] = Toll(np.r_[toll.times, toll.times[-1]], np.r_[toll.amounts, 0])
    for place, points in tariff.points_by_place().items():
        piece = [point.time for point in points], [minutes(point) for point in points]
        tolls[place] = (
            _daily([piece], scenario, span) if points[0].daily else Toll(*np.array(piece))
        )
    return tolls


def charged_tolls(
    tariffs: Iterable[Tariff], scenario: Scenario, span: tuple[float, float] = (-HALF_DAY, HALF_DAY)
) -> dict[Place, Toll]:
    """The sum of some tariffs, with each sudden step spread over its tariff's transition."""
    parts: dict[Place, list[Toll]] = {}
    for tariff in tariffs:
        for place, toll in posted_tolls(tariff, scenario, span).items():
            parts.setdefault(place, []).append(spread(toll, tariff.transition))
    tolls = {}
    for place, own in sorted(parts.items()):
        times = np.unique(np.concatenate([toll.times for toll in own]))
        amounts = np.sum([toll(times) for toll in own], axis=0)
        if amounts.any():
            tolls[place] = Toll(times, amounts)
    return tolls


def steps(toll: Toll) -> tuple[Floats, Floats]:
    """The times and the sizes of a toll's sudden steps, those at its two ends among them."""
    times = np.unique(toll.times)
    before = toll.amounts[np.searchsorted(toll.times, times, "left")]
    after = toll.amounts[np.searchsorted(toll.times, times, "right") - 1]
    before[0] = after[-1] = 0
    return times[after != before], (after - before)[after != before]


def spread(toll: Toll, transition: float) -> Toll:
    """`toll` with a straight rise or fall, centred on its time, in place of each step."""
    at, sizes = steps(toll)
    half = transition / 2
    times = np.unique(np.r_[toll.times, at - half, at + half])
    amounts = np.where(times < toll.times[-1], toll(times), 0)
    for time, size in zip(at.tolist(), sizes.tolist(), strict=True):
        near = slice(*np.searchsorted(times, [time - half, time + half]))
        amounts[near] += size * ((times[near] - time + half) / transition - (times[near] >= time))
    amounts[[0, -1]] = 0
    # A breakpoint on a straight line says nothing, and one a hair from the last is round-off.
    apart = np.diff(times, prepend=-np.inf) > 1e-9
    times, amounts = times[apart], amounts[apart]
    if len(times) < 2:
        return Toll(toll.times[[0, -1]], np.zeros(2))
    bends = abs(np.diff(np.diff(amounts) / np.diff(times))) > 1e-12 * abs(amounts).max()
    return Toll(times[np.r_[True, bends, True]], amounts[np.r_[True, bends, True]])


def _daily(
    pieces: Sequence[tuple[list[float], list[float]]], scenario: Scenario, span: tuple[float, float]
) -> Toll:
    """Stretches of a day's toll, in order, repeated through `span` with nothing between them."""
    first, last = np.add(span, scenario.preferred_arrival)
    found = [
        (_from_preferred(np.add(times, day * DAY), scenario), amounts)
        for day in range(math.floor(first / DAY) - 2, math.ceil(last / DAY) + 1)
        for times, amounts in pieces
        if times[0] + day * DAY <= last and times[-1] + day * DAY >= first
    ]
    rows: list[tuple[float, float]] = []
    for times, amounts in found:
        if rows and times[0] > rows[-1][0]:
            either_side = rows[-1], (times[0], amounts[0])
            rows += [(time, 0.0) for time, amount in either_side if amount]
        rows += zip(times, amounts, strict=True)
    return Toll(*np.transpose(rows))


def _from_preferred(clock: Floats, scenario: Scenario) -> list[float]:
    """By way of microseconds, so that equal times stay equal whichever sums led to them."""
    seconds = np.round(60 * clock, 6) - round(60 * scenario.preferred_arrival)
    return [second / 60 for second in seconds.tolist()]
