"""Rebuild the results: `python -m experiments.studies FOLDER`. With a study's name after that, it
runs just that one, and prints its section."""

import sys
from importlib import import_module
from pathlib import Path

from analytics.problem.options import Options
from experiments.files.output.folder import output_folder
from experiments.files.output.formats import write
from experiments.files.output.record import Run
from experiments.runs.gallery import write_gallery
from experiments.runs.settings import Settings
from experiments.studies.tables import markdown
from sim.progress import progress_bar

STUDIES = (
    "policy_table", "theorems", "all_policies", "convergence", "smallest_fault", "qrp_map",
    "growing_demand", "beta_spread", "steps", "reach", "evenings", "logit_scale", "elasticity",
    "wider_road", "capacity_drop", "responsive_meters", "priced_lane", "planted_heads",
    "animation",
)  # fmt: skip
OPENING = """\
# Results

`make results` writes this folder from the scripts in `experiments/studies`. Times and costs are in
minutes, and totals in vehicle-minutes. Every corridor is made up.
[A page of its own](literature.md) sets qrpsim beside the closed forms of the literature.

## The paper's figures

The folder `figures` has the counterpart of each, and [the list](../docs/reference/figures.md) says
which is which. Areas and lines are the prediction, and black dots the simulation. On three-ramps
each untolled queue equals its optimal toll; with a steep late penalty it does not.

![The QRP holds](figures/corridor-qrp.png)
![The QRP fails](figures/corridor-qrp-fails.png)
"""


def section(name: str, folder: Path) -> str:
    """Run a study, and return its docstring with its pictures and its table.

    A study that has a function `details` gives the text that stands in place of the table.
    """
    study = import_module(f"experiments.studies.{name}")
    table = study.run(folder)
    write(folder / f"{name}.csv", table)
    title, _, text = str(study.__doc__).partition("\n\n")
    parts = [f"## {title.rstrip('.')}", text.strip()]
    pictures = (f"{name}.png", f"{name}.gif")
    parts += [f"![{title}]({file})" for file in pictures if (folder / file).exists()]
    if hasattr(study, "details"):
        parts.append(study.details(table))
    elif len(table) <= 20:
        parts.append(markdown(table))
    parts.append(f"[Table]({name}.csv), [script](../experiments/studies/{name}.py)\n")
    return "\n\n".join(parts)


def main(folder: Path) -> None:
    with (
        output_folder(folder, Run("studies"), force=True) as stage,
        progress_bar(True, "running", "studies") as bar,
    ):
        write_gallery(None, stage, "png", Settings(Options()), "figures/")
        sections = [OPENING]
        for name in STUDIES:
            sections.append(section(name, stage.path))
            bar.update()
        literature = section("literature", stage.path).removeprefix("#")
        stage.write([("README.md", "\n".join(sections)), ("literature.md", literature)])


if __name__ == "__main__":
    if sys.argv[2:]:
        print(section(sys.argv[2], Path(sys.argv[1])))
    else:
        main(Path(sys.argv[1]))
