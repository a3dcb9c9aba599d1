"""Painting a figure takes most of a second, so tests that never look at one can skip that step."""

import io
from contextlib import contextmanager
from unittest.mock import patch

from matplotlib.image import imsave


def _one_pixel(*_):
    file = io.BytesIO()
    imsave(file, [[0]], format="png")
    return file.getvalue()


@contextmanager
def unpainted():
    """Figures are still built and their files written, but each file holds a single pixel."""
    with (
        patch("experiments.figures.picture.rendered", _one_pixel),
        patch("experiments.report.rendered", _one_pixel),
    ):
        yield
