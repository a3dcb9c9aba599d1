"""The one error for bad input, notices about input that is only doubtful, and their wording."""

import difflib
import logging
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_WHERE = ContextVar("where", default="")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class InputError(ValueError):
    """Bad input. The message says where, what the value is and what would be right."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def require_known(word: str, known: Collection[str], problem: str) -> None:
    """Refuse a word that is not among `known`. Only then is the near one looked for."""
    if word not in known:
        raise InputError(f"{problem}; {suggestion(str(word), known)}")


def index_of(given: int | str, names: Sequence[str], kind: str) -> int:
    """Which has this number, from 1; or this name, exactly or else but for case and spacing."""
    if not isinstance(given, str):
        count = len(names)
        require(1 <= given <= count, f"there is no {kind} {given}; they are numbered 1 to {count}")
        return given - 1
    found = [at for at, name in enumerate(names) if name == given]
    words = given.casefold().split()
    found = found or [at for at, name in enumerate(names) if name.casefold().split() == words]
    if not found:
        raise InputError(f"there is no {kind} {quoted(given)}; {suggestion(given, names)}")
    require(len(found) == 1, f"{len(found)} {kind}s are named {quoted(given)}; give a number")
    return found[0]


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where`, a file or a key, in front of any InputError or notice from inside."""
    token = _WHERE.set(f"{_WHERE.get()}{where}: ")
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    finally:
        _WHERE.reset(token)


def notice(message: str) -> None:
    logging.getLogger("qrpsim").warning("%s", printable(_WHERE.get() + message))


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that they cannot act on a terminal."""
    return _UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], text)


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
