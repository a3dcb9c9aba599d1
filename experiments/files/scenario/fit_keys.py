"""The table [fit] of a scenario file, in which a fitted scenario remembers how it came about."""

from collections.abc import Mapping, Sequence
from typing import Any

from experiments.files.keys.schema import FitTable
from sim import Scenario
from sim.errors import index_of, located
from sim.model.observations import FitMisses, FitRecord


def record_of(table: FitTable, names: Sequence[str], original: Scenario | None) -> FitRecord:
    """`names` are the rows', and `original` is the scenario that `undone` gave."""

    def rows(key: str) -> tuple[int, ...]:
        with located(f"fit.{key}"):
            return tuple(index_of(row, names, "ramp") for row in getattr(table, key))

    measured = None if table.measured_rows is None else rows("measured_rows")
    misses = table.model_dump(include=set(FitMisses._fields), exclude_none=True)
    return FitRecord(
        measured_rows=measured,
        given_rows=rows("given_rows"),
        stopped=table.stopped,
        original=original,
        fitted_density=table.fitted_density_veh_km,
        misses=FitMisses(**misses) if misses else None,
    )


def table_of(
    record: FitRecord, document: Mapping[str, Any], original: Mapping[str, Any] | None
) -> dict[str, Any]:
    """The table for a scenario's `document`. `original` is that of the scenario as it was fitted.

    Only the keys in which the two differ are kept, so that the readings are not saved twice.
    """
    table: dict[str, Any] = {}
    if record.measured_rows is not None:
        table["measured_rows"] = [row + 1 for row in record.measured_rows]
    if record.given_rows:
        table["given_rows"] = [row + 1 for row in record.given_rows]
    if record.stopped:
        table["stopped"] = record.stopped
    if record.fitted_density:
        table["fitted_density_veh_km"] = float(record.fitted_density)
    if record.misses:
        table |= {kind: miss for kind, miss in record.misses._asdict().items() if miss is not None}
    if original:
        if added := [key for key in document if key not in original]:
            table["added_keys"] = added
        replaced = {key: old for key, old in original.items() if document.get(key) != old}
        replaced.pop("fit", None)
        if replaced:
            table["replaced"] = replaced
    return table


def undone(document: Mapping[str, Any], table: FitTable) -> dict[str, Any] | None:
    """The document as it was before any changes; None if there have been none since the fit."""
    if not (table.added_keys or table.replaced):
        return None
    kept = {key: value for key, value in document.items() if key not in table.added_keys}
    own = table.model_dump(exclude={"given_rows", "added_keys", "replaced"}, exclude_none=True)
    return kept | table.replaced | {"fit": own}
