"""Progress bars: on standard error, only at a terminal, and only once a job proves slow."""

from __future__ import annotations

from typing import Any

from tqdm import tqdm


def progress_bar(show: bool, label: str, unit: str, total: int | None = None) -> tqdm[Any]:
    """Return a bar that counts in `unit`. It never appears unless `show` is set."""
    return tqdm(
        desc=label,
        unit=f" {unit}",
        total=total,
        disable=None if show else True,  # None tells tqdm to show it only at a terminal
        delay=0.5,  # seconds
        leave=False,
    )
