"""Which files a result has, and what they are called."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from experiments.files.output import Stage, output_folder
from experiments.files.record import Run
from experiments.files.scenario_file import to_toml

if TYPE_CHECKING:
    from experiments.files.formats import Content, Drawing
    from sim import Scenario

RUN_FILES = (
    "summary.json", "scenario.toml", "agents.csv", "queues.csv", "tolls.csv", "verification.png"
)  # fmt: skip
DESIGN_FILES = (*RUN_FILES, "tariff.csv", "tariff.png")
FIT_FILES = ("summary.json", "scenario.toml", "fit.csv", "fit.png")
VARIANT = "variant:"  # stands before a variant's name, to tell it from a policy


class Saveable(Protocol):
    @property
    def scenario(self) -> Scenario: ...

    def summary(self) -> dict[str, Any]: ...

    def plot(self) -> Drawing: ...


def results_folder(
    folder: str | PathLike[str],
    scenario: Scenario,
    inputs: Iterable[Path] = (),
    names: Iterable[str] = (),
    force: bool = False,
) -> AbstractContextManager[Stage]:
    run = Run.of("results", scenario)
    return output_folder(folder, run, [*scenario.sources, *inputs], names, force)


def contents(
    result: Saveable, names: Iterable[str], parts: Mapping[str, Saveable] | None = None
) -> Iterator[tuple[str, Content]]:
    """Each named file, where a CSV is the member of its name; then a folder for each part."""
    for name in names:
        stem, _, suffix = name.partition(".")
        match suffix:
            case "json":
                yield name, result.summary()
            case "toml":
                yield name, to_toml(result.scenario)
            case "png":
                yield name, result.plot()
            case _:
                yield name, getattr(result, stem)
    for label, part in (parts or {}).items():
        for name, content in contents(part, RUN_FILES):
            yield f"{file_stem(label)}/{name}", content


def comparison_names(labels: Iterable[str]) -> list[str]:
    """A comparison's own files, without those of its policies and variants."""
    names = ["summary.json", "scenario.toml", "policies.csv", "costs.csv", "policies.png"]
    has_variants = any(label.startswith(VARIANT) for label in labels)
    return [*names, "variants.csv"] if has_variants else names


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
