"""Who wins and who pays, by group, in each group's own money.

A gain must be put in money before it is averaged. A toll costs many minutes to one whose time is
worth little, so the mean of the minutes can show a loss where the group as a whole gains. Every
"gain_min" here is therefore in minutes at the group's mean value of time.
"""

import numpy as np

from analytics import welfare
from analytics.welfare import LOSS, Changes
from experiments.results.summary import Fields
from sim.arrays import Bools


def group_rows(changes: Changes) -> list[Fields]:
    """Return a row for each group that travels. One with a spread has a part for each level."""
    after, scenario = changes.after, changes.after.given
    vehicles = after.usual_demand.sum(axis=0)
    # These are totals for each group and subgroup, at the reference value of time.
    gains = np.nansum(welfare.gains(changes.before, after) * after.usual_demand, axis=0)
    gains *= scenario.worth
    worse_off = changes.count_by_group(LOSS)

    def figures(members: Bools, group: int) -> Fields:
        gain = float(gains[members].sum() / vehicles[members].sum() / scenario.worth[group])
        fields = {
            "vehicles": float(vehicles[members].sum()),
            "vehicles_worse_off": float(worse_off[members].sum().round(6)),
            "gain_min": gain,
        }
        if scenario.value_of_time:
            fields["gain_money"] = scenario.in_money(gain, group)
        return fields

    def level(subgroup: int, group: int) -> Fields:
        value = scenario.in_money(60, subgroup) if scenario.value_of_time else None
        return {"value_of_time": value} | figures(np.arange(len(vehicles)) == subgroup, group)

    rows = []
    for group in np.flatnonzero(scenario.by_group(vehicles)).tolist():
        members = scenario.group_of == group
        row: Fields = {"group": group + 1, "group_name": scenario.groups[group].name}
        row |= figures(members, group)
        row["tolls_paid_min"] = after.tolls_paid_by(group)
        if scenario.value_of_time:
            row["tolls_paid_money"] = scenario.in_money(row["tolls_paid_min"])
        subgroups = np.flatnonzero(members & (scenario.level_of > 0)).tolist()
        rows.append(row | {"levels": [level(subgroup, group) for subgroup in subgroups]})
    return rows


def flattened(row: Fields) -> Fields:
    """Return a row for groups.csv, with the gains of its lowest and its highest level."""
    fields = {key: value for key, value in row.items() if key != "levels"}
    if levels := row["levels"]:
        for end, level in (("lowest", levels[0]), ("highest", levels[-1])):
            for unit in ("min", "money"):
                if f"gain_{unit}" in level:
                    fields[f"gain_at_{end}_value_{unit}"] = level[f"gain_{unit}"]
    return fields
