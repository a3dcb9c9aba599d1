"""The scenario file, to a Scenario and back."""

import dataclasses
import json
import re
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import tomli_w

from experiments.examples import EXAMPLES
from experiments.files.schema import REMEDIES, CostTable, GroupTable, RampTable, validate
from experiments.files.tariff_keys import tariff_from_table, tariff_to_table
from experiments.files.text import XLS, XLSX, decode, read_bytes
from sim import Group, LinearCost, PowerCost, Ramp, Scenario, ScheduleCost, TableCost, limits
from sim.clock import format_clock, minutes_from
from sim.errors import InputError, located, quoted, require, require_known, suggestion

ScenarioSource: TypeAlias = Scenario | str | PathLike[str] | Mapping[str, Any]

SHAPES = {shape.shape: shape for shape in (LinearCost, PowerCost, TableCost)}


def load_scenario(source: ScenarioSource) -> Scenario:
    """A scenario from a TOML file, a bundled example's name, or a dict with the file's keys.

    Raises InputError, which names the file, the key, the value and the remedy.
    """
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Mapping):
        return _build(source, None)
    require(
        isinstance(source, str | PathLike),
        f"a {type(source).__name__} is no scenario; give a path, an example's name or a dict",
    )
    path = Path(source)
    with located(path):
        if not _is_file(path):
            path = EXAMPLES.get(str(source), path)
            hint = suggestion(path.stem, EXAMPLES)
            require(_is_file(path), f"no such file or bundled example; for an example, {hint}")
        return _build(_read(path), path)


def to_document(scenario: Scenario) -> dict[str, Any]:
    """The scenario in the file's keys and units, with the defaults filled in."""

    def clock(minutes: float) -> str:
        time = format_clock(scenario.preferred_arrival + minutes, seconds=True)
        return time.removesuffix(":00")

    fields = dataclasses.asdict(scenario.cost).items()
    cost = {key: list(value) if isinstance(value, tuple) else value for key, value in fields}
    return {
        "name": scenario.name,
        "preferred_arrival": clock(0),
        **_given(value_of_time=scenario.value_of_time, currency=scenario.currency),
        "schedule_cost": {"shape": scenario.cost.shape, **cost},
        "group": [
            {"name": group.name, "beta": float(group.beta)}
            | ({"preferred_arrival": clock(group.preferred)} if group.preferred else {})
            | _given(value_of_time=group.value_of_time)
            for group in scenario.groups
        ],
        "ramp": [
            {
                "name": ramp.name,
                "capacity_veh_h": per_hour(ramp.capacity),
                "minutes_to_destination": float(ramp.free_flow),
                "demand": [float(vehicles) for vehicles in ramp.demand],
            }
            | ({"meter_veh_h": per_hour(ramp.meter_rate)} if ramp.meter_rate else {})
            for ramp in scenario.ramps
        ],
        **_given(tariff=[tariff_to_table(tariff) for tariff in scenario.tariffs]),
    }


def _given(**values: object) -> dict[str, object]:
    return {key: value for key, value in values.items() if value}


def to_toml(scenario: Scenario) -> str:
    document = to_document(scenario)
    # Written one by one, the tables come out as [[ramp]] whatever their length.
    tables = [
        f"[[{kind}]]\n{_with_inline_rows(table)}"
        for kind in ("group", "ramp", "tariff")
        for table in document.pop(kind, [])
    ]
    return "\n".join([tomli_w.dumps(document), *tables])


def _with_inline_rows(table: dict[str, Any]) -> str:
    """A tariff's bands or points come last, one to a line."""
    lists = {key: table.pop(key) for key in ("bands", "points") if key in table}
    text = tomli_w.dumps(table)
    for key, rows in lists.items():
        lines = [f"    {{ {', '.join(tomli_w.dumps(row).splitlines())} }},\n" for row in rows]
        text += f"{key} = [\n{''.join(lines)}]\n"
    return text


def per_hour(rate: float) -> float:
    """Vehicles an hour, as the shortest decimal that gives `rate` back exactly."""
    candidates = (float(f"{60 * rate:.{digits}g}") for digits in range(12, 18))
    return next((hourly for hourly in candidates if hourly / 60 == rate), float(60 * rate))


def _is_file(path: Path) -> bool:
    try:
        return path.exists() and not path.is_dir()
    except OSError:
        return False


def _read(path: Path) -> dict[str, Any]:
    data = read_bytes(path, limits.SCENARIO_BYTES)
    as_table = (
        "is a table, and a scenario is a TOML file; write one that names it, with the lines "
        f"ramps_file = {json.dumps(path.name, ensure_ascii=False)} and "
        "schedule_cost = { early = 0.5, late = 2.0 }"
    )
    require(not data.startswith((XLSX, XLS)), as_table)
    text = decode(data)
    try:
        return _parse(text)
    except InputError:
        lines = [line for line in text.split("\n") if line.strip()]
        has_cells = lines and all(re.search("[,;\t]", line) for line in lines) and "=" not in text
        require(not has_cells and not {".csv", ".tsv"} & {*map(str.lower, path.suffixes)}, as_table)
        raise


def _parse(text: str) -> dict[str, Any]:
    # TOML 1.1 lets a time drop its seconds, and tomllib does not yet.
    text = re.sub(
        r"(?m)^([ \t]*preferred_arrival *= *)(\d\d?:\d\d)(?=[ \t]*(#|$))", r'\1"\2"', text
    )
    text = re.sub(
        r"(?m)((?:^|[{,])[ \t]*(?:from|to) *= *)(\d\d?:\d\d)(?=[ \t]*([,}#]|$))", r'\1"\2"', text
    )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        where = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rpartition("\n")[2]
        raise InputError(
            f"is not valid TOML: {error}: {quoted(line)}; write each key once, as key = value, "
            'with text in straight quotes ("") and numbers like 1800 or 0.5'
        ) from None


def _build(document: Mapping[str, Any], path: Path | None) -> Scenario:
    as_frame = document["ramp"] if hasattr(document.get("ramp"), "columns") else None
    file = validate(document if as_frame is None else {**document, "ramp": []})
    preferred_arrival = file.preferred_arrival / 60
    groups = tuple(
        Group(
            name=group.name or f"Group {number}",
            beta=group.beta,
            preferred=0.0
            if group.preferred_arrival is None
            else minutes_from(preferred_arrival, group.preferred_arrival),
            value_of_time=group.value_of_time,
        )
        for number, group in enumerate(file.group or [GroupTable(beta=1)], 1)
    )
    ramps, sources = file.ramp, [path] if path else []
    folder = path.parent if path else Path()
    if file.ramps_file is not None or as_frame is not None:
        require(
            file.ramps_file is None or "ramp" not in document,
            "has both ramps_file and [[ramp]] tables; keep one of the two",
        )
        # pandas is slow to load, and most scenarios do without it.
        from experiments.files.ramps_file import read_ramps

        if file.ramps_file is not None:
            sources.append(folder / file.ramps_file)
        with located(f"ramps_file {sources[-1]}" if as_frame is None else "ramp"):
            source = sources[-1] if as_frame is None else as_frame
            rows = read_ramps(source, [group.name for group in groups])
        ramps = [RampTable(**row) for row in rows]
    require(ramps, f"ramp is missing; {REMEDIES['ramp']}")
    sources += [folder / table.file for table in file.tariff if table.file is not None]
    scenario = Scenario(
        name=file.name or (path.stem if path else "Scenario"),
        ramps=_ramps(ramps, len(groups)),
        groups=groups,
        cost=_cost(file.schedule_cost),
        preferred_arrival=preferred_arrival,
        sources=tuple(source.absolute() for source in sources),
        value_of_time=file.value_of_time,
        currency=file.currency,
    )
    tariffs = []
    for number, table in enumerate(file.tariff, 1):
        with located(f"tariff.{number}"):
            tariffs.append(tariff_from_table(table, scenario, folder))
    return dataclasses.replace(scenario, tariffs=tuple(tariffs)) if tariffs else scenario


def _ramps(tables: list[RampTable], groups: int) -> tuple[Ramp, ...]:
    for number, table in enumerate(tables, 1):
        require(
            len(table.demand) == groups,
            f"ramp.{number}.demand = {quoted(table.demand)} has length {len(table.demand)}; "
            f"give one number for each group, {groups} in all",
        )
    # Ramps with equal minutes keep the road's order, in whichever direction the file lists it.
    if tables[0].minutes_to_destination > tables[-1].minutes_to_destination:
        tables = tables[::-1]
    return tuple(
        Ramp(
            name=table.name or f"Ramp {number}",
            capacity=table.capacity_veh_h / 60,
            free_flow=table.minutes_to_destination,
            demand=tuple(table.demand),
            meter_rate=table.meter_veh_h / 60 if table.meter_veh_h else None,
        )
        for number, table in enumerate(sorted(tables, key=lambda t: t.minutes_to_destination), 1)
    )


def _cost(table: CostTable) -> ScheduleCost:
    given = table.model_dump(exclude_none=True)
    name = given.pop("shape")
    require_known(name, SHAPES, f"schedule_cost.shape = {quoted(name)}")
    keys = [field.name for field in dataclasses.fields(SHAPES[name])]
    for key, value in given.items():
        require(
            key in keys,
            f"schedule_cost.{key} = {quoted(value)} means nothing to the {name} shape, which takes "
            f"{', '.join(keys)}; remove it or set shape",
        )
    for key in keys:
        require(key in given, f"schedule_cost.{key} is missing; {REMEDIES[key]}")
    try:
        return SHAPES[name](**given)
    except InputError as error:
        raise InputError(f"schedule_cost.{error}") from None
