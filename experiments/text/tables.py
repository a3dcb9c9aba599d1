"""Results as small tables of text, which the terminal and the report both show.

Each cell is rounded and worded for a reader. The full tables of numbers, for CSV files and
DataFrames, are in `experiments.results.tables`. Most functions here build each row as a dictionary
from heading to cell, and leave out a cell that does not apply.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np

from analytics.solution import MOVED
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.fit import heads
from experiments.results.single import (
    Result,
    Verification,
    capacities_met,
    failures_of,
    predicted,
    simulated,
)
from experiments.results.summary import Fields, has_exit_column, merged
from experiments.results.verdict import Check, seconds
from experiments.text import facilities
from experiments.text.cases import case_title, has_policies, in_order, signs_of
from experiments.text.labels import (
    amount,
    capital,
    clock,
    money,
    number,
    place_in_words,
    speed,
    title_of,
    toll_scale,
    total,
)
from experiments.text.terms import terms
from sim import Place, Scenario, Toll
from sim.errors import printable
from sim.model.clock import round_times
from sim.model.tariff import Tariff
from sim.model.timetable import HALF_DAY

_MOST_CLASSES = 24  # with exits, more are summed by ramp
_MOST_PLACES = 12  # of more, only those with a queue or a toll are listed
_MOST_SAMPLES = 9  # roughly, of the times at which a changing toll is shown
_SHORTEST_WAIT = 0.005  # minutes; a shorter one is shown as 0.00
_MILLISECOND = 1e-3  # seconds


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
    return TextTable.of(_facility_cells(result.scenario, rows), labels=1)


def lanes_table(comparison: Comparison, in_words: bool = False) -> TextTable:
    """Return the `facilities_table` of every case that is an equilibrium, with no policy first.

    The cases are named as in `policies_table`, or `in_words` as in `outcomes_table`.
    """
    name_of = case_title if in_words else _name_as_asked
    rows = []
    for label in comparison.changes:
        facility_rows = comparison.entries[label]["facilities"]
        rows += _under_one_name(
            name_of(comparison, label), _facility_cells(comparison.scenario, facility_rows)
        )
    return TextTable.of(rows, labels=2)


def _facility_cells(scenario: Scenario, facility_rows: list[Fields]) -> list[dict[str, str]]:
    has_tolls = any(row["highest_toll_min"] or row["toll_revenue_min"] for row in facility_rows)
    rows = []
    for fields in facility_rows:
        row = {
            "Facility": facilities.title(fields["name"]),
            "Vehicles": f"{fields['vehicles']:,.0f}",
        }
        if (scenario.occupancy != 1).any():
            row["People"] = f"{fields['people']:,.0f}"
        row["Busiest veh/h"] = f"{fields['busiest_veh_h']:,.0f}"
        row["Worst delay"] = f"{fields['worst_delay_min']:,.1f} min"
        if fields["lowest_speed_km_h"]:
            row["Slowest trip"] = speed(scenario, fields["lowest_speed_km_h"])
        if has_tolls:
            row["Highest toll"] = amount(scenario, fields["highest_toll_min"])
            row["Revenue"] = total(scenario, fields["toll_revenue_min"], unit=False)
        rows.append(row)
    return rows


def groups_table(comparison: Comparison, in_words: bool = False) -> TextTable:
    """Return what each group pays in tolls and gains, in each case that has a saving."""
    name_of = case_title if in_words else _name_as_asked
    scenario, rows = comparison.scenario, []
    for label, group_rows in comparison.group_rows.items():
        if label != UNTOLLED or any(fields["tolls_paid_min"] for fields in group_rows):
            cells = [_group_cells(scenario, fields, label != UNTOLLED) for fields in group_rows]
            rows += _under_one_name(name_of(comparison, label), cells)
    return TextTable.of(rows, labels=2)


def _group_cells(scenario: Scenario, fields: Fields, has_gain: bool) -> dict[str, str]:
    group = fields["group"] - 1
    cells = {
        "Group": title_of(scenario, "group", group),
        "Vehicles": f"{fields['vehicles']:,.0f}",
        "Tolls paid": total(scenario, fields["tolls_paid_min"], unit=False),
    }
    if has_gain:
        cells["Worse off"] = f"{fields['vehicles_worse_off']:,.0f}"
        cells["Gain a trip"] = amount(scenario, fields["gain_min"], group)
        if levels := fields["levels"]:
            cells["At the lowest value of time"] = amount(scenario, levels[0]["gain_min"], group)
            cells["At the highest"] = amount(scenario, levels[-1]["gain_min"], group)
    return cells


def _under_one_name(name: str, rows: list[dict[str, str]]) -> list[dict[str, str]]:
    """Put a case's name before the first of its rows, and a blank before the others."""
    return [{"Policy": "" if index else name} | row for index, row in enumerate(rows)]


def _name_as_asked(comparison: Comparison, label: str) -> str:
    """Return a variant's own name, or else a case's label, as the terminal's tables show it."""
    is_named = label in comparison.others and comparison.others[label].name
    return case_title(comparison, label) if is_named else printable(label)


def checks_table(result: Verification) -> TextTable:
    """Return, for each check and each replay, the error that decided it and its tolerance."""
    second_replay = "Lighter" if result.verdict.stands_in else "Fluid"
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


def policies_table(comparison: Comparison) -> TextTable:
    """Return the terminal's table of a comparison, with the cases in the order asked for."""
    rows = []
    for label in comparison.cases:
        row = {"Policy": _name_as_asked(comparison, label)}
        rows.append(row | _case_cells(comparison, label))
    return _with_cautions(comparison, list(comparison.cases), rows, labels=3)


def _case_cells(comparison: Comparison, label: str) -> dict[str, str]:
    """Return a case's method and verdict, and then whatever figures it has."""
    entry = comparison.entries[label]
    if "error" in entry:
        status = "first day only" if comparison.has_first_day_alone(label) else "NO EQUILIBRIUM"
        return {"Method": "-", "Replay": status} | _first_day_cells(comparison, entry)
    if not comparison.solved[label].converged:
        return {"Method": entry["method"], "Replay": "DID NOT CONVERGE"}
    if failures_of(comparison.solved[label]):
        verdict = "FAILED"
    elif "replay" in entry:
        verdict = "matches"
    else:
        verdict = "-"
    cost = total(comparison.scenario, entry["social_cost_min"], unit=False)
    cells = {"Method": entry["method"], "Replay": verdict, "Social cost": cost}
    return cells | outcome_cells(comparison, entry)


def _with_cautions(
    comparison: Comparison, cases: list[str], rows: list[dict[str, str]], labels: int
) -> TextTable:
    """Make a table of the cases' `rows`, with a last column for the numbers of any cautions."""
    table = TextTable.of(rows, labels)
    numbers = comparison.all_cautions.numbers
    if not numbers:
        return table
    extended = []
    for label, row in zip(cases, table.rows, strict=True):
        own = sorted(numbers[caution] for caution in comparison.all_cautions.of(label))
        extended.append([*row, ", ".join(map(str, own)) or "-"])
    return TextTable([*table.header, "Cautions"], extended, labels)


def outcome_cells(comparison: Comparison, entry: Fields) -> dict[str, str]:
    """Return the figures of a case that has an equilibrium, for either table of a comparison."""
    scenario = comparison.scenario
    saving = entry["saving_min"]
    cells = {"Saving": "-" if saving is None else total(scenario, saving, unit=False)}
    if "saving_range_min" in entry:
        cells["Range"] = range_in_words(scenario, entry)
    if has_policies(comparison):
        share = entry["share_of_best_gain"]
        cells["Of best"] = "-" if share is None else f"{round(100 * share)}%"
    cells["Revenue"] = total(scenario, entry["toll_revenue_min"], unit=False)
    if scenario.elasticity:
        cells["Trips"] = f"{round(entry.get('vehicles_change', 0)):+,}"
    if comparison.has_parallel_roads:
        cells["Diverted"] = f"{entry['vehicles_diverted']:,.0f}"
    cells["Worst delay"] = f"{entry['worst_delay_min']:,.1f} min"
    cells["Mean delay"] = f"{entry['mean_delay_min']:,.1f} min"
    cells["Worse off"] = "-" if saving is None else number(entry["vehicles_worse_off"])
    cells |= _first_day_cells(comparison, entry)
    if entry.get("yearly_saving_min") is not None:
        cells["Yearly saving"] = total(scenario, entry["yearly_saving_min"], unit=False)
    if entry.get("yearly_revenue_min") is not None:
        cells["Yearly revenue"] = total(scenario, entry["yearly_revenue_min"], unit=False)
    return cells


def _first_day_cells(comparison: Comparison, entry: Fields) -> dict[str, str]:
    saving = entry.get("first_day_saving_min")
    if saving is None:
        return {}
    return {
        "First day's saving": total(comparison.scenario, saving, unit=False),
        "Its worst delay": f"{entry['first_day_worst_delay_min']:,.1f} min",
    }


def range_in_words(scenario: Scenario, entry: Fields) -> str:
    """Return a saving's range, as in "$90 to $400", or "-" if it has none."""
    ends = [total(scenario, end, unit=False) for end in entry["saving_range_min"] or ()]
    return " to ".join(dict.fromkeys(ends)) or "-"


def outcomes_table(comparison: Comparison) -> TextTable:
    """Return the report's table of a comparison, with no policy first and each case in words."""
    rows = []
    for label in in_order(comparison):
        entry = comparison.entries[label]
        row = {"Policy": case_title(comparison, label)}
        if "error" in entry or not entry["accuracy"]["converged"]:
            status = "first day only" if comparison.has_first_day_alone(label) else "no equilibrium"
            rows.append(row | {"Saving": status} | _first_day_cells(comparison, entry))
            continue
        if not entry["replay"]["passed"]:
            row["Policy"] += " (NOT CONFIRMED)"
        rows.append(row | outcome_cells(comparison, entry))
    return _with_cautions(comparison, in_order(comparison), rows, labels=1)


def corridor_table(scenario: Scenario) -> TextTable:
    """Return each section's traffic, free-flow time and capacity, from the road's end upstream."""
    rows = []
    for index, ramp in enumerate(scenario.ramps):
        name = title_of(scenario, "ramp", index)
        if scenario.has_exits:
            row = {"Place": name, "Leaving": number(scenario.leaving[index])}
        else:
            row = {"Ramp": name}
        row["Entering"] = number(scenario.entering[index])
        row["Minutes to go"] = number(ramp.free_flow, digits=3)
        row["Capacity after it (veh/h)"] = number(60 * scenario.capacity[index])
        for facility in scenario.facilities[1:]:
            row[f"And on {printable(facility.name)}"] = number(60 * facility.road.capacity[index])
        rows.append(row)
    return TextTable.of(rows, labels=1)


def heads_table(scenario: Scenario) -> TextTable:
    """Return the fitted and the given capacity of each active bottleneck, or head of a jam."""
    rows = [
        [
            title_of(scenario, "ramp", head["ramp"] - 1),
            number(head["capacity_veh_h"]),
            number(head["given_veh_h"]),
        ]
        for head in heads(scenario)
    ]
    return TextTable(["Head of a jam", "Fitted (veh/h)", "Given (veh/h)"], rows, labels=1)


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
