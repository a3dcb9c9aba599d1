"""The names of the files that --out writes for each kind of result, and the folder for them.

The names are known before a run starts, so that a folder that cannot take them is refused at once.
"""

from __future__ import annotations

import hashlib
import re
from collections.abc import Collection, Iterable
from contextlib import AbstractContextManager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from experiments.files.output.folder import Stage, output_folder
from experiments.files.output.record import Run
from experiments.results.comparison import VARIANT

if TYPE_CHECKING:
    from sim import Scenario

RUN_FILES = (
    "summary.json", "scenario.toml", "agents.csv", "queues.csv", "tolls.csv", "verification.png"
)  # fmt: skip
DESIGN_FILES = (*RUN_FILES, "tariff.csv", "tariff.png")
FIT_FILES = ("summary.json", "scenario.toml", "fit.csv", "fit.png")
FACILITY_FILES = ("facilities.csv", "facilities.png")  # for a scenario with other facilities


def results_folder(
    folder: str | PathLike[str],
    scenario: Scenario,
    inputs: Iterable[Path] = (),
    names: Iterable[str] = (),
    force: bool = False,
) -> AbstractContextManager[Stage]:
    """Open `folder` for the files `names`, which may not replace the run's own inputs."""
    run = Run.of("results", scenario)
    if names and scenario.has_other_facilities:
        names = [*names, *FACILITY_FILES]
    return output_folder(folder, run, [*scenario.sources, *map(Path, inputs)], names, force)


def comparison_names(labels: Iterable[str]) -> tuple[str, ...]:
    """Return the names of a comparison's own files, without those of its cases."""
    names = (
        "summary.json",
        "scenario.toml",
        "policies.csv",
        "costs.csv",
        "groups.csv",
        "policies.png",
    )
    has_variants = any(label.startswith(VARIANT) for label in labels)
    return (*names, "variants.csv") if has_variants else names


def comparison_files(labels: Collection[str]) -> list[str]:
    """Return the paths of all a comparison's files, with a folder for each case."""
    parts = (f"{file_stem(label)}/{name}" for label in labels for name in RUN_FILES)
    return [*comparison_names(labels), *parts]


def file_stem(label: str) -> str:
    """Return a case's label as a file name that every system takes.

    "ramp-toll:2,3" becomes "ramp-toll_2_3". If the label is long, or a name that the user chose has
    unusual characters, the stem is simplified and ends in a hash, which keeps it distinct.
    """
    stem = re.sub("[:,]", "_", label)
    _, *users_names = re.split(r"tariff:|variant:", label)
    are_plain = all(re.fullmatch(r"[\w+-]{1,50}", name, re.ASCII) for name in users_names)
    if len(stem) <= 100 and are_plain:
        return stem
    plain = re.sub(r"[^\w+-]", "_", stem, flags=re.ASCII)[:80]
    return f"{plain}-{hashlib.sha256(stem.encode(errors='replace')).hexdigest()[:12]}"
