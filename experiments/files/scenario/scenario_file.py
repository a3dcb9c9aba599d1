"""Reading a scenario file into a Scenario, and writing one back.

A *document* is the file's content as a dict, with the file's keys and units: vehicles an hour, and
clock times. A Scenario has vehicles a minute, and minutes from its preferred time, which is called
the *origin* here. To read, `schema` checks the document and `_build` converts it. To write,
`to_document` converts back, and `to_toml` lays the result out.
"""

import dataclasses
import json
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import tomli_w

from experiments.examples import EXAMPLES
from experiments.files.keys import road_keys, schema
from experiments.files.scenario import facility_keys, fit_keys, jam_keys
from experiments.files.scenario.tariff_keys import tariff_from_table, tariff_to_table
from experiments.files.sheets.text import XLS, XLSX, decode, read_bytes
from sim import (
    Group,
    InputError,
    LinearCost,
    Observation,
    PowerCost,
    Profile,
    Scenario,
    ScheduleCost,
    TableCost,
    Trip,
    limits,
)
from sim.errors import located, quoted, require, require_known, suggestion
from sim.model.clock import DAY, format_clock, minutes_from
from sim.model.commuters import REST_OF_TRIP

ScenarioSource: TypeAlias = Scenario | str | PathLike[str] | Mapping[str, Any]

SHAPES = {shape.shape: shape for shape in (LinearCost, PowerCost, TableCost)}
# The lists that are written with one row to a line.
_INLINE = (
    "bands",
    "points",
    "preferred_profile",
    "trip",
    "observed",
    "observed_speeds",
    "observed_counts",
)


def load_scenario(source: ScenarioSource) -> Scenario:
    """Read a scenario.

    Parameters
    ----------
    source : str, path, dict or Scenario
        A TOML file, a bundled example's name, or a dict with the file's keys and units. In a dict,
        `ramp` may be a DataFrame.

    Returns
    -------
    Scenario

    Raises
    ------
    InputError
        Naming the file, the key, the value and the remedy.
    """
    if isinstance(source, Scenario):
        return source
    scenario = load_quietly(source)
    jam_keys.point_to_work_zones([scenario])
    return scenario


def load_quietly(source: str | PathLike[str] | Mapping[str, Any]) -> Scenario:
    """`load_scenario` with no advice on the choice of keys, for what qrpsim has written itself."""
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


def states(source: ScenarioSource, key: str) -> bool:
    """Whether a scenario that loads gives `key` itself, and does not leave it to the default."""
    if isinstance(source, Scenario | Mapping):
        return isinstance(source, Scenario) or key in source
    return key in _read(Path(source) if _is_file(Path(source)) else EXAMPLES[str(source)])


def to_document(scenario: Scenario) -> dict[str, Any]:
    """The scenario in the file's keys and units, with the defaults filled in."""
    require(
        type(scenario.cost) in SHAPES.values(),
        f"a scenario file has no way to say what a {type(scenario.cost).__name__} is, so this "
        "scenario cannot be saved, varied or reported; give its cost as a TableCost",
    )

    def clock(minutes: float) -> str:
        time = format_clock(scenario.preferred_arrival + minutes, seconds=True)
        return time.removesuffix(":00")

    road = road_keys.road_document(scenario)
    shares = road.pop("share", None)
    document: dict[str, Any] = {"name": scenario.name, preferred_key(scenario.evening): clock(0)}
    document |= _given(
        value_of_time=scenario.value_of_time,
        value_of_time_spread=float(scenario.value_of_time_spread),
        currency=scenario.currency,
        logit_scale_min=float(scenario.logit_scale),
        **_profile_keys(scenario.profile, clock),
    )
    if scenario.capacity_factor != 1:
        document["capacity_factor"] = float(scenario.capacity_factor)
    if scenario.growth != 1:
        document["growth"] = float(scenario.growth)
    document |= _given(
        elasticity=float(scenario.elasticity),
        trip=road_keys.trip_rows(scenario),
        observed=[_observed_row(row, clock) for row in scenario.observed],
        **jam_keys.keys_of(scenario, clock),
    )
    if scenario.elasticity or scenario.rest_of_trip != REST_OF_TRIP:
        document["rest_of_trip_min"] = float(scenario.rest_of_trip)
    document["schedule_cost"] = _cost_table(scenario.cost)
    document["group"] = _group_tables(scenario, shares, clock)
    document |= road
    document |= _given(
        parallel_road=[
            facility_keys.parallel_road_table(road, scenario) for road in scenario.parallel_roads
        ],
        managed_lanes=[
            facility_keys.managed_lanes_table(lanes, scenario) for lanes in scenario.managed_lanes
        ],
        tariff=[tariff_to_table(tariff) for tariff in scenario.tariffs],
    )
    record = scenario.fit_record
    original = to_document(record.original) if record.original else None
    return document | _given(fit=fit_keys.table_of(record, document, original))


def _profile_keys(profile: Profile | None, clock: Callable[[float], str]) -> dict[str, object]:
    """A normal profile is written as its spread, and any other point by point."""
    if not profile:
        return {}
    if profile.spread:
        return {"preferred_spread_min": float(profile.spread)}
    points = zip(profile.times, profile.weights, strict=True)
    rows = [{"time": clock(time), "weight": float(weight)} for time, weight in points]
    return {"preferred_profile": rows}


def _cost_table(cost: ScheduleCost) -> dict[str, object]:
    table: dict[str, object] = {"shape": cost.shape}
    for key, value in dataclasses.asdict(cost).items():
        table[key] = list(value) if isinstance(value, tuple) else value
    return table


def _group_tables(
    scenario: Scenario, shares: list[float] | None, clock: Callable[[float], str]
) -> list[dict[str, object]]:
    tables = []
    for index, group in enumerate(scenario.groups):
        table: dict[str, object] = {"name": group.name}
        table |= _given(early=group.early, late=group.late) or {"beta": float(group.beta)}
        if group.preferred:
            table[preferred_key(scenario.evening)] = clock(group.preferred)
        table |= _given(value_of_time=group.value_of_time)
        if group.value_of_time_spread is not None:
            table["value_of_time_spread"] = float(group.value_of_time_spread)
        if group.occupancy != 1:
            table["occupancy"] = float(group.occupancy)
        if shares:
            table["share"] = shares[index]
        tables.append(table)
    return tables


def _observed_row(row: Observation, clock: Callable[[float], str]) -> dict[str, object]:
    when = (
        {"from": clock(row.start), "to": clock(row.end)}
        if row.end > row.start
        else {"time": clock(row.start)}
    )
    return {**when, "worst_delay_min" if row.is_worst else "minutes": float(row.minutes)}


def _observations(file: schema.ScenarioFile, origin: float) -> Iterator[Observation]:
    """Yield the travel times of `observed`. Each is for one moment, or for a period."""
    for number, row in enumerate(file.observed, 1):
        start, end = (row.start, row.to) if row.time is None else (row.time, row.time)
        minutes = row.worst_delay_min if row.minutes is None else row.minutes
        is_worst = row.minutes is None
        most_keys = 3 if row.time is None else 2  # from and to, or a time; and one kind of minutes
        if start is None or end is None or minutes is None or len(row.model_fields_set) > most_keys:
            raise InputError(f"observed.{number} needs a time, or from and to; and its minutes")
        require(
            not is_worst or len(file.observed) == 1,
            "observed has a worst_delay_min among others; keep it alone",
        )
        first = minutes_from(origin, round(start))
        yield Observation(first, first + round(end - start) / 60 % DAY, minutes, is_worst)


def preferred_key(evening: bool) -> str:
    return "preferred_departure" if evening else "preferred_arrival"


def _given(**values: object) -> dict[str, object]:
    """Return those of the values that are worth writing: not None, 0 or empty."""
    return {key: value for key, value in values.items() if value}


def to_toml(scenario: Scenario) -> str:
    """Return the text of a scenario's file: the plain keys first, and then the tables."""
    document = to_document(scenario)
    fit = [tomli_w.dumps({"fit": document.pop("fit")})] if "fit" in document else []
    single_keys = [key for key in ("schedule_cost", "responsive_meter") if key in document]
    single_tables = tomli_w.dumps({key: document.pop(key) for key in single_keys})
    # Written one by one, the tables come out as [[ramp]] whatever their length.
    tables = [
        f"[[{kind}]]\n{_with_inline_rows(table)}"
        for kind in ("group", "ramp", "capacity_band", "parallel_road", "managed_lanes", "tariff")
        for table in document.pop(kind, [])
    ]
    return "\n".join([_with_inline_rows(document), single_tables, *tables, *fit])


def _with_inline_rows(table: dict[str, Any]) -> str:
    """Lists such as a tariff's bands come last, one row to a line."""
    lists = {key: table.pop(key) for key in _INLINE if key in table}
    text = tomli_w.dumps(table)
    for key, rows in lists.items():
        lines = [f"    {{ {', '.join(tomli_w.dumps(row).splitlines())} }},\n" for row in rows]
        text += f"{key} = [\n{''.join(lines)}]\n"
    return text


def _is_file(path: Path) -> bool:
    try:
        return path.exists() and not path.is_dir()
    except OSError:
        return False


def _read(path: Path) -> dict[str, Any]:
    """Return the document in a file, with a remedy for one who gave a spreadsheet or a CSV file."""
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
        has_table_suffix = any(suffix.lower() in (".csv", ".tsv") for suffix in path.suffixes)
        require(not (has_cells or has_table_suffix), as_table)
        raise


def _parse(text: str) -> dict[str, Any]:
    # TOML 1.1 allows a time without seconds, such as 08:30, but tomllib does not yet. So such times
    # are put in quotes first.
    text = re.sub(
        r"(?m)^([ \t]*preferred_(?:arrival|departure) *= *)(\d\d?:\d\d)(?=[ \t]*(#|$))",
        r'\1"\2"',
        text,
    )
    text = re.sub(
        r"(?m)((?:^|[{,])[ \t]*(?:from|to|time) *= *)(\d\d?:\d\d)(?=[ \t]*([,}#]|$))",
        r'\1"\2"',
        text,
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
    """Make a Scenario of a document. Files that it names are looked for beside its `path`."""
    as_frame = document["ramp"] if hasattr(document.get("ramp"), "columns") else None
    file = schema.validate(document if as_frame is None else {**document, "ramp": []})
    evening = file.preferred_departure is not None
    seconds = _preferred(file, evening)
    origin = 9 * 60 if seconds is None else seconds / 60
    groups = _groups(file, evening, origin)
    folder = path.parent if path else Path()
    group_names = [group.name for group in groups]
    ramp_tables = _ramp_tables(file, as_frame, folder, group_names)
    written = road_keys.as_written(file, ramp_tables, len(groups))
    order = road_keys.road_order(ramp_tables) if file.parallel_road else []
    trips = _trips(file, written, folder, group_names)
    files = [file.ramps_file, file.trips_file, *(table.file for table in file.tariff)]
    sources = [path] if path else []
    sources += [folder / table.path for table in files if table]
    ramp_names = [row["name"] for row in written["ramp"]]
    with located("fit.replaced"):
        as_fitted = fit_keys.undone(document, file.fit)
        original = _build(as_fitted, path) if as_fitted else None
    scenario = Scenario(
        name=file.name or (path.stem if path else "Scenario"),
        ramps=road_keys.ramps_of(written, len(groups)),
        groups=tuple(groups),
        cost=_cost(file.schedule_cost) if file.schedule_cost else _cost_of_groups(groups),
        preferred_arrival=origin,
        sources=tuple(source.absolute() for source in sources),
        value_of_time=file.value_of_time,
        currency=file.currency,
        evening=evening,
        logit_scale=file.logit_scale_min,
        profile=_profile(file, origin),
        trips=tuple(trips),
        capacity_factor=file.capacity_factor,
        elasticity=file.elasticity,
        rest_of_trip=file.rest_of_trip_min,
        observed=tuple(_observations(file, origin)),
        written=written if road_keys.is_in_other_terms(written) else {},
        fit_record=fit_keys.record_of(file.fit, ramp_names, original),
        parallel_roads=facility_keys.parallel_roads_of(file, order, group_names),
        managed_lanes=facility_keys.managed_lanes_of(file, group_names),
        value_of_time_spread=file.value_of_time_spread,
        **jam_keys.fields_of(file, ramp_names, origin),
    )
    if trips:
        road_keys.check_counts(scenario, written)
        ramps = scenario.with_demand(scenario.demand).ramps
        scenario = dataclasses.replace(scenario, ramps=ramps)
    if file.growth != 1:  # only now, since the file's counts are those of today
        scenario = dataclasses.replace(scenario, growth=file.growth)
    tariffs = []
    for number, table in enumerate(file.tariff, 1):
        with located(f"tariff.{number}"):
            tariffs.append(tariff_from_table(table, scenario, folder))
    return dataclasses.replace(scenario, tariffs=tuple(tariffs)) if tariffs else scenario


def _groups(file: schema.ScenarioFile, evening: bool, origin: float) -> list[Group]:
    """Return the file's groups. A file that lists none has one, with a beta of 1."""
    groups = []
    for number, table in enumerate(file.group or [schema.GroupTable(beta=1)], 1):
        with located(f"group.{number}"):
            seconds = _preferred(table, evening)
            has_slopes = table.early or table.late
            require(table.beta or has_slopes, "beta is missing; give it, or both early and late")
            require(not (table.beta and has_slopes), "give beta, or early and late, and not both")
            group = Group(
                name=table.name or f"Group {number}",
                beta=table.beta or 1.0,
                preferred=0.0 if seconds is None else minutes_from(origin, seconds),
                value_of_time=table.value_of_time,
                early=table.early,
                late=table.late,
                value_of_time_spread=table.value_of_time_spread,
                occupancy=table.occupancy,
            )
            groups.append(group)
    return groups


def _preferred(table: schema.ScenarioFile | schema.GroupTable, evening: bool) -> int | None:
    """Return the preferred time of the file or of a group, in seconds after midnight, if given."""
    require(
        getattr(table, preferred_key(not evening)) is None,
        f"has a {preferred_key(not evening)}, and the scenario goes by {preferred_key(evening)}; "
        "use the one for a morning, or the other for an evening",
    )
    return table.preferred_departure if evening else table.preferred_arrival


def _ramp_tables(
    file: schema.ScenarioFile, frame: Any, folder: Path, groups: list[str]
) -> list[schema.RampTable]:
    """Return the ramps, from the [[ramp]] tables, the ramps_file, or a DataFrame `frame`."""
    if file.ramps_file is None and frame is None:
        require(file.ramp, f"ramp is missing; {schema.REMEDIES['ramp']}")
        require(not file.columns, "columns names the headings of a ramps_file, and there is none")
        return file.ramp
    require(
        file.ramps_file is None or (frame is None and not file.ramp),
        "has both ramps_file and [[ramp]] tables; keep one of the two",
    )
    # pandas is slow to load, and most scenarios do without it.
    from experiments.files.readers.ramps_file import read_ramps

    if file.ramps_file is None:
        source = frame
        headings = {key: str(heading) for key, heading in file.columns.items()}
        location = "ramp"
    else:
        source = file.ramps_file.under("ramps_file", folder, file.columns)
        headings = {}
        location = f"ramps_file {source}"
    has_shares = any(group.share is not None for group in file.group)
    has_trips = bool(file.trip or file.trips_file)
    with located(location):
        rows = read_ramps(source, groups, headings, has_shares, has_trips)
    return [schema.RampTable(**row) for row in rows]


def _trips(
    file: schema.ScenarioFile, written: Mapping[str, Any], folder: Path, groups: list[str]
) -> list[Trip]:
    if file.trips_file is None:
        return road_keys.trips_of(file.trip, written, groups)
    require(not file.trip, "has both trips_file and trip; keep one of the two")
    from experiments.files.readers.trips_file import read_trips

    names = [row["name"] for row in written["ramp"]]
    source = file.trips_file.under("trips_file", folder)
    with located(f"trips_file {source}"):
        return read_trips(source, names, groups, written.get("share"))


def _profile(file: schema.ScenarioFile, origin: float) -> Profile | None:
    if file.preferred_profile is None:
        return Profile.normal(file.preferred_spread_min) if file.preferred_spread_min else None
    require(
        not file.preferred_spread_min,
        "has both preferred_spread_min and preferred_profile; keep one of the two",
    )
    times = [minutes_from(origin, round(point.time)) for point in file.preferred_profile]
    # Twelve hours before and twelve hours after are one clock time. At the end it is the latter.
    for index in reversed(range(1, len(times))):
        if times[index] != -DAY / 2:
            break
        times[index] = DAY / 2
    with located("preferred_profile"):
        _require_rising(times, [point.time / 60 for point in file.preferred_profile], origin)
        return Profile(tuple(times), tuple(point.weight for point in file.preferred_profile))


def _require_rising(times: list[float], typed: list[float], origin: float) -> None:
    """Refuse a profile whose `times`, which count from the origin, ever go backward.

    `typed` are the same times as the file has them, in minutes after midnight. If those do rise,
    then some point is over 12 hours from the origin, and has wrapped round to the other side.
    """
    falls = np.flatnonzero(np.diff(times) < 0)
    if not falls.size:
        return
    index = int(falls[0]) + 1
    require(
        typed == sorted(typed),
        f"point {index + 1}, {format_clock(typed[index])}, is before the one above it; list them "
        "in rising order",
    )
    furthest = max(typed, key=lambda time: abs(time - origin))
    raise InputError(
        f"point {typed.index(furthest) + 1}, {format_clock(furthest)}, is over 12 hours from the "
        f"preferred time, {format_clock(origin)}; move that to the profile's middle, "
        f'"{format_clock((typed[0] + typed[-1]) / 2)}", and any group\'s own time as far'
    )


def _cost_of_groups(groups: list[Group]) -> LinearCost:
    """Where every group has its own slopes, the scenario's cost only says that they are linear."""
    require(
        all(group.early for group in groups),
        f"schedule_cost is missing; {schema.REMEDIES['schedule_cost']}",
    )
    return LinearCost(groups[0].early or 0, groups[0].late or 0)


def _cost(table: schema.CostTable) -> ScheduleCost:
    """Return the schedule cost of a table, which must have just the keys that its shape takes."""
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
        require(key in given, f"schedule_cost.{key} is missing; {schema.REMEDIES[key]}")
    try:
        return SHAPES[name](**given)
    except InputError as error:
        raise InputError(f"schedule_cost.{error}") from None
