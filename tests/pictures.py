"""Painting a figure takes most of a second, so tests that never look at one can skip that step."""

import io
from contextlib import contextmanager
from unittest.mock import patch

from PIL import Image


def _blank(figure, _format, dpi=130):
    file = io.BytesIO()
    Image.new("1", tuple((figure.get_size_inches() * dpi).astype(int)), 1).save(file, "png")
    return file.getvalue()


@contextmanager
def unpainted():
    """Figures are still built and their files written, but each is blank, at its true size."""
    with (
        patch("experiments.figures.picture.rendered", _blank),
        patch("experiments.report.rendered", _blank),
        patch("experiments.runs.gallery.rendered", _blank),
    ):
        yield
