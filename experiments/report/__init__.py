"""The report: one HTML page about a comparison, for a reader who has a decision to make.

The template `page.html` lays out sentences and tables from `experiments.text`, and pictures from
`experiments.figures`. It opens with `glance.html`, and has a `proposal.html` for each case. The
*player* on the page animates the replays: `frames` gives its data, and `player.js` draws them. The
page holds all of that and loads nothing, so it can be mailed.
"""

import base64
import hashlib
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from analytics.fit.evidence import todays_solution
from analytics.problem.policy import Policy
from experiments import figures
from experiments.figures.picture import rendered
from experiments.files.output.folder import output_folder
from experiments.files.output.record import Run
from experiments.files.scenario.scenario_file import to_document, to_toml
from experiments.report.frames import frames
from experiments.report.glance import Glance
from experiments.results.comparison import Comparison, Variant
from experiments.results.single import simulated
from experiments.text import (
    assumptions,
    cases,
    facilities,
    findings,
    fits,
    labels,
    ranking,
    replays,
    tables,
    theory,
    today,
)
from experiments.text.policies import policy_in_words
from experiments.text.terms import choice_terms, terms
from sim import Scenario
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
    return _template().render(
        comparison=comparison,
        scenario=scenario,
        glance=Glance.of(comparison),
        frames=frames(comparison),
        timetables=partial(_timetables, comparison),
        main_keys=_main_keys(scenario),
        scenario_file=_base64(to_toml(scenario).encode(errors="backslashreplace")),
        script=script,
        # The page's security policy lets only the script with this hash run.
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
        picture=picture,
        figures=figures,
        terms=terms(scenario),
        choice=choice_terms(scenario),
        todays_solution=todays_solution,
        zip=zip,
        assumptions=assumptions,
        cases=cases,
        facilities=facilities,
        findings=findings,
        fits=fits,
        labels=labels,
        ranking=ranking,
        replays=replays,
        tables=tables,
        theory=theory,
        today=today,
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


def _timetables(comparison: Comparison, label: str) -> Iterator[_Timetable]:
    """Yield a timetable for each tariff of one case, and then one for its ideal tolls.

    A tariff is shown even if the case has no equilibrium, unless a sentence has given all of it.
    """
    scenario, policy, _ = comparison.others.get(label) or Variant(comparison.scenario, label)
    for tariff in map(scenario.tariff, Policy.of(policy, scenario).tariffs):
        title = f"Timetable of {policy_in_words(scenario, f'tariff:{tariff.name}')}"
        if not tariff.bands:
            if tolls := charged_tolls([tariff], scenario):
                yield _Timetable(title, is_sampled=True, table=tables.toll_samples(scenario, tolls))
        elif label in comparison.others or not cases.fits_a_sentence(scenario, tariff):
            yield _Timetable(title, is_sampled=False, table=tables.timetable(scenario, tariff))
    result = comparison.solved.get(label)
    if result and result.solution.policy.has_tolls and result.converged and result.controls.tolls:
        samples = tables.toll_samples(scenario, result.controls.tolls)
        yield _Timetable("Timetable of the ideal tolls", is_sampled=True, table=samples)


def _main_keys(scenario: Scenario) -> str:
    """Return the keys of a scenario's file that hold for the whole road, and none of its lists."""
    document = to_document(scenario)
    document.pop("fit", None)
    return tomli_w.dumps(
        {key: value for key, value in document.items() if not isinstance(value, list)}
    )


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
