"""Results as small tables of text, for the terminal and the report alike."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np

from analytics.solution import MOVED
from experiments.results.comparison import Comparison
from experiments.results.fit import heads
from experiments.results.single import (
    Result,
    Verification,
    capacities_met,
    failures_of,
    predicted,
    simulated,
)
from experiments.results.summary import Fields, has_exit_column
from experiments.results.verdict import Check, seconds
from experiments.text.cases import case_title, has_policies, in_order, signs_of
from experiments.text.labels import (
    capital,
    clock,
    money,
    number,
    place_in_words,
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


@dataclass(frozen=True)
class TextTable:
    """The first `labels` columns are words, and the rest numbers."""

    header: list[str]
    rows: list[list[str]]
    labels: int

    @classmethod
    def of(cls, rows: list[dict[str, str]], labels: int) -> "TextTable":
        header = list(dict.fromkeys(key for row in rows for key in row))
        return cls(header, [[row.get(key, "-") for key in header] for row in rows], labels)

    def __str__(self) -> str:
        table = [self.header, *self.rows]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        aligns = ["<"] * self.labels + [">"] * (len(widths) - self.labels)
        return "\n".join(
            "  ".join(
                f"{cell:{align}{width}}"
                for cell, align, width in zip(row, aligns, widths, strict=True)
            ).rstrip()
            for row in table
        )


def costs_table(result: Result) -> TextTable:
    scenario, rows = result.scenario, []
    entries = result.class_rows()
    timed, verb, by, _ = terms(scenario)
    is_summed = len(entries) > _MOST_CLASSES and "exit" in entries[0]
    is_as_typed = not (scenario.has_exits or scenario.elasticity)
    for entry in _summed(entries, by) if is_summed else entries:
        first, last = (clock(scenario, entry[f"{end}_{timed}_min"]) for end in ("first", "last"))
        row = {
            kind.capitalize(): _named(scenario, kind, entry[kind])
            for kind in ("ramp", "exit", "group")
            if kind in entry
        }
        labels, vehicles = len(row), entry["vehicles"]
        row |= {
            "Vehicles": f"{vehicles:,.10g}" if is_as_typed else number(vehicles),
            f"{capital(verb)}s": f"{first}-{last}",
        }
        for title, key in (
            ("Predicted cost", "cost_min"),
            ("Simulated cost", "simulated_cost_min"),
        ):
            if key in entry:
                row[title] = f"{entry[key]:.2f}"
        if scenario.value_of_time:
            paid = entry["cost_money" if "cost_money" in entry else "simulated_cost_money"]
            row["In money"] = money(scenario, paid)
        if "cost_min" not in entry and entry["max_regret_min"] is not None:
            row["Worst regret"] = f"{entry['max_regret_min']:.2f}"
        rows.append(row)
    return TextTable.of(rows, labels)


def _summed(entries: list[Fields], by: str) -> Iterator[Fields]:
    """Many classes as one row a ramp, or an exit, with their mean costs."""
    for which, rows in groupby(entries, itemgetter(by)):
        own = list(rows)
        columns = {key: [entry[key] for entry in own] for key in own[0]}
        vehicles, regrets = columns["vehicles"], columns.get("max_regret_min", [None])
        means = {
            key: np.average(values, weights=vehicles if any(vehicles) else None)
            for key, values in columns.items()
            if "cost" in key
        }
        yield means | {
            by: which,
            "vehicles": sum(vehicles),
            **{key: min(values) for key, values in columns.items() if key.startswith("first_")},
            **{key: max(values) for key, values in columns.items() if key.startswith("last_")},
            "max_regret_min": None if None in regrets else max(regrets),
        }


def places_table(result: Result) -> TextTable:
    """The longest queue and the highest toll at each place."""
    solution, trips, controls = predicted(result), simulated(result), result.controls
    scenario = result.scenario
    queues = capacities_met(result)
    rows = []
    for place in dict.fromkeys([*queues, *controls.tolls]):
        row = {"Place": _place(scenario, place)}
        if place in queues:
            row["Veh/h"] = f"{60 * queues[place].rate:,.0f}" if queues[place].rate < np.inf else "-"
            wait, time = 0.0, 0.0
            if solution:
                at = solution.queue(place).argmax()
                wait, time = solution.queue(place)[at], solution.clock(place)[at]
                row["Longest queue"] = f"{wait:.2f}"
            if trips and (log := trips.queues.get(place)):
                row["Simulated" if solution else "Longest queue"] = f"{log.wait.max(initial=0):.2f}"
                if not solution and len(log.agents):
                    wait, time = log.wait.max(), log.reach[log.wait.argmax()]
            row["Joined at"] = clock(scenario, time) if wait >= 0.005 else "-"
        if place in controls.tolls:
            amounts = controls.tolls[place].amounts
            highest = amounts.max() if amounts.max() > 0 else amounts.min()
            row["Highest toll"] = f"{highest:.2f}"
            if scenario.value_of_time:
                row["In money"] = money(scenario, scenario.in_money(highest))
        rows.append(row)
    if len(rows) > _MOST_PLACES and has_exit_column(scenario):
        rows = [
            row for row in rows if row.get("Joined at", "-") != "-" or "Highest toll" in row
        ] or rows[:1]
    return TextTable.of(rows, labels=1)


def checks_table(result: Verification) -> TextTable:
    """For each check and each replay, the error that decided it and that error's own tolerance."""
    rows, second_replay = [], "Lighter" if result.verdict.stands_in else "Fluid"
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
    """The error and its tolerance, with enough digits to tell them apart if the check missed."""
    figures = abs(check.deciding.error), check.deciding.tolerance
    is_share = check.name == MOVED
    if check.passed and not is_share:
        # Under a millisecond, the digits are those of round-off.
        return [seconds(minutes) if 60 * minutes >= 1e-3 else "< 0.001" for minutes in figures]
    error, tolerance = (f"{figure:.3%}" if is_share else seconds(figure) for figure in figures)
    if check.passed or error != tolerance:
        return [error, tolerance]
    return [f"{100 * figure:.9g}%" if is_share else f"{60 * figure:.9g}" for figure in figures]


def policies_table(comparison: Comparison) -> TextTable:
    rows = []
    for label in comparison.cases:
        is_named = label in comparison.others and comparison.others[label].name
        row = {"Policy": case_title(comparison, label) if is_named else printable(label)}
        rows.append(row | _case_cells(comparison, label))
    return _with_cautions(comparison, list(comparison.cases), rows, labels=3)


def _case_cells(comparison: Comparison, label: str) -> dict[str, str]:
    entry = comparison.entries[label]
    if "error" in entry:
        status = "first day only" if comparison.has_first_day_alone(label) else "NO EQUILIBRIUM"
        return {"Method": "-", "Replay": status} | _first_day_cells(comparison, entry)
    if not comparison.solved[label].converged:
        return {"Method": entry["method"], "Replay": "DID NOT CONVERGE"}
    verdict = "matches" if "replay" in entry else "-"
    verdict = "FAILED" if failures_of(comparison.solved[label]) else verdict
    cost = total(comparison.scenario, entry["social_cost_min"], unit=False)
    cells = {"Method": entry["method"], "Replay": verdict, "Social cost": cost}
    return cells | outcome_cells(comparison, entry)


def _with_cautions(
    comparison: Comparison, cases: list[str], rows: list[dict[str, str]], labels: int
) -> TextTable:
    """A table with a row for each of `cases`, which ends with the numbers of its cautions."""
    table, numbers = TextTable.of(rows, labels), comparison.all_cautions.numbers
    if not numbers:
        return table
    cells = [
        ", ".join(map(str, sorted(numbers[it] for it in comparison.all_cautions.of(label)))) or "-"
        for label in cases
    ]
    rows_with_cells = [[*row, cell] for row, cell in zip(table.rows, cells, strict=True)]
    return TextTable([*table.header, "Cautions"], rows_with_cells, labels)


def outcome_cells(comparison: Comparison, entry: Fields) -> dict[str, str]:
    scenario = comparison.scenario
    saving, share = entry["saving_min"], entry["share_of_best_gain"]
    of_best = "-" if share is None else f"{round(100 * share)}%"
    return {
        "Saving": "-" if saving is None else total(scenario, saving, unit=False),
        **({"Range": range_in_words(scenario, entry)} if "saving_range_min" in entry else {}),
        **({"Of best": of_best} if has_policies(comparison) else {}),
        "Revenue": total(scenario, entry["toll_revenue_min"], unit=False),
        **(
            {"Trips": f"{round(entry.get('vehicles_change', 0)):+,}"} if scenario.elasticity else {}
        ),
        "Worst delay": f"{entry['worst_delay_min']:,.1f} min",
        "Mean delay": f"{entry['mean_delay_min']:,.1f} min",
        "Worse off": "-" if saving is None else number(entry["vehicles_worse_off"]),
        **_first_day_cells(comparison, entry),
        **{
            title: total(scenario, entry[key], unit=False)
            for title, key in (
                ("Yearly saving", "yearly_saving_min"),
                ("Yearly revenue", "yearly_revenue_min"),
            )
            if entry.get(key) is not None
        },
    }


def _first_day_cells(comparison: Comparison, entry: Fields) -> dict[str, str]:
    if (saving := entry.get("first_day_saving_min")) is None:
        return {}
    return {
        "First day's saving": total(comparison.scenario, saving, unit=False),
        "Its worst delay": f"{entry['first_day_worst_delay_min']:,.1f} min",
    }


def range_in_words(scenario: Scenario, entry: Fields) -> str:
    ends = [total(scenario, end, unit=False) for end in entry["saving_range_min"] or ()]
    return " to ".join(dict.fromkeys(ends)) or "-"


def outcomes_table(comparison: Comparison) -> TextTable:
    """For a reader with a decision to make: no policy first, and everything in words."""
    rows = []
    for label in in_order(comparison):
        entry, row = comparison.entries[label], {"Policy": case_title(comparison, label)}
        if "error" in entry or not entry["accuracy"]["converged"]:
            status = "first day only" if comparison.has_first_day_alone(label) else "no equilibrium"
            rows.append(row | {"Saving": status} | _first_day_cells(comparison, entry))
            continue
        if not entry["replay"]["passed"]:
            row["Policy"] += " (NOT CONFIRMED)"
        rows.append(row | outcome_cells(comparison, entry))
    return _with_cautions(comparison, in_order(comparison), rows, labels=1)


def corridor_table(scenario: Scenario) -> TextTable:
    rows = [
        {
            "Place" if scenario.has_exits else "Ramp": title_of(scenario, "ramp", index),
            **({"Leaving": number(scenario.leaving[index])} if scenario.has_exits else {}),
            "Entering": number(scenario.entering[index]),
            "Minutes to go": number(ramp.free_flow, 3),
            "Capacity after it (veh/h)": number(60 * scenario.capacity[index]),
        }
        for index, ramp in enumerate(scenario.ramps)
    ]
    return TextTable.of(rows, labels=1)


def heads_table(scenario: Scenario) -> TextTable:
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
    """A tariff's bands, as they would stand on a sign."""
    rows = [
        ["" if index else capital(where), time, charge]
        for where, lines in signs_of(scenario, tariff)
        for index, (time, charge) in enumerate(lines)
    ]
    return TextTable(["Where", "When", "Toll"], rows, labels=2)


def toll_samples(scenario: Scenario, tolls: Mapping[Place, Toll]) -> TextTable:
    """Tolls that change all the time: each at its highest, and at round times, in `trip_unit`."""
    first = max(min(toll.times[0] for toll in tolls.values()), -HALF_DAY)
    last = min(max(toll.times[-1] for toll in tolls.values()), HALF_DAY)
    times = round_times(scenario.preferred_arrival, first, last, 9)
    scale, rows = toll_scale(scenario), []
    for place, toll in tolls.items():
        peak = abs(toll.amounts).argmax()
        highest = f"{scale * toll.amounts[peak]:,.2f} at {clock(scenario, toll.times[peak])}"
        amounts = [f"{scale * amount:,.2f}" for amount in toll(np.array(times))]
        rows.append([capital(place_in_words(scenario, place)), highest, *amounts])
    return TextTable(
        ["Where", "Highest", *(clock(scenario, time) for time in times)], rows, labels=1
    )


def _named(scenario: Scenario, kind: str, number: int) -> str:
    if not number:
        return "end"
    things, plain = (scenario.groups, "Group") if kind == "group" else (scenario.ramps, "Ramp")
    name = things[number - 1].name
    return str(number) if name == f"{plain} {number}" else f"{number} {printable(name)}"


def _place(scenario: Scenario, place: Place) -> str:
    return f"{place.kind} {_named(scenario, 'ramp', place.ramp + 1)}"
