"""Results as small tables of text, for the terminal and the report alike."""

from dataclasses import dataclass
from typing import Any

from experiments.runs.comparison import Comparison
from experiments.runs.results import Result, Verification, predicted, simulated
from experiments.text.labels import clock
from sim import Place, Scenario
from sim.controls import queue_rates
from sim.errors import printable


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
    for entry in result.class_rows():
        first, last = (clock(scenario, entry[f"{end}_arrival_min"]) for end in ("first", "last"))
        row = {
            "Ramp": _named("Ramp", entry["ramp"], scenario.ramps[entry["ramp"] - 1].name),
            "Group": _named("Group", entry["group"], scenario.groups[entry["group"] - 1].name),
            "Vehicles": f"{entry['vehicles']:,.10g}",
            "Arrives": f"{first}-{last}",
        }
        for title, key in (
            ("Predicted cost", "cost_min"),
            ("Simulated cost", "simulated_cost_min"),
        ):
            if key in entry:
                row[title] = f"{entry[key]:.2f}"
        if "cost_min" not in entry:
            row["Worst regret"] = f"{entry['max_regret_min']:.2f}"
        rows.append(row)
    return TextTable.of(rows, labels=2)


def places_table(result: Result) -> TextTable:
    """The longest queue and the highest toll at each place."""
    solution, trips, controls = predicted(result), simulated(result), result.controls
    scenario = result.scenario
    queues = queue_rates(scenario, controls.meters)
    rows = []
    for place in dict.fromkeys([*queues, *controls.tolls]):
        row = {"Place": _place(scenario, place)}
        if place in queues:
            row["Veh/h"] = f"{60 * queues[place]:,.0f}"
            wait, time = 0.0, 0.0
            if solution:
                at = solution.queue(place).argmax()
                wait, time = solution.queue(place)[at], solution.clock(place)[at]
                row["Longest queue"] = f"{wait:.2f}"
            if trips:
                log = trips.queues[place]
                row["Simulated" if solution else "Longest queue"] = f"{log.wait.max(initial=0):.2f}"
                if not solution and len(log.agents):
                    wait, time = log.wait.max(), log.reach[log.wait.argmax()]
            row["Joined at"] = clock(scenario, time) if wait >= 0.005 else "-"
        if place in controls.tolls:
            row["Highest toll"] = f"{controls.tolls[place].amounts.max():.2f}"
        rows.append(row)
    return TextTable.of(rows, labels=1)


def checks_table(result: Verification) -> TextTable:
    rows = [
        {
            "Check": check.name,
            "Worst (s)": f"{60 * abs(check.error):.3g}",
            "Tolerance (s)": f"{60 * check.tolerance:.3g}",
            "Verdict": "ok" if check.passed else "MISSED",
        }
        for check in result.checks.values()
    ]
    return TextTable.of(rows, labels=1)


def policies_table(comparison: Comparison) -> TextTable:
    return TextTable.of(
        [_policy_row(entry) for entry in comparison.summary()["policies"]], labels=2
    )


def _policy_row(entry: dict[str, Any]) -> dict[str, str]:
    if "error" in entry:
        return {"Policy": entry["policy"], "Method": "-", "Verdict": "NO EQUILIBRIUM"}
    share = entry["share_of_best_gain"]
    return {
        "Policy": entry["policy"],
        "Method": entry["method"],
        "Verdict": "passed" if entry["replay"]["passed"] else "FAILED",
        "Social cost": f"{entry['social_cost_min']:,.0f}",
        "Revenue": f"{entry['toll_revenue_min']:,.0f}",
        "Mainline queue": f"{entry['mainline_queue_min']:,.0f}",
        "Ramp queue": f"{entry['ramp_queue_min']:,.0f}",
        "Of best gain": "-" if share is None else f"{share:.0%}",
        "Pareto": "yes" if entry["pareto_improvement"] else "no",
    }


def _named(kind: str, number: int, name: str) -> str:
    return str(number) if name == f"{kind} {number}" else f"{number} {printable(name)}"


def _place(scenario: Scenario, place: Place) -> str:
    return f"{place.kind} {_named('Ramp', place.ramp + 1, scenario.ramps[place.ramp].name)}"
