"""One HTML page about a comparison. It loads nothing from outside, so it can be mailed."""

import base64
import hashlib
from collections.abc import Iterator
from importlib.resources import files
from os import PathLike
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from analytics.fit.evidence import todays_solution
from analytics.problem.policy import Policy
from experiments import figures
from experiments.figures.picture import rendered
from experiments.files.output.folder import output_folder
from experiments.files.output.record import Run
from experiments.files.scenario.scenario_file import to_toml
from experiments.report.frames import frames
from experiments.results.comparison import Comparison
from experiments.results.single import simulated
from experiments.text import cases, findings, fits, labels, tables
from experiments.text.terms import choice_terms, terms
from sim.errors import require
from sim.model.timetable import charged_tolls

PAGE = "report.html"


def write_report(
    comparison: Comparison, folder: str | PathLike[str], *, force: bool = False
) -> Path:
    """Write one page about a comparison, as report.html.

    Parameters
    ----------
    comparison : Comparison
        The result of `compare`, with its replays.
    folder : str or path
        Where to write it.
    force : bool, default False
        Whether to replace a report.html that qrpsim did not write, or that was edited.

    Returns
    -------
    Path
        That of the page.
    """
    require(isinstance(comparison, Comparison), "write_report needs the result of compare")
    require(
        all(map(simulated, comparison.solved.values())),
        "the report plays the replays, so write_report needs a comparison without replay=False",
    )
    run = Run.of("report", comparison.scenario)
    with output_folder(folder, run, comparison.inputs, [PAGE], force) as stage:
        stage.write([(PAGE, page(comparison))])
    return Path(folder, PAGE)


def page(comparison: Comparison) -> str:
    environment = Environment(
        loader=PackageLoader(__name__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    script = files(__name__).joinpath("player.js").read_text(encoding="utf-8")
    return environment.get_template("page.html").render(
        comparison=comparison,
        scenario=comparison.scenario,
        frames=frames(comparison),
        timetables=list(_timetables(comparison)),
        toml=to_toml(comparison.scenario),
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        picture=lambda plot, dpi=110, **look: _base64(
            rendered(plot(comparison, **look), "png", dpi)
        ),
        figures=figures,
        cases=cases,
        findings=findings,
        fits=fits,
        labels=labels,
        tables=tables,
        terms=terms(comparison.scenario),
        choice=choice_terms(comparison.scenario),
        has_speeds=all(
            road.jam_density for road in (comparison.scenario, *comparison.roads.values())
        ),
        todays_solution=todays_solution,
        zip=zip,
    )


def _timetables(comparison: Comparison) -> Iterator[tuple[str, bool, tables.TextTable]]:
    """Each toll's title, whether its table has only samples of it, and the table."""
    scenario, results = comparison.scenario, comparison.results
    policies = (Policy.of(label, scenario) for label in (*results, *comparison.errors))
    names = (name for policy in policies for name in policy.tariffs)
    for tariff in map(scenario.tariff, dict.fromkeys(names)):
        title = labels.policy_in_words(scenario, f"tariff:{tariff.name}")
        if tariff.bands:
            yield title, False, tables.timetable(scenario, tariff)
        elif tolls := charged_tolls([tariff], scenario):
            yield title, True, tables.toll_samples(scenario, tolls)
    for label, result in results.items():
        if result.solution.policy.has_tolls and result.converged and result.controls.tolls:
            title = labels.policy_in_words(scenario, label)
            yield title, True, tables.toll_samples(scenario, result.controls.tolls)


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
