"""Marks on the fields that take a scenario, its road or its commuters beyond the paper's model.

The paper has point queues of fixed capacity, and commuters who all want one minute and never miss
the best time. A field that departs from that is declared with `extension`, so that a method which
cannot take it has one question to ask, and no list of fields to keep up.
"""

from dataclasses import field, fields
from typing import Any, TypeVar

Value = TypeVar("Value")


def extension(default: Value, words: str) -> Value:
    """A dataclass field that is off at its `default`. `words` name it in a message."""
    return field(default=default, metadata={"extension": words})


def extensions_in_use(part: Any) -> list[str]:
    """The words for each extension of a dataclass that is switched on."""
    return [
        option.metadata["extension"]
        for option in fields(part)
        if "extension" in option.metadata and getattr(part, option.name) != option.default
    ]
