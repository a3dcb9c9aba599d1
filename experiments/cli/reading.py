"""The flags that change how a command reads its input: --set, --where and --column."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any

from typer import Option

import experiments

_TABLES = ("tolls", "schedule", "times", "speeds", "counts", "stations")
_FLAGS = {
    "changes": Option("--set", metavar="KEY=VALUE", help="Change the scenario first. Repeats."),
    "where": Option(
        "--where",
        metavar="COLUMN=VALUE",
        help="Keep only these rows of a table. A,B keeps those with either value. Repeats.",
    ),
    "columns": Option(
        "--column", metavar="KEY=HEADING", help="What a heading means, or ignore=HEADING. Repeats."
    ),
}


def reads(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command --set, and if it reads any tables, --where and --column.

    The flags are applied before the command runs, so it gets the changed scenario and the filtered
    tables in place of its arguments. If it has a parameter `today`, that is no flag: it gets the
    scenario as it was before --set.
    """
    own = signature(command).parameters
    tables = [name for name in _TABLES if name in own]

    @wraps(command)
    def run(
        changes: list[str] | None, where: Any = None, columns: Any = None, **given: Any
    ) -> None:
        if changes:
            from experiments.files.scenario.changes import changed, parse_changes
            from experiments.files.scenario.jam_keys import point_to_work_zones
            from sim.errors import located, notice

            today = experiments.load_scenario(given["scenario"] or "three-ramps")
            with located("--set"):
                values = parse_changes(";".join(changes))
                given["scenario"] = changed(today, values)
                is_scaled = any(key.startswith("demand_scale") for key in values)
                if is_scaled and given["scenario"].elasticity:
                    notice(
                        "demand_scale changes today's traffic, so the elasticity holds none of it "
                        "back; for future traffic, set growth in its place"
                    )
            point_to_work_zones([given["scenario"]], today)
            if "today" in own:
                given["today"] = today
        if where or columns:
            from experiments.files.sheets.source import with_flags

            given |= with_flags({name: given[name] for name in tables}, where or [], columns or [])
        command(**given)

    # Typer finds a command's flags in its signature, so the wrapper is given one that lists them.
    flags = [
        Parameter(
            name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[list[str] | None, flag]
        )
        for name, flag in _FLAGS.items()
        if tables or name == "changes"
    ]
    shown = [*(parameter for name, parameter in own.items() if name != "today"), *flags]
    vars(run)["__signature__"] = signature(command).replace(parameters=shown)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in shown}
    return run
