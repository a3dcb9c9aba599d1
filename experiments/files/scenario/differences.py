"""How one scenario differs from another, as the keys and values that a change would name."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from experiments.files.keys.road_keys import per_hour
from experiments.files.scenario.change_keys import BANDS, FACILITY_KINDS, GROUP_LISTS, Document
from experiments.files.scenario.facility_keys import ALL
from experiments.files.scenario.scenario_file import to_document
from sim import Scenario

_NOT_COMPARED = ("name", "tariff", "currency", "fit")


class Change(NamedTuple):
    """A key with ramps and groups by number, and its values; None where it is absent.

    A facility goes by its name, since the two scenarios may not have the same ones.
    """

    key: str
    old: Any
    new: Any


def differences(before: Scenario, after: Scenario) -> list[Change]:
    """What `after` changes, in the terms that both were written in. Names and tariffs aside."""
    if bool(before.written) != bool(after.written):
        before, after = (dataclasses.replace(road, written={}) for road in (before, after))
    old, new = (_values_by_key(to_document(road)) for road in (before, after))
    for row in range(len(before.ramps)):
        if _hides_its_capacity(old, new, f"ramp.{row + 1}."):
            _state_capacity(old, before, row)
            _state_capacity(new, after, row)
    if before.profile == after.profile:  # its clock times may have moved with the preferred time
        old |= {key: new[key] for key in new if key.startswith("preferred_profile.")}
    changes = (Change(key, old.get(key), new.get(key)) for key in old | new)
    return [change for change in changes if not _is_same(change.old, change.new)]


def _is_same(old: object, new: object) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-12)
    return old == new


def _hides_its_capacity(old: Document, new: Document, row: str) -> bool:
    """Whether a row's capacity has changed, and its keys would not say from what to what."""

    def differs(key: str) -> bool:
        return old.get(key) != new.get(key)

    # A new capacity for every lane has taken the place of what a fit had found at this row.
    if differs("lane_capacity_veh_h") and differs(f"{row}capacity_factor"):
        return True
    own_keys = f"{row}capacity_veh_h", f"{row}lane_capacity_veh_h"
    is_multiplied = bool({"capacity_factor", f"{row}capacity_factor"} & {*old, *new})
    return any(
        differs(key) and key in new and (is_multiplied or key not in old) for key in own_keys
    )


def _state_capacity(values: Document, scenario: Scenario, row: int) -> None:
    """Put the capacity that a row really has in place of the keys that it is worked out from."""
    values.pop(f"ramp.{row + 1}.lane_capacity_veh_h", None)
    values.pop(f"ramp.{row + 1}.capacity_factor", None)
    values[f"ramp.{row + 1}.capacity_veh_h"] = round(per_hour(scenario.capacity[row]), 6)


def _values_by_key(document: Document) -> Document:
    """Every value of a document under its numbered key. A band's key has its hours."""
    bands = document.pop("capacity_band", ())
    facilities = [(kind, table) for kind in FACILITY_KINDS for table in document.pop(kind, ())]
    values = dict(_leaves(document))
    for kind, table in facilities:
        for key in table.keys() & GROUP_LISTS:
            table[key] = ",".join(document["group"][number - 1]["name"] for number in table[key])
        values |= _leaves({"groups": ALL} | table, f"{kind}.{table['name']}")
    names = {place_and_rate: name for name, place_and_rate in BANDS.items()}
    for band in bands:
        *_, rate = band
        name = names.get((band["place"], rate), f"{band['place']}_{rate}")
        values[f"ramp.{band['ramp']}.{name}@{band['from']}-{band['to']}"] = band[rate]
    return values


def _leaves(value: object, key: str = "") -> Iterator[tuple[str, object]]:
    if not isinstance(value, dict | list):
        yield key, value
    elif isinstance(value, list) and len(value) == 1 and not isinstance(value[0], dict):
        yield key, value[0]
    else:
        for part, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            if part not in _NOT_COMPARED and not str(part).startswith("observed"):
                yield from _leaves(inner, f"{key}.{part}".lstrip("."))
