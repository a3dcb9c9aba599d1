"""One HTML page about a comparison. It loads nothing from outside, so it can be mailed."""

import base64
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from experiments import figures
from experiments.figures.picture import rendered
from experiments.files.output import output_folder
from experiments.files.record import Run
from experiments.files.scenario_file import to_toml
from experiments.runs.comparison import Comparison
from experiments.text import labels, tables
from experiments.text.findings import findings
from sim.errors import require
from sim.progress import progress_bar

PAGE = "report.html"


def write_report(
    comparison: Comparison, folder: str | PathLike[str], *, force: bool = False
) -> Path:
    """Write report.html in `folder`, and return its path."""
    require(isinstance(comparison, Comparison), "write_report needs the result of compare")
    run = Run.of("report", comparison.scenario)
    with output_folder(folder, run, comparison.inputs, [PAGE], force) as stage:
        stage.write([(PAGE, page(comparison))])
    return Path(folder, PAGE)


def page(comparison: Comparison, progress: bool = False) -> str:
    environment = Environment(
        loader=PackageLoader(__name__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    with progress_bar(progress, "drawing", "figures") as bar:

        def picture(plot: Callable[[Any], Figure], result: object) -> str:
            png = rendered(plot(result), "png", dpi=110)
            bar.update()
            return f"data:image/png;base64,{base64.b64encode(png).decode()}"

        return environment.get_template("page.html").render(
            comparison=comparison,
            findings=findings(comparison),
            toml=to_toml(comparison.scenario),
            picture=picture,
            figures=figures,
            display=tables,
            labels=labels,
        )
