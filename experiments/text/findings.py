"""What each case of a comparison would do, and what a designed tariff would, in sentences.

A *finding* is a sentence or two. `Findings` sorts those of one case by their subject. The report
gives them all. The terminal leaves out those that its table already shows.
"""

from typing import NamedTuple

from experiments.results.comparison import UNTOLLED, Comparison
from experiments.results.design import Design
from experiments.results.facilities import facility_rows, predicted_uses
from experiments.text import facilities, notes, outcomes
from experiments.text.labels import counted, percent


class Findings(NamedTuple):
    """The findings on one case. A case that is no equilibrium has at most a first day.

    Attributes
    ----------
    totals : list of str
        The saving and its range, the revenue, the worst delay and the trips lost or drawn, which
        are also in the table that ranks the cases.
    essentials : list of str
        What must be read with those totals, and the yearly figures if they were asked for.
    first_day : list of str
        What would happen before anyone had changed their time, if that was asked for.
    effects : list of str
        The other effects on the road, with the most telling first.
    takers, beside : list of str
        How the traffic on each other facility would change; and its hours and its delay.
    lanes : list of str
        When a dynamic toll would be at its cap, and when managed lanes would slow.
    people : list of str
        Who would lose, and who would gain.
    """

    totals: list[str]
    essentials: list[str]
    first_day: list[str]
    effects: list[str]
    takers: list[str]
    beside: list[str]
    lanes: list[str]
    people: list[str]


def of_case(comparison: Comparison, label: str) -> Findings:
    """Return the findings on one policy or variant."""
    scenario, entry = comparison.scenario, comparison.entries[label]
    first_day = list(outcomes.first_day(scenario, entry))
    changes = comparison.changes.get(label)
    if not changes:
        return Findings([], [], first_day, [], [], [], [], [])
    why = notes.why_no_effect(changes.after)
    usual_rows = comparison.entries[UNTOLLED].get("facilities", [])
    rows = entry.get("facilities", [])
    return Findings(
        totals=list(outcomes.totals(entry, changes)),
        essentials=[
            *filter(None, [why]),
            *outcomes.essentials(entry, changes),
            *facilities.on_the_main_road(usual_rows, rows),
        ],
        first_day=first_day,
        effects=[*outcomes.effects(entry, changes), *outcomes.share_of_the_best(entry, changes)],
        takers=list(facilities.changes_in_traffic(usual_rows, rows)),
        beside=list(facilities.changes_in_use(scenario, usual_rows, rows)),
        lanes=list(facilities.on_lanes(changes.after.given, rows)),
        people=list(outcomes.people(entry, changes)),
    )


def search_in_words(design: Design) -> str:
    """Say how the search for a tariff went."""
    trials = counted(design.trials, "trial")
    early = f" The search stopped early, as {design.stopped}." if design.stopped else ""
    if not design.designed.bands:
        return f"In {trials}, no tariff was found that does better than no toll.{early}"
    return f"The best tariff found in {trials}; a better one may exist.{early}"


def of_design(design: Design) -> list[str]:
    """Return the findings on a designed tariff, as a paragraph for each subject."""
    scenario, entry, changes = design.scenario, design.summary(), design.changes
    usual_rows = []
    if design.has_other_facilities:
        usual_rows = facility_rows(scenario, predicted_uses(design.untolled))
    rows = entry.get("facilities", [])
    subjects = [
        [*outcomes.totals(entry, changes), *outcomes.essentials(entry, changes)],
        outcomes.effects(entry, changes),
        [
            *facilities.on_the_main_road(usual_rows, rows),
            *facilities.changes_in_traffic(usual_rows, rows),
            *facilities.changes_in_use(scenario, usual_rows, rows),
            *facilities.on_lanes(scenario, rows),
        ],
        outcomes.people(entry, changes),
    ]
    found = list(filter(None, map(" ".join, subjects)))
    if share := design.share_of_best_gain:
        found.append(
            f"Its saving is {percent(share)} of that of the optimal toll, which changes every "
            "second."
        )
    return found
