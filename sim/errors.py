"""How every package reports bad or doubtful input.

Bad input raises `InputError`, usually through `require`. Input that is only doubtful gets a
`notice`, which is a logged warning. The code that finds a fault seldom knows which file or key the
value came from, so its callers add that with `located`.
"""

import difflib
import logging
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_WHERE = ContextVar("where", default="")  # the prefix from all the `located` blocks now open
# Control characters, line separators, marks that reorder text, and codes that are no characters.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")

_LONGEST_QUOTE = 80  # characters
_LONGEST_COMPARED = 100  # characters of an unknown word, since comparing a long one is slow
_MOST_LISTED = 15  # known words in one message


class InputError(ValueError):
    """Bad input. The message says where, what the value is and what would be right."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def require_known(word: str, known: Collection[str], problem: str) -> None:
    """Raise InputError if a word is not among the `known` ones, and suggest what was meant."""
    if word not in known:
        raise InputError(f"{problem}; {suggestion(str(word), known)}")


def index_of(given: int | str, names: Sequence[str], kind: str) -> int:
    """Return the index from 0 of the thing that a user gave by its name, or by its number from 1.

    If no name matches exactly, case and spacing are ignored. `kind` is the word for the thing in a
    message, such as "ramp".
    """
    if not isinstance(given, str):
        count = len(names)
        require(1 <= given <= count, f"there is no {kind} {given}; they are numbered 1 to {count}")
        return given - 1
    found = [index for index, name in enumerate(names) if name == given]
    if not found:
        words = given.casefold().split()
        found = [index for index, name in enumerate(names) if name.casefold().split() == words]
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
    """Warn the user of something that does not stop the run."""
    logging.getLogger("qrpsim").warning("%s", printable(_WHERE.get() + message))


def printable(text: str) -> str:
    """Return `text` with control characters spelt out, so that they cannot act on a terminal."""
    return _UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], text)


def quoted(value: object) -> str:
    """Return the repr of a user's value, cut short if it is too long for a message."""
    text = repr(value)
    if len(text) <= _LONGEST_QUOTE:
        return text
    return text[: _LONGEST_QUOTE - len("...")] + "..."


def listing(items: Iterable[object], last: str = "and") -> str:
    """Join items as in "A, B and C", with the word `last` before the final one."""
    words = [str(item) for item in items]
    all_but_last = ", ".join(words[:-1])
    return f" {last} ".join(filter(None, [all_but_last, *words[-1:]]))


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return advice for an unknown word: the nearest known one, or else a list of them."""
    choices = list(known)
    lowered = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word[:_LONGEST_COMPARED].lower(), lowered, n=1)
    if nearest:
        return f"did you mean {lowered[nearest[0]]!r}?"
    listed = choices[:_MOST_LISTED]
    if len(choices) > _MOST_LISTED:
        listed.append("...")
    return f"use one of {', '.join(listed)}"
