"""One HTML page about a comparison. It loads nothing from outside, so it can be mailed."""

import base64
import io
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from experiments import display, figures, labels
from experiments.comparison import Comparison
from experiments.figures.style import render
from experiments.files.output import output_folder, write_text
from experiments.files.scenario_file import to_toml
from experiments.findings import findings
from sim.progress import progress_bar

PAGE = "report.html"


def write_report(comparison: Comparison, folder: str | PathLike[str]) -> Path:
    """Write report.html in `folder`, and return its path."""
    with output_folder(folder, comparison.scenario.sources, [PAGE]) as stage:
        write_page(comparison, stage)
    return Path(folder, PAGE)


def write_page(comparison: Comparison, folder: Path, progress: bool = False) -> None:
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
            png = io.BytesIO()
            render(plot(result), png, "png", dpi=110)
            bar.update()
            return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"

        page = environment.get_template("page.html").render(
            comparison=comparison,
            findings=findings(comparison),
            toml=to_toml(comparison.scenario),
            picture=picture,
            figures=figures,
            display=display,
            labels=labels,
        )
    write_text(folder / PAGE, page)
