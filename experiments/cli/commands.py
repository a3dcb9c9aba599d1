"""The commands. Each imports what it needs as it runs, so that --help answers at once.

A command's docstring is its --help text. Most commands load their inputs, check that --out can be
written, call the library function of the same name, save its result, and print it. The decorator
`reads` adds --set, --where and --column, and fills in any parameter `today`.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import experiments
from analytics.problem.defaults import GAP, STEPS, TIME_LIMIT
from experiments.cli import options
from experiments.cli.reading import reads
from experiments.examples import EXAMPLES

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"qrpsim {experiments.__version__}")
        raise typer.Exit


@app.callback()
def qrpsim(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Predict the commute on a freeway corridor, and check it agent by agent."""


@app.command()
@reads
def verify(
    scenario: options.Scenario,
    policy: options.Policy = "none",
    tolls: options.Tolls = None,
    transition: options.Transition = None,
    method: options.Method = "auto",
    gap: options.Gap = GAP,
    time_limit: options.TimeLimit = TIME_LIMIT,
    agents: options.Agents = None,
    engine: options.Engine = "simpy",
    out: options.Out = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Solve, replay agent by agent, and compare."""
    from experiments.cli.printing import destination, finish
    from experiments.runs.inputs import scenario_and_policy

    loaded, joined = scenario_and_policy(scenario, policy, tolls, transition)
    with destination(out, loaded, force) as save:
        result = experiments.verify(
            loaded, str(joined), method=method, gap=gap, time_limit=time_limit, agents=agents,
            engine=engine, progress=True,
        )  # fmt: skip
        save(result)
    finish(result, out, json, passed=result.passed)


@app.command()
@reads
def solve(
    scenario: options.Scenario,
    policy: options.Policy = "none",
    tolls: options.Tolls = None,
    transition: options.Transition = None,
    method: options.Method = "auto",
    gap: options.Gap = GAP,
    time_limit: options.TimeLimit = TIME_LIMIT,
    agents: options.Agents = None,
    out: options.Out = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Give the prediction alone."""
    from analytics.agents import agent_counts
    from experiments.cli.printing import destination, finish
    from experiments.runs.inputs import scenario_and_policy

    loaded, joined = scenario_and_policy(scenario, policy, tolls, transition)
    if out:
        agent_counts(loaded, agents)
    with destination(out, loaded, force) as save:
        result = experiments.solve(
            loaded, str(joined), method=method, gap=gap, time_limit=time_limit, agents=agents,
            progress=True,
        )  # fmt: skip
        save(result)
    finish(result, out, json, passed=result.converged)


@app.command()
@reads
def compare(
    scenario: options.Scenario,
    policies: options.Policies = None,
    tolls: options.SeveralTolls = None,
    transition: options.Transition = None,
    variants: options.Variants = None,
    ranges: options.Ranges = False,
    first_day: options.FirstDay = False,
    days_a_year: options.DaysAYear = None,
    method: options.Method = "auto",
    gap: options.Gap = GAP,
    time_limit: options.TimeLimit = TIME_LIMIT,
    agents: options.Agents = None,
    engine: options.Engine = "simpy",
    no_replay: options.NoReplay = False,
    out: options.Out = None,
    force: options.Force = False,
    json: options.Json = False,
    verbose: Annotated[
        bool,
        Option("--verbose", help="Print every finding, table and note, and not just a screenful."),
    ] = False,
    today: Any = None,
) -> None:
    """Verify several policies, and set them side by side.

    By default: no policy, the full policies that exist on this road, each of them at the tightest
    bottleneck alone, and the scenario's tariffs.
    """
    from analytics.problem.options import Options
    from experiments.cli.printing import destination, finish
    from experiments.runs.compare import Question
    from experiments.runs.saving import comparison_files
    from experiments.runs.settings import Settings

    settings = Settings(
        Options(method, gap, time_limit), agents, engine, progress=True, replay=not no_replay
    )
    question = Question.of(
        scenario, policies, tolls, transition, variants, ranges, first_day, days_a_year, today
    )
    files = comparison_files(question.jobs)
    with destination(out, question.scenario, force, question.inputs, files) as save:
        result = question.answer(settings)
        save(result)
    finish(result, out, json, passed=result.passed, verbose=verbose)


@app.command()
@reads
def design(
    scenario: options.Scenario,
    steps: Annotated[
        int, Option("--steps", metavar="N", help="The most levels in a ramp's timetable.")
    ] = STEPS,
    ramps: Annotated[
        str | None, Option("--ramps", metavar="2,3", help="Charge only these, by number or name.")
    ] = None,
    common: Annotated[bool, Option("--common", help="One timetable for all those ramps.")] = False,
    shortest_band: Annotated[
        float | None,
        Option(
            "--shortest-band",
            metavar="MIN",
            help="Of any band or gap. Default: 15 with logit, else 1.",
        ),
    ] = None,
    gap: options.Gap = GAP,
    time_limit: options.SearchLimit = TIME_LIMIT,
    agents: options.Agents = None,
    engine: options.Engine = "simpy",
    out: options.Out = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Find a ramp tariff with a few levels that saves the most, and verify it."""
    from experiments.cli.printing import destination, finish
    from experiments.runs.saving import DESIGN_FILES

    loaded = experiments.load_scenario(scenario)
    with destination(out, loaded, force, names=DESIGN_FILES) as save:
        result = experiments.design(
            loaded, steps, ramps, common, gap=gap, time_limit=time_limit, agents=agents,
            engine=engine, shortest_band=shortest_band, progress=True,
        )  # fmt: skip
        save(result)
    finish(result, out, json, passed=result.passed)


@app.command()
@reads
def fit(
    scenario: options.Scenario,
    times: Annotated[
        Path | None, Argument(metavar="[TIMES]", help="A table of minutes from end to end.")
    ] = None,
    speeds: Annotated[
        Path | None, Option("--speeds", metavar="FILE", help="Or speeds by detector and time.")
    ] = None,
    counts: Annotated[
        Path | None,
        Option("--counts", metavar="FILE", help="Counts by detector and time, with either."),
    ] = None,
    delay: Annotated[
        float | None, Option("--delay", metavar="MIN", help="Or the worst delay over free flow.")
    ] = None,
    at: Annotated[
        str | None, Option("--at", metavar="TIME", help="When those who meet that delay enter.")
    ] = None,
    stations: options.Stations = None,
    end_post: options.EndPost = None,
    posts: options.Posts = None,
    days: options.Days = None,
    hours: options.Hours = None,
    speed_unit: options.SpeedUnit = None,
    count_unit: options.CountUnit = None,
    dry_run: options.DryRun = False,
    time_limit: options.SearchLimit = TIME_LIMIT,
    agents: options.Agents = None,
    engine: options.Engine = "vector",
    out: options.Out = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Fit the preferred times and the capacities to the road as it is."""
    from experiments.cli.printing import destination, finish
    from experiments.runs.observing import Evidence
    from experiments.runs.saving import FIT_FILES

    loaded = experiments.load_scenario(scenario)
    evidence = Evidence(
        times, speeds, counts, delay, at, stations, end_post, posts, days, hours, speed_unit,
        count_unit,
    )  # fmt: skip
    if dry_run:
        from experiments.cli.preview import preview

        preview(loaded, evidence, out, force, json)
        return
    with destination(out, loaded, force, evidence.files, FIT_FILES) as save:
        result = experiments.fit(
            loaded, **evidence._asdict(), time_limit=time_limit, agents=agents, engine=engine,
            progress=True,
        )  # fmt: skip
        save(result)
    finish(result, out, json, passed=result.passed)


@app.command()
@reads
def replay(
    scenario: options.Scenario,
    schedule: Annotated[
        Path, Argument(metavar="SCHEDULE", help="A CSV, TSV or xlsx table of departures.")
    ],
    policy: options.Policy = "none",
    tolls: Annotated[
        Path | None,
        Option("--tolls", metavar="FILE", help="A table of tolls, in place of the policy's."),
    ] = None,
    transition: Annotated[
        float | None,
        Option("--transition", metavar="MIN", help="Spread their steps. Default: they are sudden."),
    ] = None,
    method: options.Method = "auto",
    gap: options.Gap = GAP,
    time_limit: options.TimeLimit = TIME_LIMIT,
    engine: options.Engine = "simpy",
    out: options.Out = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Simulate your own departures, and see how far they are from equilibrium."""
    from experiments.cli.printing import destination, finish

    loaded = experiments.load_scenario(scenario)
    tables = [schedule, tolls] if tolls else [schedule]
    with destination(out, loaded, force, tables) as save:
        result = experiments.replay(
            loaded, schedule, policy, tolls=tolls, transition=transition, method=method, gap=gap,
            time_limit=time_limit, engine=engine, progress=True,
        )  # fmt: skip
        save(result)
    finish(result, out, json, passed=True)


@app.command()
@reads
def sweep(
    scenario: options.Scenario,
    vary: Annotated[
        list[str],
        Option(
            "--vary",
            metavar="KEY=RANGE",
            help="Such as schedule_cost.late=0.2:3:15 or demand_scale=1,2. Repeats.",
        ),
    ],
    policies: options.Policies = None,
    tolls: options.SeveralTolls = None,
    transition: options.Transition = None,
    method: options.Method = "auto",
    gap: options.Gap = GAP,
    time_limit: options.TimeLimit = TIME_LIMIT,
    agents: options.Agents = None,
    engine: options.Engine = "vector",
    no_replay: options.NoReplay = False,
    jobs: Annotated[
        int | None, Option("--jobs", metavar="N", help="Processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    out: options.Folder = Path("sweep"),
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Repeat over ranges of parameters. The same command resumes a stopped sweep."""
    from experiments.cli.printing import finish_sweep
    from experiments.sweeps.plan import split_ranges

    try:
        table = experiments.sweep(
            scenario, split_ranges(vary), policies or "none", tolls=tolls, method=method, gap=gap,
            time_limit=time_limit, agents=agents, engine=engine, replay=not no_replay, jobs=jobs,
            scheduler=scheduler, transition=transition, out=out, force=force, progress=True,
        )  # fmt: skip
    except KeyboardInterrupt:
        print("qrpsim: stopped; the same command resumes from the saved rows", file=sys.stderr)
        raise typer.Exit(130) from None
    finish_sweep(table, out, json)


@app.command()
@reads
def report(
    scenario: options.Scenario,
    policies: options.Policies = None,
    tolls: options.SeveralTolls = None,
    transition: options.Transition = None,
    variants: options.Variants = None,
    ranges: options.Ranges = False,
    first_day: options.FirstDay = False,
    days_a_year: options.DaysAYear = None,
    design: Annotated[
        bool, Option("--design", help="Add the tariff that `design` finds to the policies.")
    ] = False,
    method: options.Method = "auto",
    gap: options.Gap = GAP,
    time_limit: options.TimeLimit = TIME_LIMIT,
    agents: options.Agents = None,
    engine: options.Engine = "simpy",
    out: options.Folder = Path("report"),
    force: options.Force = False,
    today: Any = None,
) -> None:
    """Write report.html: one page with the findings, and a peak that one can watch."""
    from analytics.problem.options import Options
    from experiments.cli.printing import finish_files
    from experiments.files.output.folder import output_folder
    from experiments.files.output.record import Run
    from experiments.report import PAGE, page
    from experiments.runs.compare import Question
    from experiments.runs.design import run_design
    from experiments.runs.settings import Settings

    settings = Settings(Options(method, gap, time_limit), agents, engine, progress=True)
    question = Question.of(
        scenario, policies, tolls, transition, variants, ranges, first_day, days_a_year, today
    )
    run = Run.of("report", question.scenario)
    inputs = [*question.scenario.sources, *question.inputs]
    with output_folder(out, run, inputs, [PAGE], force) as stage:
        if design:
            best = run_design(question.scenario, settings)
            question = replace(
                question, scenario=best.scenario, policies=(*question.policies, best.policy)
            )
        result = question.answer(settings)
        stage.write([(PAGE, page(result))])
    finish_files(f"Wrote {out / PAGE}", [result])


@app.command()
@reads
def figures(
    scenario: Annotated[
        str | None,
        Argument(metavar="[SCENARIO]", help="Default: the bundled examples that suit each figure."),
    ] = None,
    format: Annotated[str, Option("--format", metavar="F", help="png, svg or pdf.")] = "png",
    width: Annotated[
        float | None, Option("--width", metavar="INCHES", help="Such as 3.4, for one column.")
    ] = None,
    no_title: Annotated[bool, Option("--no-title", help="Leave the titles out.")] = False,
    minutes: Annotated[bool, Option("--minutes", help="In place of clock times.")] = False,
    method: options.Method = "auto",
    gap: options.Gap = GAP,
    time_limit: options.TimeLimit = TIME_LIMIT,
    agents: options.Agents = None,
    engine: options.Engine = "simpy",
    out: options.Folder = Path("figures"),
    force: options.Force = False,
) -> None:
    """Draw the paper's figures, and those that only a simulator can."""
    from analytics.problem.options import Options
    from experiments.cli.printing import finish_files
    from experiments.figures.style import Look
    from experiments.files.output.folder import output_folder
    from experiments.files.output.record import Run
    from experiments.runs.gallery import write_gallery
    from experiments.runs.settings import Settings

    settings = Settings(Options(method, gap, time_limit), agents, engine, progress=True)
    loaded = experiments.load_scenario(scenario or "three-ramps")
    run = Run.of(f"figures as {format}", loaded)
    with output_folder(out, run, loaded.sources, force=force) as stage:
        count, comparisons = write_gallery(
            loaded if scenario else None,
            stage,
            format,
            settings,
            look=Look(width=width, title=not no_title, minutes=minutes),
        )
    finish_files(f"Wrote {count} figures to {out}", comparisons)


@app.command()
def examples(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to print.")] = None,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    if name is None:
        for known, path in EXAMPLES.items():
            about = path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
            print(f"{known:<19}{about}")
    elif name in EXAMPLES:
        print(EXAMPLES[name].read_text(encoding="utf-8"), end="")
    else:
        from sim import InputError
        from sim.errors import quoted, suggestion

        raise InputError(f"there is no example {quoted(name)}; {suggestion(name, EXAMPLES)}")
