"""What a scenario file may hold, and what to say when it holds something else."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from sim import limits
from sim.clock import DAY, parse_clock
from sim.errors import InputError, quoted, suggestion

_RANGE = f"from {limits.SMALLEST:g} to {limits.LARGEST:g}"
REMEDIES = {
    "name": 'give text in quotes, such as "Inner"',
    "preferred_arrival": 'give a clock time, such as "08:30"',
    "ramps_file": 'give a path in quotes, such as "ramps.csv"',
    "schedule_cost": "add a [schedule_cost] table, such as early = 0.5 and late = 2.0",
    "group": "start each group with [[group]], in double brackets",
    "ramp": "start each ramp with [[ramp]], in double brackets, or name a ramps_file",
    "shape": 'give "linear", "power" or "table"',
    "early": "give the cost of a minute early, a finite number above 0",
    "late": "give the cost of a minute late, a finite number above 0",
    "exponent": "give a number from 1 to 10",
    "minutes": "give a list of finite numbers, such as [-30, 0, 10]",
    "cost": "give a list of finite numbers, such as [15, 0, 20]",
    "beta": f"give a number above 0 ({_RANGE}), such as 1.0",
    "capacity_veh_h": f"give vehicles an hour, a number above 0 ({_RANGE})",
    "meter_veh_h": f"give vehicles an hour, a number above 0 ({_RANGE}), or leave it out",
    "minutes_to_destination": f"give minutes, a number from 0 to {limits.MINUTES:g}",
    "demand": f"give vehicles, one number a group, each 0 or more (0, or {_RANGE})",
}


def _seconds(value: object) -> int:
    if (seconds := parse_clock(value)) is None:
        raise ValueError
    return round(seconds) % (60 * DAY)


def _zero_or_size(value: float) -> float:
    if value and not limits.SMALLEST <= value <= limits.LARGEST:
        raise ValueError
    return value


def _listed(value: object) -> object:
    return list(value) if isinstance(value, list | tuple) else [value]


Size = Annotated[float, Field(ge=limits.SMALLEST, le=limits.LARGEST)]
Seconds = Annotated[int, BeforeValidator(_seconds)]
Name = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class CostTable(_Table):
    shape: str = "linear"
    early: float | None = None
    late: float | None = None
    exponent: float | None = None
    minutes: list[float] | None = None
    cost: list[float] | None = None


class GroupTable(_Table):
    name: Name = ""
    beta: Size
    preferred_arrival: Seconds | None = None


class RampTable(_Table):
    name: Name = ""
    capacity_veh_h: Size
    minutes_to_destination: Annotated[float, Field(ge=0, le=limits.MINUTES)]
    demand: Annotated[
        list[Annotated[float, AfterValidator(_zero_or_size)]], BeforeValidator(_listed)
    ]
    meter_veh_h: Size | None = None


class ScenarioFile(_Table):
    name: Name = ""
    preferred_arrival: Seconds = 9 * 3600
    ramps_file: str | None = None
    schedule_cost: CostTable
    group: list[GroupTable] = []
    ramp: list[RampTable] = []


_TABLES: dict[object, type[_Table]] = {
    "schedule_cost": CostTable,
    "group": GroupTable,
    "ramp": RampTable,
}


def validate(document: Mapping[str, Any]) -> ScenarioFile:
    try:
        return ScenarioFile.model_validate(dict(document))
    except ValidationError as error:
        # A misspelt key also leaves one missing, and the spelling is the news.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")

    path = first["loc"]
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in path)
    leaf = next((part for part in reversed(path) if isinstance(part, str)), "")
    if first["type"] == "missing":
        raise InputError(f"{key} is missing; {REMEDIES[leaf]}")
    if first["type"] != "extra_forbidden" and leaf in REMEDIES:
        raise InputError(f"{key} = {quoted(first['input'])}; {REMEDIES[leaf]}")
    if leaf in ScenarioFile.model_fields:
        remedy = "move it to the top of the file, above the first table"
    else:
        remedy = suggestion(
            leaf, (_TABLES[path[0]] if len(path) > 1 else ScenarioFile).model_fields
        )
    raise InputError(f"unknown key {key} = {quoted(first['input'])}; {remedy}")
