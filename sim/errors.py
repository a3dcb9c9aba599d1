"""The one error for bad input, and helpers that word it."""

import difflib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message says where, what the value is and what would be right."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def require_known(word: str, known: Collection[str], problem: str) -> None:
    """Refuse a word that is not among `known`. Only then is the near one looked for."""
    if word not in known:
        raise InputError(f"{problem}; {suggestion(str(word), known)}")


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where`, a file or a key, in front of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def quoted(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest known one, or else the list of them."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    if near := difflib.get_close_matches(word[:100].lower(), lowered, n=1):
        return f"did you mean {lowered[near[0]]!r}?"
    return f"use one of {', '.join(choices[:15])}{', ...' if len(choices) > 15 else ''}"
