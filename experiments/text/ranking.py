"""The table that opens the report and the terminal's comparison: each case's headline figures.

It has a `Row` for no policy, and then one for each case, from the greatest saving to the least.
The rest of the text points to a case by its number.
"""

from typing import NamedTuple

from analytics.welfare import LOSS, Changes
from experiments.results.caution import DELAY, REVENUE, SAVING, Caution
from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.single import failures_of
from experiments.results.summary import Fields
from experiments.text import labels
from experiments.text.cases import case_title, in_order
from experiments.text.facilities import is_worse_beside
from experiments.text.labels import about, rounded
from experiments.text.outcomes import greatest_change, is_everyone, range_in_words

DIVERTED, TRIPS, WORSE_OFF = "diverted", "trips", "worse off"


class Row(NamedTuple):
    """One case's headline figures.

    Attributes
    ----------
    number : int
        Its place in the order; 0 for no policy.
    cells : dict of str
        The figures that it has, as text, under the keys of `headings`.
    saving_range : str
        The range of its saving, or "".
    status : str
        Why it has no figures, or why they cannot be relied on; otherwise "".
    cautions : list of Caution
        Its own, without those that all the cases share.
    """

    label: str
    number: int
    title: str
    cells: dict[str, str]
    saving_range: str
    status: str
    cautions: list[Caution]


def headings(comparison: Comparison) -> dict[str, str]:
    """Return the heading of each column that applies to a comparison, by its key."""
    found = {SAVING: "Saving", REVENUE: "Revenue", DELAY: "Worst delay"}
    if comparison.has_parallel_roads:
        found[DIVERTED] = "Diverted"
    if any(each.elasticity for each in (comparison.scenario, *comparison.roads.values())):
        found[TRIPS] = "Trips"
    return found | {WORSE_OFF: "Worse off"}


def units(comparison: Comparison) -> str:
    """Say what the table's totals are totals of."""
    scenario = comparison.scenario
    is_shown = scenario.value_of_time and scenario.currency
    unit = "" if is_shown else f", in {labels.total_unit(scenario)}"
    return f"Totals are for one {labels.period(scenario)}{unit}, after drivers adapt."


def rows(comparison: Comparison) -> list[Row]:
    return [
        Row(
            label=label,
            number=number,
            title=case_title(comparison, label),
            cells=_cells(comparison, label),
            saving_range=range_in_words(comparison.scenario, comparison.entries[label]),
            status=_status(comparison, label),
            cautions=list(comparison.all_cautions.own.get(label, ())),
        )
        for number, label in enumerate(in_order(comparison))
    ]


def _status(comparison: Comparison, label: str) -> str:
    case = comparison.with_baseline[label]
    if comparison.has_first_day_alone(label):
        return "first day only"
    if isinstance(case, str) or not case.converged:
        return "NO EQUILIBRIUM"
    return "NOT CONFIRMED" if label in comparison.cases and failures_of(case) else ""


def _cells(comparison: Comparison, label: str) -> dict[str, str]:
    scenario, entry = comparison.scenario, comparison.entries[label]
    if comparison.has_first_day_alone(label):
        return {
            SAVING: labels.total(scenario, entry["first_day_saving_min"], unit=False),
            DELAY: f"{labels.delay(entry['first_day_worst_delay_min'])} min",
        }
    if "error" in entry or not entry["accuracy"]["converged"]:
        return {}
    cells = {
        REVENUE: labels.total(scenario, entry["toll_revenue_min"], unit=False),
        DELAY: f"{labels.delay(entry['worst_delay_min'])} min",
        DIVERTED: rounded(round(entry.get("vehicles_diverted", 0))),
    }
    if label != UNTOLLED and entry["saving_min"] is not None:
        change = round(entry.get("vehicles_change", 0))
        fate = "more" if change > 0 else "lost"
        cells[SAVING] = labels.total(scenario, entry["saving_min"], unit=False)
        if not entry["saving_min"] and scenario.logit_scale:  # it is within the numerical error
            cells[SAVING] = f"about {cells[SAVING]}"
        cells[TRIPS] = f"{rounded(abs(change))} {fate}" if change else "0"
        cells[WORSE_OFF] = rounded(entry["vehicles_worse_off"])
    return cells


def small_print(comparison: Comparison, row: Row) -> dict[str, list[str]]:
    """Return the words that the report puts under a case's figures, by the keys of `headings`."""
    scenario, entry = comparison.scenario, comparison.entries[row.label]
    found: dict[str, list[str]] = {key: [] for key in headings(comparison)}
    if row.saving_range:
        found[SAVING].append(row.saving_range)
    if is_worse_beside(entry.get("facilities", [])) and DELAY in row.cells:
        on_main = labels.delay(entry["facilities"][0]["worst_delay_min"])
        found[DELAY].append(f"main road {on_main} min")
    changes = comparison.changes.get(row.label)
    if not (changes and row.number):
        return found
    if (first_day := entry.get("first_day_saving_min")) is not None:
        found[SAVING].append(f"first day {labels.total(scenario, first_day, unit=False)}")
    usual = changes.before.toll_revenue
    if round(usual) and round(extra := changes.after.toll_revenue - usual):
        size = labels.total(scenario, abs(extra), unit=False)
        found[REVENUE].append(f"{size} {'more' if extra > 0 else 'less'}")
    if most := changes.extreme(LOSS, in_money=True):
        found[WORSE_OFF].append(f"up to {greatest_change(changes, most)} a trip")
    return found


def who_loses(entry: Fields, changes: Changes) -> str:
    """Say who would be worse off in a few words, naming their group or ramp if they share one."""
    scenario = changes.after.given
    if not changes.count(LOSS):
        return "Others on a parallel road" if changes.harms_others else "Nobody"
    if is_everyone(changes, LOSS):
        return "Everyone"
    vehicles = about(entry["vehicles_worse_off"], "vehicle")
    routes, subgroups, _ = (changes.noticed() > 0).nonzero()
    groups = set(scenario.group_of[subgroups].tolist())
    ramps = set(scenario.routes.ramp[routes].tolist())
    if len(groups) == 1 and len(scenario.groups) > 1:
        return f"{vehicles} ({labels.name_of(scenario, 'group', *groups)})"
    if len(ramps) == 1 and (scenario.entering > 0).sum() > 1:
        return f"{vehicles} from {labels.name_of(scenario, 'ramp', *ramps)}"
    return vehicles
