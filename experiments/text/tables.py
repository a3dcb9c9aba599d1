"""Results as small tables of text, which the terminal and the report both show.

Each cell is rounded and worded for a reader. The full tables of numbers, for CSV files and
DataFrames, are in `experiments.results.tables`. Most functions here build each row as a dictionary
from heading to cell, and leave out a cell that does not apply.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter

import numpy as np

from analytics.solution import MOVED
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.fit import heads
from experiments.results.single import Result, Verification, capacities_met, predicted, simulated
from experiments.results.summary import Fields, has_exit_column, merged
from experiments.results.verdict import Check, seconds
from experiments.text import facilities
from experiments.text.cases import in_order, numbers, signs_of
from experiments.text.labels import (
    amount,
    capital,
    clock,
    delay,
    estimate,
    is_in_miles,
    money,
    number,
    place_in_words,
    rounded,
    speed,
    title_of,
    toll_scale,
    total,
)
from experiments.text.terms import terms
from sim import Place, Scenario, Toll
from sim.errors import printable
from sim.model.clock import round_times
from sim.model.road import MILE
from sim.model.tariff import Tariff
from sim.model.timetable import HALF_DAY

_MOST_CLASSES = 24  # with exits, more are summed by ramp
_MOST_PLACES = 12  # of more, only those with a queue or a toll are listed
_MOST_SAMPLES = 9  # roughly, of the times at which a changing toll is shown
_SHORTEST_WAIT = 0.005  # minutes; a shorter one is shown as 0.00
_MILLISECOND = 1e-3  # seconds
# The report has space for plainer headings than the terminal has.
_IN_THE_REPORT = {
    "Facility": "Road or lane",
    "Slowest trip": "Lowest speed",
    "Cost to other traffic": "Cost of delay to its local traffic",
    "At the lowest value of time": "Gain of those who value time least",
    "At the highest": "Gain of those who value it most",
}


@dataclass(frozen=True)
class TextTable:
    """A table of text. Its first `labels` columns are words, and the rest are numbers."""

    header: list[str]
    rows: list[list[str]]
    labels: int

    @classmethod
    def of(cls, rows: list[dict[str, str]], labels: int) -> "TextTable":
        """Make a table from rows that map headings to cells. A missing cell is shown as "-"."""
        header = list(dict.fromkeys(key for row in rows for key in row))
        return cls(header, [[row.get(key, "-") for key in header] for row in rows], labels)

    def __str__(self) -> str:
        table = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        aligns = ["<"] * self.labels + [">"] * (len(widths) - self.labels)
        lines = []
        for row in table:
            columns = zip(row, aligns, widths, strict=True)
            cells = [f"{cell:{align}{width}}" for cell, align, width in columns]
            lines.append("  ".join(cells).rstrip())
        return "\n".join(lines)


def costs_table(result: Result) -> TextTable:
    """Return each class's vehicles, times and costs. Many classes are summed by ramp or by exit."""
    scenario = result.scenario
    classes = result.class_rows()
    if len(classes) > _MOST_CLASSES and "exit" in classes[0]:
        classes = list(_summed(classes, by=terms(scenario).row))
    kinds = [kind for kind in ("ramp", "exit", "group") if kind in classes[0]]
    rows = []
    for fields in classes:
        names = {capital(kind): _named(scenario, kind, fields[kind]) for kind in kinds}
        rows.append(names | _class_cells(scenario, fields))
    return TextTable.of(rows, labels=len(kinds))


def _class_cells(scenario: Scenario, fields: Fields) -> dict[str, str]:
    """Return the figures of one class, which may have been predicted, simulated or both."""
    words = terms(scenario)
    first = clock(scenario, fields[f"first_{words.timed}_min"])
    last = clock(scenario, fields[f"last_{words.timed}_min"])
    # A count that the user typed is shown in full, and one that was worked out is rounded.
    is_as_typed = not (scenario.has_exits or scenario.elasticity or scenario.growth != 1)
    cells = {
        "Vehicles": f"{fields['vehicles']:,.10g}" if is_as_typed else number(fields["vehicles"]),
        f"{capital(words.verb)}s": f"{first}-{last}",
    }
    is_predicted = "cost_min" in fields
    if is_predicted:
        cells["Predicted cost"] = f"{fields['cost_min']:.2f}"
    if "simulated_cost_min" in fields:
        cells["Simulated cost"] = f"{fields['simulated_cost_min']:.2f}"
    if scenario.value_of_time:
        paid = fields["cost_money" if "cost_money" in fields else "simulated_cost_money"]
        cells["In money"] = money(scenario, paid)
    if not is_predicted and fields["max_regret_min"] is not None:
        cells["Worst regret"] = f"{fields['max_regret_min']:.2f}"
    return cells


def _summed(classes: list[Fields], by: str) -> Iterator[Fields]:
    """Merge neighbouring classes with the same "ramp", or the same "exit", into one row."""
    for place, neighbours in groupby(classes, itemgetter(by)):
        yield {by: place} | merged(list(neighbours))


def places_table(result: Result) -> TextTable:
    """Return the capacity, the longest queue and the highest toll at each place."""
    scenario = result.scenario
    tolls = result.controls.tolls
    capacities = capacities_met(result)
    heading = "Place on the main road" if scenario.has_other_facilities else "Place"
    rows = []
    for place in dict.fromkeys([*capacities, *tolls]):
        row = {heading: _place(scenario, place)}
        if place in capacities:
            rate = capacities[place].rate
            row["Veh/h"] = f"{60 * rate:,.0f}" if rate < np.inf else "-"
            row |= _queue_cells(result, place)
        if place in tolls:
            row |= _toll_cells(scenario, tolls[place])
        rows.append(row)
    if len(rows) > _MOST_PLACES and has_exit_column(scenario):
        busy = [row for row in rows if row.get("Joined at", "-") != "-" or "Highest toll" in row]
        rows = busy or [rows[0]]
    return TextTable.of(rows, labels=1)


def _queue_cells(result: Result, place: Place) -> dict[str, str]:
    """Return the longest wait at a place, and when it began: as predicted, or else as simulated."""
    solution, trips = predicted(result), simulated(result)
    cells = {}
    wait = time = 0.0
    if solution:
        longest = solution.queue(place).argmax()
        wait = solution.queue(place)[longest]
        time = solution.clock(place)[longest]
        cells["Longest queue"] = f"{wait:.2f}"
    log = trips.queues.get(place) if trips else None
    if log:
        cells["Simulated" if solution else "Longest queue"] = f"{log.longest_wait:.2f}"
        if not solution and len(log.agents):
            wait = log.wait.max()
            time = log.reach[log.wait.argmax()]
    cells["Joined at"] = clock(result.scenario, time) if wait >= _SHORTEST_WAIT else "-"
    return cells


def _toll_cells(scenario: Scenario, toll: Toll) -> dict[str, str]:
    """Return a toll's highest amount; or if it never charges, its greatest reward."""
    highest = toll.amounts.max() if toll.amounts.max() > 0 else toll.amounts.min()
    cells = {"Highest toll": f"{highest:.2f}"}
    if scenario.value_of_time:
        cells["In money"] = money(scenario, scenario.in_money(highest))
    return cells


def facilities_table(result: Result) -> TextTable:
    """Return the traffic, the worst delay and any tolls of each facility."""
    rows = result.facility_fields["facilities"]
    return TextTable.of(_facility_cells(result.scenario, rows, _has_tolls(rows)), labels=1)


def lanes_table(comparison: Comparison) -> TextTable:
    """Return the `facilities_table` of every case that is an equilibrium, for the terminal."""
    rows = []
    for label in in_order(comparison):
        if label in comparison.changes:
            fields = comparison.entries[label]["facilities"]
            cells = _facility_cells(comparison.scenario, fields, _has_tolls(fields))
            rows += _under_one_name(comparison, label, cells)
    return TextTable.of(rows, labels=2)


def facility_changes_table(comparison: Comparison, label: str) -> TextTable:
    """Return each facility's rounded figures with no policy and in one case, as "900 → 2,200"."""
    cases = [comparison.entries[each]["facilities"] for each in (UNTOLLED, label)]
    has_tolls = any(map(_has_tolls, cases))
    before, after = (
        {
            cells["Facility"]: cells
            for cells in _facility_cells(comparison.scenario, fields, has_tolls, exact=False)
        }
        for fields in cases
    )
    rows = []
    for name in before | after:
        old, new = before.get(name, {}), after.get(name, {})
        row = {}
        for heading in old | new:
            figures = old.get(heading, "none"), new.get(heading, "none")
            row[heading] = " → ".join(dict.fromkeys(figures))
        rows.append(row | {"Facility": name})
    return _for_the_report(TextTable.of(rows, labels=1))


def _for_the_report(table: TextTable) -> TextTable:
    return replace(table, header=[_IN_THE_REPORT.get(heading, heading) for heading in table.header])


def _has_tolls(facility_rows: list[Fields]) -> bool:
    return any(row["highest_toll_min"] or row["toll_revenue_min"] for row in facility_rows)


def _facility_cells(
    scenario: Scenario, facility_rows: list[Fields], has_tolls: bool, exact: bool = True
) -> list[dict[str, str]]:
    rows = []
    for fields in facility_rows:
        row = {
            "Facility": facilities.title(fields["name"]),
            "Vehicles": _count(fields["vehicles"], exact),
        }
        if (scenario.occupancy != 1).any():
            row["People"] = _count(fields["people"], exact)
        if exact:
            row["Busiest veh/h"] = _count(fields["busiest_veh_h"], exact)
        minutes = fields["worst_delay_min"]
        row["Worst delay"] = f"{minutes:,.1f} min" if exact else f"{delay(minutes)} min"
        if fields["lowest_speed_km_h"]:
            row["Slowest trip"] = speed(scenario, fields["lowest_speed_km_h"])
        if has_tolls:
            row["Highest toll"] = amount(scenario, fields["highest_toll_min"])
            row["Revenue"] = total(scenario, fields["toll_revenue_min"], unit=False, exact=exact)
        if cost := fields["other_traffic_delay_min"]:
            row["Cost to other traffic"] = total(scenario, cost, unit=False, exact=exact)
        rows.append(row)
    return rows


def _count(vehicles: float, exact: bool) -> str:
    return f"{vehicles:,.0f}" if exact else rounded(round(vehicles))


def groups_table(comparison: Comparison) -> TextTable:
    """Return what each group pays in tolls and gains in each case, for the terminal."""
    rows = []
    for label in in_order(comparison):
        groups = comparison.group_rows.get(label, [])
        if label != UNTOLLED or any(fields["tolls_paid_min"] for fields in groups):
            cells = [_group_cells(comparison.scenario, fields, label) for fields in groups]
            rows += _under_one_name(comparison, label, cells)
    return TextTable.of(rows, labels=2)


def groups_of_case(comparison: Comparison, label: str) -> TextTable:
    """Return the rounded rows of `groups_table` for one case."""
    groups = comparison.group_rows[label]
    rows = [_group_cells(comparison.scenario, fields, label, exact=False) for fields in groups]
    if len(comparison.scenario.groups) == 1:
        rows[0]["Group"] = "Everyone"
    return _for_the_report(TextTable.of(rows, labels=1))


def _group_cells(
    scenario: Scenario, fields: Fields, label: str, exact: bool = True
) -> dict[str, str]:
    group = fields["group"] - 1
    cells = {
        "Group": title_of(scenario, "group", group),
        "Vehicles": _count(fields["vehicles"], exact),
        "Tolls paid": total(scenario, fields["tolls_paid_min"], unit=False, exact=exact),
    }
    if label != UNTOLLED:
        gain = amount if exact else estimate
        cells["Worse off"] = _count(fields["vehicles_worse_off"], exact)
        cells["Gain a trip"] = gain(scenario, fields["gain_min"], group)
        if levels := fields["levels"]:
            cells["At the lowest value of time"] = gain(scenario, levels[0]["gain_min"], group)
            cells["At the highest"] = gain(scenario, levels[-1]["gain_min"], group)
    return cells


def _under_one_name(
    comparison: Comparison, label: str, rows: list[dict[str, str]]
) -> list[dict[str, str]]:
    """Put a case's number before the first of its rows, and a blank before the others."""
    name = label if label == UNTOLLED else f"#{numbers(comparison)[label]}"
    return [{"Proposal": "" if index else name} | row for index, row in enumerate(rows)]


def checks_table(result: Verification) -> TextTable:
    """Return, for each check and each replay, the error that decided it and its tolerance."""
    second_replay = "Fractional" if result.verdict.stands_in else "Fluid"
    rows = []
    for name, agents in result.checks.items():
        flow = result.verdict.flow[name]
        agents_error, agents_tolerance = _deciding_figures(agents)
        flow_error, flow_tolerance = _deciding_figures(flow)
        rows.append(
            {
                "Check": name.replace("_", " "),
                "Agents (s)": agents_error,
                "Tolerance": agents_tolerance,
                f"{second_replay} (s)": flow_error,
                "Its tolerance": flow_tolerance,
                "Verdict": "ok" if agents.passed and flow.passed else "MISSED",
            }
        )
    return TextTable.of(rows, labels=1)


def _deciding_figures(check: Check) -> list[str]:
    """Return the error and its tolerance, with digits enough to differ if the check missed."""
    figures = abs(check.deciding.error), check.deciding.tolerance
    is_share = check.name == MOVED
    if check.passed and not is_share:
        # Under a millisecond, the digits are those of round-off.
        return [seconds(figure) if 60 * figure >= _MILLISECOND else "< 0.001" for figure in figures]
    error, tolerance = (f"{figure:.3%}" if is_share else seconds(figure) for figure in figures)
    if check.passed or error != tolerance:
        return [error, tolerance]
    return [f"{100 * figure:.9g}%" if is_share else f"{60 * figure:.9g}" for figure in figures]


def methods_table(comparison: Comparison) -> TextTable:
    """Return each case's method, its verdict and its social cost, for the terminal."""
    rows = []
    for label in in_order(comparison):
        case = comparison.with_baseline[label]
        if isinstance(case, str):
            continue
        cells = {"Method": case.method, "Replay": "-"}
        if not case.converged:
            cells["Replay"] = "DID NOT CONVERGE"
        else:
            if isinstance(case, Verification):
                cells["Replay"] = "matches" if case.passed else "FAILED"
            cost = total(comparison.scenario, case.social_cost, unit=False, exact=True)
            cells["Social cost"] = cost
        rows += _under_one_name(comparison, label, [cells])
    return TextTable.of(rows, labels=3)


def corridor_table(scenario: Scenario) -> TextTable:
    """Return each section's place, lanes, traffic and capacity, from the road's end upstream."""
    rows = []
    for index, ramp in enumerate(scenario.ramps):
        row = {"Place" if scenario.has_exits else "Ramp": title_of(scenario, "ramp", index)}
        if np.isnan(scenario.km).any():
            row["Minutes to go"] = number(ramp.free_flow, digits=3)
        elif is_in_miles(scenario):
            row["Miles to go"] = number(scenario.km[index] / MILE, digits=3)
        else:
            row["Km to go"] = number(scenario.km[index], digits=3)
        if scenario.has_exits:
            row["Off"] = number(scenario.leaving[index])
        row["On"] = number(scenario.entering[index])
        if any(each.lanes for each in scenario.ramps):
            row["Lanes"] = number(ramp.lanes) if ramp.lanes else "-"
        row["Capacity"] = number(60 * scenario.capacity[index])
        for facility in scenario.facilities[1:]:
            if np.ptp(facility.road.capacity):  # otherwise a sentence gives its one capacity
                row[f"On {printable(facility.name)}"] = number(60 * facility.road.capacity[index])
        rows.append(row)
    return TextTable.of(rows, labels=1)


def bottlenecks_table(scenario: Scenario) -> TextTable:
    """Return the fitted and the given capacity of each active bottleneck."""
    rows = [
        [
            title_of(scenario, "ramp", bottleneck["ramp"] - 1),
            number(bottleneck["capacity_veh_h"]),
            number(bottleneck["given_veh_h"]),
        ]
        for bottleneck in heads(scenario)
    ]
    return TextTable(["Bottleneck after", "Fitted (veh/h)", "Given (veh/h)"], rows, labels=1)


def timetable(scenario: Scenario, tariff: Tariff) -> TextTable:
    """Return a tariff's time periods and charges, as they would stand on its signs."""
    rows = []
    for sign in signs_of(scenario, tariff):
        for index, (hours, charge) in enumerate(sign.lines):
            where = capital(sign.where) if index == 0 else ""
            rows.append([where, hours, charge])
    return TextTable(["Where", "When", "Toll"], rows, labels=2)


def toll_samples(scenario: Scenario, tolls: Mapping[Place, Toll]) -> TextTable:
    """Return tolls that change all the time, at their highest and at round times of day.

    The amounts are in `labels.trip_unit`.
    """
    first = max(min(toll.times[0] for toll in tolls.values()), -HALF_DAY)
    last = min(max(toll.times[-1] for toll in tolls.values()), HALF_DAY)
    times = round_times(scenario.preferred_arrival, first, last, _MOST_SAMPLES)
    scale = toll_scale(scenario)
    rows = []
    for place, toll in tolls.items():
        peak = abs(toll.amounts).argmax()
        highest = f"{scale * toll.amounts[peak]:,.2f} at {clock(scenario, toll.times[peak])}"
        amounts = [f"{scale * amount:,.2f}" for amount in toll(np.array(times))]
        rows.append([capital(place_in_words(scenario, place)), highest, *amounts])
    header = ["Where", "Highest", *(clock(scenario, time) for time in times)]
    return TextTable(header, rows, labels=1)


def _named(scenario: Scenario, kind: str, number: int) -> str:
    """Return the `number` of a "ramp", "exit" or "group", with its own name if it has one.

    Numbers count from 1. Exit 0 is the road's end.
    """
    if not number:
        return "end"
    if kind == "group":
        name = scenario.groups[number - 1].name
        default_name = f"Group {number}"
    else:
        name = scenario.ramps[number - 1].name
        default_name = f"Ramp {number}"
    return str(number) if name == default_name else f"{number} {printable(name)}"


def _place(scenario: Scenario, place: Place) -> str:
    return f"{place.kind} {_named(scenario, 'ramp', place.ramp + 1)}"
