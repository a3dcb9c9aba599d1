"""The arguments and flags that commands share, each as an annotation that Typer reads."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

_POLICY = (
    "none, or terms joined by +. A term is bottleneck-toll, ramp-meter, responsive-meter or "
    "ramp-toll, alone or with ramps' numbers or names as in ramp-toll:2,3; or tariff:NAME, for "
    "one of the scenario's tariffs."
)


def count(text: str) -> int:
    """A whole number, which may be written as 1e6."""
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise BadParameter(f"{text!r}; give a whole number, such as 100000 or 1e5")


Scenario = Annotated[
    str, Argument(metavar="SCENARIO", help="A scenario file, or the name of a bundled example.")
]
Policy = Annotated[str, Option("--policy", metavar="P", help=_POLICY)]
Policies = Annotated[list[str] | None, Option("--policy", metavar="P", help=f"{_POLICY} Repeats.")]
Tolls = Annotated[
    Path | None, Option("--tolls", metavar="FILE", help="A table of tolls, to join the policy.")
]
SeveralTolls = Annotated[
    list[Path] | None,
    Option("--tolls", metavar="FILE", help="A table of tolls, as one more policy. Repeats."),
]
Transition = Annotated[
    float | None,
    Option(
        "--transition", metavar="MIN", help="Spread each step of --tolls over this. Default: 1."
    ),
]
Variants = Annotated[
    list[str] | None,
    Option(
        "--variant",
        metavar="V",
        help='Another road: changes such as "ramp.King St.lanes=4", or a scenario file. Repeats.',
    ),
]
Ranges = Annotated[
    bool,
    Option("--range", help="Fit again at other scales and slopes, and give each saving's range."),
]
FirstDay = Annotated[
    bool, Option("--first-day", help="Also replay today's departures: a first day, or an incident.")
]
DaysAYear = Annotated[
    float | None, Option("--days-a-year", metavar="N", help="Add yearly figures.")
]
Stations = Annotated[
    Path | None, Option("--stations", metavar="FILE", help="Each station's id and its place.")
]
EndPost = Annotated[
    float | None,
    Option("--end-post", metavar="POST", help="The milepost or km post at the road's end."),
]
Posts = Annotated[
    str | None,
    Option("--posts", metavar="rise|fall", help="Which way the places run, if that is in doubt."),
]
Days = Annotated[
    str | None,
    Option(
        "--days",
        metavar="DAYS",
        help="Such as tue-thu, 2025-09-08..2025-09-12, or all. Default: mon-fri.",
    ),
]
Hours = Annotated[
    str | None, Option("--hours", metavar="FROM-TO", help="The hours to fit, such as 05:00-11:00.")
]
SpeedUnit = Annotated[
    str | None, Option("--speed-unit", metavar="km/h|mph", help="The unit of the speeds.")
]
CountUnit = Annotated[
    str | None, Option("--count-unit", metavar="vehicles|veh/h", help="The unit of the counts.")
]
DryRun = Annotated[
    bool,
    Option(
        "--dry-run",
        help="Show what the tables were understood to say, and stop. With --out, draw it.",
    ),
]
NoReplay = Annotated[bool, Option("--no-replay", help="Solve only.")]
Method = Annotated[
    str,
    Option(
        "--method",
        metavar="M",
        help="auto, closed-form or numerical. A scenario with a logit scale is solved by logit.",
    ),
]
Gap = Annotated[
    float,
    Option("--gap", metavar="G", help="The relative gap that the numerical method must reach."),
]
TimeLimit = Annotated[
    float, Option("--time-limit", metavar="S", help="Seconds for each solution or fit.")
]
SearchLimit = Annotated[
    float, Option("--time-limit", metavar="S", help="Seconds of search; then the best so far.")
]
Agents = Annotated[
    int | None,
    Option(
        "--agents", metavar="N", parser=count, help="About N agents in all. Default: one a vehicle."
    ),
]
Engine = Annotated[
    str, Option("--engine", metavar="E", help="simpy or vector. They give the same trips.")
]
Out = Annotated[
    Path | None, Option("--out", metavar="DIR", help="Write the results to this folder.")
]
Folder = Annotated[Path, Option("--out", metavar="DIR", help="The folder to write to.")]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")]
Force = Annotated[
    bool, Option("--force", help="Replace files that qrpsim did not write, or that were edited.")
]
