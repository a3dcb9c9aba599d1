"""From a road authority's export to the `Reading`s to which a road is fitted.

A *detector* is one place at which the whole mainline is measured. A *reading* is what one lane of
it, or all its lanes together, measured in one *period* of one day. A *measure* is "speeds" or
"counts". Every table takes the same four steps, which `read_detectors` runs in order:

1. **Read** it into one tidy table, with a row for each reading (`tidy`). On the way, `columns`
   recognises the headings, `layouts` stacks columns that stand side by side, and `places` puts each
   detector on the road.
2. **Select and combine** the readings into one number for each detector and period (`selecting`,
   and then `combining`).
3. **Show** what was used, and what was dropped and why (`account`).
4. **Check** the numbers against the road (`agreement`). That comes last, so that the user has seen
   the account before any refusal.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import pandas as pd

from experiments.files.detectors.account import Account
from experiments.files.detectors.agreement import Observed, check_against_road
from experiments.files.detectors.combining import combined, with_counts_of
from experiments.files.detectors.request import Measure, Request
from experiments.files.detectors.selecting import selected
from experiments.files.detectors.tidy import Tidy, read_tidy
from experiments.files.tables.table_reader import TableSource
from sim import Reading, Scenario
from sim.errors import located, notice, require


class Detected(NamedTuple):
    """The readings of each measure that was given, and the account of each table."""

    readings: dict[Measure, tuple[Reading, ...]]
    accounts: list[Account]


def read_detectors(
    sources: Mapping[Measure, TableSource],
    scenario: Scenario,
    request: Request | None = None,
    say: Callable[[str], None] = notice,
) -> Detected:
    """Return speeds in km an hour, and counts in vehicles, for each detector and period.

    One table may be the source of both. `say` is given each line of the account.
    """
    request = request or Request()
    tables = _read(sources, scenario, request)
    if tables.keys() == {"speeds", "counts"}:
        tables["speeds"] = with_counts_of(tables["counts"], tables["speeds"])
    observed = {}
    for measure, tidy in tables.items():
        with located(tidy.account.name):
            observed[measure] = Observed(combined(tidy, measure, scenario), tidy)
    accounts = list({id(tidy.account): tidy.account for tidy in tables.values()}.values())
    for account in accounts:
        for line in account.lines():
            say(line)
    if len({days for days in map(_days_used, tables.values()) if days}) > 1:
        say(
            "The speeds and the counts are not of the same days; --days can choose some that both "
            "have."
        )
    _refuse_unused(request, list(tables.values()))
    for line in check_against_road(observed, scenario, request):
        say(line)
    return Detected({measure: found.readings for measure, found in observed.items()}, accounts)


def _read(
    sources: Mapping[Measure, TableSource], scenario: Scenario, request: Request
) -> dict[Measure, Tidy]:
    """Return the selected readings of each measure. A table that has both is read only once."""
    tables: dict[Measure, Tidy] = {}
    for measure, source in sources.items():
        if measure in tables:
            continue
        measures = [other for other in sources if _is_same(source, sources[other])]
        name = f"the {' and '.join(measures)}" if isinstance(source, pd.DataFrame) else str(source)
        with located(name):
            tidy = read_tidy(source, measures, scenario, request, Account(name))
            tables |= dict.fromkeys(measures, selected(tidy, request.selection))
    return tables


def _days_used(tidy: Tidy) -> frozenset[str]:
    """Return the names of the days that were selected. A table with no dates has none."""
    return frozenset(tidy.days[day].name for day in tidy.readings["day"].unique()) - {""}


def _is_same(one: TableSource, other: TableSource) -> bool:
    if isinstance(one, pd.DataFrame) or isinstance(other, pd.DataFrame):
        return one is other
    return str(one) == str(other)


def _refuse_unused(request: Request, tables: list[Tidy]) -> None:
    """Refuse a list of stations or an end post that was given, but placed no detector."""
    require(
        request.stations is None or any(tidy.placing.is_from_list for tidy in tables),
        "--stations is given, but no table has a column of stations; name it with --column "
        "station=HEADING, or leave the list out",
    )
    require(
        request.end_post is None or any(tidy.placing.is_by_posts for tidy in tables),
        "--end-post is given, but no table has a column of posts; name it with --column "
        "mile_post=HEADING or km_post=HEADING, or leave the post out",
    )
