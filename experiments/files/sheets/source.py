"""A table's file, with what its user says of it: which rows to keep, and what its headings mean."""

import json
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sim.errors import quoted, require

FRAME = "a DataFrame"  # in place of a key


@dataclass(frozen=True)
class TableFile:
    """It serves as its path. One that `shares` its flags with other tables takes those that fit."""

    path: Path
    where: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    ignored: Sequence[str] = ()
    key: str = ""  # that of the scenario, if it is named there
    typed: str = ""  # and its path there
    shares: bool = False

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__

    def to_keep(self, heading: str, value: str) -> str:
        """The words that keep only the rows with this value."""
        if self.key == FRAME:
            return f"table[table[{heading!r}] == {value!r}]"
        if self.key:
            return replace(self, where={**self.where, heading: value})._as_key()
        return f"--where {shlex.quote(f'{heading}={value}')}"

    def to_read(self, key: str, heading: str) -> str:
        """The words that say what a heading means; `key` may be "ignore"."""
        if self.key == FRAME:
            return (
                f"table.drop(columns={heading!r})"
                if key == "ignore"
                else f"table.rename(columns={{{heading!r}: {key!r}}})"
            )
        if not self.key:
            return f"--column {shlex.quote(f'{key}={heading}')}"
        if key == "ignore":
            return replace(self, ignored=(*self.ignored, heading))._as_key()
        return replace(self, columns={**self.columns, key: heading})._as_key()

    def _as_key(self) -> str:
        ignored = (
            {"ignore": self.ignored[0] if len(self.ignored) == 1 else self.ignored}
            if self.ignored
            else {}
        )
        parts = [f"path = {_toml(self.typed or self.path.name)}"]
        for name, table in (("where", self.where), ("columns", {**self.columns, **ignored})):
            pairs = (
                f"{key if key.isidentifier() and key.isascii() else _toml(key)} = {_toml(value)}"
                for key, value in table.items()
            )
            parts += [f"{name} = {{ {', '.join(pairs)} }}"] if table else []
        return f"{self.key} = {{ {', '.join(parts)} }}"


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def with_flags(tables: Mapping[str, Any], where: list[str], columns: list[str]) -> dict[str, Any]:
    """A command's paths, or lists of them, under its --where and --column."""
    count = sum(len(given) if isinstance(given, list) else bool(given) for given in tables.values())
    require(
        count,
        "--where and --column are for tables on the command line; for one in the scenario, write "
        'trips_file = { path = "trips.csv", where = { period = "AM" }, columns = { ... } }',
    )
    kept, meant = _pairs("--where", where), _pairs("--column", columns)
    ignored = [heading for key, heading in meant if key == "ignore"]
    named = {key: heading for key, heading in meant if key != "ignore"}
    require(len(dict(kept)) == len(kept), "--where names a column twice; give it one value")
    require(
        len(named) + len(ignored) == len(meant), "--column names a key twice; give it one heading"
    )

    def flagged(given: Any) -> Any:
        if isinstance(given, list):
            return [*map(flagged, given)]
        return given and TableFile(given, dict(kept), named, ignored, shares=count > 1)

    return {name: flagged(given) for name, given in tables.items()}


def _pairs(flag: str, texts: list[str]) -> list[tuple[str, str]]:
    parts = [text.partition("=") for text in texts]
    for text, (key, equals, _) in zip(texts, parts, strict=True):
        require(key.strip() and equals, f"{flag} {quoted(text)}; write it with an =, as in --help")
    return [(key.strip(), value.strip()) for key, _, value in parts]
