"""The report: one HTML page about a comparison, for a reader who has a decision to make.

The template `page.html` lays out sentences and tables from `experiments.text`, and pictures from
`experiments.figures`. The *player* on the page animates the replays: `frames` gives its data, and
`player.js` draws them. The page holds all of that and loads nothing, so it can be mailed.
"""

import base64
import hashlib
from collections.abc import Callable, Iterator
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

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
from experiments.text import cases, facilities, findings, fits, labels, tables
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
        The path of the page.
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
    """Return the report's HTML."""

    def picture(plot: Callable[..., Any], dpi: int = 110, **options: object) -> str:
        """Draw one of the comparison's figures, as a PNG to be embedded in the page."""
        return _base64(rendered(plot(comparison, **options), "png", dpi))

    scenario = comparison.scenario
    script = files(__name__).joinpath("player.js").read_text(encoding="utf-8")
    # Speeds along the road are known only where queues have a length.
    has_speeds = all(each.road.has_spillback for each in (scenario, *comparison.roads.values()))
    return _template().render(
        comparison=comparison,
        scenario=scenario,
        frames=frames(comparison),
        timetables=list(_timetables(comparison)),
        toml=to_toml(scenario),
        script=script,
        # The page's security policy lets only the script with this hash run.
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        picture=picture,
        figures=figures,
        cases=cases,
        facilities=facilities,
        findings=findings,
        fits=fits,
        labels=labels,
        tables=tables,
        terms=terms(scenario),
        choice=choice_terms(scenario),
        has_speeds=has_speeds,
        todays_solution=todays_solution,
        zip=zip,
    )


def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__name__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    # The player's data is long, so its JSON has no spaces.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("page.html")


class _Timetable(NamedTuple):
    """A table of tolls. If they change all the time, it `is_sampled` at a few round times."""

    title: str
    is_sampled: bool
    table: tables.TextTable


def _timetables(comparison: Comparison) -> Iterator[_Timetable]:
    """Yield a timetable for each tariff that a policy uses, and then for each policy's ideal tolls.

    A tariff is shown even if its policy has no equilibrium.
    """
    scenario = comparison.scenario
    policies = [Policy.of(label, scenario) for label in (*comparison.results, *comparison.errors)]
    tariff_names = dict.fromkeys(name for policy in policies for name in policy.tariffs)
    for tariff in map(scenario.tariff, tariff_names):
        title = labels.policy_in_words(scenario, f"tariff:{tariff.name}")
        if tariff.bands:
            yield _Timetable(title, is_sampled=False, table=tables.timetable(scenario, tariff))
        elif tolls := charged_tolls([tariff], scenario):
            yield _Timetable(title, is_sampled=True, table=tables.toll_samples(scenario, tolls))
    for label, result in comparison.results.items():
        if result.solution.policy.has_tolls and result.converged and result.controls.tolls:
            title = labels.policy_in_words(scenario, label)
            samples = tables.toll_samples(scenario, result.controls.tolls)
            yield _Timetable(title, is_sampled=True, table=samples)


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
