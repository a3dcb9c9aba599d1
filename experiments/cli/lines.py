"""Breaking text into lines for the terminal."""

import re
import textwrap

from sim.errors import printable

WIDTH = 100  # letters


def wrapped(text: str) -> str:
    """Break a paragraph into lines. A command in backticks stays whole, so it can be copied."""
    glued = re.sub("`qrpsim .*?`", lambda command: command[0].replace(" ", "\0"), printable(text))
    lines = textwrap.fill(
        glued, WIDTH, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
    )
    return lines.replace("\0", " ")
