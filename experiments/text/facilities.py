"""Sentences about the facilities beside the main road: what they are, and who takes them.

A facility's *row* is its entry in the summary's "facilities". The *other traffic* of a parallel
road are those who use it anyway, and suffer the queues of those who divert to it.
"""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from experiments.results.summary import Fields
from experiments.text import labels
from experiments.text.labels import about, percent, rounded
from sim import ManagedLanes, ParallelRoad, Scenario
from sim.errors import printable
from sim.model.facility import Facility
from sim.model.place import MAIN

_SHORTEST_DELAY = 0.05  # minutes; a shorter one would be shown as 0.0
_NOT_THERE = {"worst_delay_min": 0.0, "other_traffic_delay_min": 0.0}


def title(name: str) -> str:
    """Return a facility's name for a table or a legend."""
    return "Main road" if name == MAIN else printable(name)


def in_use(scenario: Scenario, rows: list[Fields]) -> Iterator[str]:
    """Say how many take each facility beside the main road and when, and what delays it has."""
    everyone = sum(row["vehicles"] for row in rows)
    people = sum(row["people"] for row in rows)
    for row in rows[1:]:
        name, vehicles = printable(row["name"]), round(row["vehicles"])
        if not vehicles:
            yield f"Nobody takes {name}."
            continue
        share = f"{percent(row['vehicles'] / everyone)} of the traffic"
        if round(people) != round(everyone):
            share += f" and {percent(row['people'] / people)} of the people"
        text = (
            f"{name} takes {about(vehicles, 'vehicle')}, {share}. Nine in ten of them set out "
            f"between {row['from']} and {row['to']}."
        )
        if row["worst_delay_min"] < _SHORTEST_DELAY:
            yield f"{text} It has no queue."
            continue
        text += f" Its worst delay is {about(row['worst_delay_min'], 'minute')}"
        if cost := row["other_traffic_delay_min"]:
            text += f", and its queues cost its other traffic {labels.total(scenario, cost)}"
        yield f"{text}."
    yield from on_lanes(scenario, rows)


def on_lanes(scenario: Scenario, rows: list[Fields]) -> Iterator[str]:
    """Say when each dynamic toll is at its highest, and when any managed lanes slow."""
    names = [lanes.name for lanes in scenario.lanes]
    for row in (row for row in rows if row["name"] in names):
        name, sentences = printable(row["name"]), []
        if row["capped_from"]:
            sentences.append(
                f"The toll on {name} reaches its cap between {row['capped_from']} and "
                f"{row['capped_to']}, so more take it then than the toll is meant to allow."
            )
        if row["slowed_from"]:
            how_far = ""
            if speed := row["lowest_speed_km_h"]:
                how_far = f", to as little as {labels.speed(scenario, speed)} from end to end"
            sentences.append(
                f"{name} slows for those who enter between {row['slowed_from']} and "
                f"{row['slowed_to']}{how_far}."
            )
        if sentences:
            yield " ".join(sentences)


def changes_in_traffic(before: list[Fields], after: list[Fields]) -> Iterator[str]:
    """Say how many vehicles would take each facility beside the main road, if that would change."""
    usual = {row["name"]: row for row in before}
    for row in after[1:]:
        name, vehicles = printable(row["name"]), round(row["vehicles"])
        if row["name"] not in usual:
            yield f"{name} would take {about(vehicles, 'vehicle')}."
        elif (old := rounded(round(usual[row["name"]]["vehicles"]))) != rounded(vehicles):
            yield f"The vehicles that take {name} would {labels.move(old, rounded(vehicles))}."


def changes_in_use(scenario: Scenario, before: list[Fields], after: list[Fields]) -> Iterator[str]:
    """Say how a case would change each facility's worst delay, and when the facility is used."""
    usual = {row["name"]: row for row in before}
    for row in after[1:]:
        old, name = usual.get(row["name"], _NOT_THERE), printable(row["name"])
        delays = [labels.delay(each["worst_delay_min"]) for each in (old, row)]
        costs = [labels.total(scenario, each["other_traffic_delay_min"]) for each in (old, row)]
        if round(row["vehicles"]):
            yield f"Nine in ten on {name} would set out between {row['from']} and {row['to']}."
        if len({*delays}) == len({*costs}) == 1:
            continue
        worst = labels.move_of_delay(*delays)
        if old is _NOT_THERE:
            worst = f"be {labels.minutes_of_delay(row['worst_delay_min'])}"
        text = f"The worst delay on {name} would {worst}"
        if costs[0] != costs[1]:
            text += f", and the cost to its other traffic would {labels.move(*costs)}"
        yield f"{text}."


def on_the_main_road(before: list[Fields], after: list[Fields]) -> Iterator[str]:
    """Give the main road's worst delay, if the worst of all is beside it in either case."""
    if is_worse_beside(before, after):
        delays = [labels.delay(rows[0]["worst_delay_min"]) for rows in (before, after)]
        yield f"On the main road the worst delay would {labels.move_of_delay(*delays)}."


def is_worse_beside(*cases: list[Fields]) -> bool:
    """Whether the worst delay of some case is on another facility than the main road."""
    return any(
        row["worst_delay_min"] > rows[0]["worst_delay_min"] for rows in cases for row in rows
    )


def facilities_in_words(scenario: Scenario, known: Scenario | None = None) -> Iterator[str]:
    """Yield a sentence on each facility beside the main road, unless `known` has the very same."""
    for each in scenario.stated_beside:
        if each not in scenario.built_beside or (known and each in known.built_beside):
            continue
        if isinstance(each, ParallelRoad):
            text = _parallel_road(scenario, each)
        else:
            text = _managed_lanes(scenario, each)
        if each.groups is not None:
            text += f" Only {labels.groups_in_words(scenario, each.groups)} may use it."
        yield text


def _parallel_road(scenario: Scenario, road: ParallelRoad) -> str:
    minutes = _facility_of(scenario, road).road.free_flow[-1]
    hourly = 60 * np.ravel(road.spare_capacity)
    room = " to ".join(dict.fromkeys(map(labels.number, (hourly.min(), hourly.max()))))
    return (
        f"{printable(road.name)} takes {labels.about(minutes, 'minute')} from end to end, and "
        f"can take {room} more vehicles an hour."
    )


def _managed_lanes(scenario: Scenario, lanes: ManagedLanes) -> str:
    text = (
        f"{printable(lanes.name)} has {labels.counted(lanes.lanes, 'lane')} for "
        f"{labels.number(60 * lanes.lanes * lanes.lane_capacity)} vehicles an hour"
    )
    text += f", with {toll_in_words(scenario, lanes)}"
    facility = _facility_of(scenario, lanes)
    if facility.toll and lanes.bands:
        charges = (
            f"{labels.charge(scenario, band, 1)} from {str(band).replace('-', ' to ')}"
            for band in lanes.bands
        )
        text += f": {labels.listing(charges)}"
    return f"{text}.{labels.exemption(scenario, facility.free_for)}"


def toll_in_words(scenario: Scenario, lanes: ManagedLanes) -> str:
    """Name the toll of some lanes that are built, as in "a flat toll of $4.00"."""
    facility = _facility_of(scenario, lanes)
    lowest = lanes.flat_toll(scenario.commuters)
    if not facility.is_priced:
        return "no toll"
    if dynamic := facility.dynamic:
        highest = labels.amount(scenario, lowest + dynamic.highest_surcharge)
        return (
            f"a dynamic toll of {labels.amount(scenario, lowest)} to {highest} and a target of "
            f"{labels.number(60 * dynamic.target)} an hour"
        )
    if lanes.bands:
        dearest = max(lanes.bands, key=attrgetter("amount"))
        return f"a timetable of tolls up to {labels.charge(scenario, dearest, 1)}"
    return f"a flat toll of {labels.amount(scenario, lowest)}"


def _facility_of(scenario: Scenario, stated: ParallelRoad | ManagedLanes) -> Facility:
    return scenario.facilities[scenario.facility_names.index(stated.name)]
