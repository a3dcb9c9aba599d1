"""Progress bars: on standard error, only at a terminal, and only once a job proves slow."""

from __future__ import annotations

from typing import Any

from tqdm import tqdm


def progress_bar(show: bool, label: str, unit: str, total: int | None = None) -> tqdm[Any]:
    return tqdm(
        desc=label,
        unit=f" {unit}",
        total=total,
        disable=None if show else True,
        delay=0.5,
        leave=False,
    )
