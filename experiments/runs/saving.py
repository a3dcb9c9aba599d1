"""Which files a result has, and what they are called."""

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


def results_folder(
    folder: str | PathLike[str],
    scenario: Scenario,
    inputs: Iterable[Path] = (),
    names: Iterable[str] = (),
    force: bool = False,
) -> AbstractContextManager[Stage]:
    run = Run.of("results", scenario)
    return output_folder(folder, run, [*scenario.sources, *map(Path, inputs)], names, force)


def comparison_names(labels: Iterable[str]) -> tuple[str, ...]:
    """A comparison's own files, without those of its policies and variants."""
    names = "summary.json", "scenario.toml", "policies.csv", "costs.csv", "policies.png"
    has_variants = any(label.startswith(VARIANT) for label in labels)
    return (*names, "variants.csv") if has_variants else names


def comparison_files(labels: Collection[str]) -> list[str]:
    parts = (f"{file_stem(label)}/{name}" for label in labels for name in RUN_FILES)
    return [*comparison_names(labels), *parts]


def file_stem(label: str) -> str:
    """A policy or a variant as a file name that every system takes, and no other label has."""
    stem = re.sub("[:,]", "_", label)
    _, *names = re.split(r"tariff:|variant:", label)
    if len(stem) <= 100 and all(re.fullmatch(r"[\w+-]{1,50}", name, re.ASCII) for name in names):
        return stem
    plain = re.sub(r"[^\w+-]", "_", stem, flags=re.ASCII)[:80]
    return f"{plain}-{hashlib.sha256(stem.encode(errors='replace')).hexdigest()[:12]}"
