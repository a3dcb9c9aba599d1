"""A table's file, with the user's instructions: which rows to keep, and what its headings mean.

A table reaches qrpsim on the command line, under a key of the scenario file, or as a DataFrame. The
instructions are written differently in each case, and a message that advises one must use the right
form. For example, `--where period=AM` is `where = { period = "AM" }` in a scenario file.
"""

import json
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sim.errors import quoted, require

FRAME = "a DataFrame"  # the `key` of a table that was given as a DataFrame


@dataclass(frozen=True)
class TableFile:
    """A table's path and the instructions for reading it. It can be used wherever a path can.

    `where` keeps only the rows that have the given value under each heading, or one of several
    values with commas between. `columns` gives the file's own heading for each of qrpsim's columns,
    and `ignored` has the headings to leave unread.

    `shares` is set if one command's --where and --column serve several tables. Each table then
    takes only the instructions that fit its headings.
    """

    path: Path
    where: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    ignored: Sequence[str] = ()
    key: str = ""  # the scenario's key that names the file; empty on the command line
    typed: str = ""  # the path as it is written under that key
    shares: bool = False

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__

    def to_keep(self, heading: str, value: str) -> str:
        """Return what the user should write to keep only the rows with `value` under `heading`."""
        if self.key == FRAME:
            return f"table[table[{heading!r}] == {value!r}]"
        if self.key:
            return replace(self, where={**self.where, heading: value})._as_key()
        return f"--where {shlex.quote(f'{heading}={value}')}"

    def to_read(self, key: str, heading: str) -> str:
        """Return what the user should write to have `heading` read as the column `key`.

        A `key` of "ignore" leaves that heading unread.
        """
        if self.key == FRAME:
            if key == "ignore":
                return f"table.drop(columns={heading!r})"
            return f"table.rename(columns={{{heading!r}: {key!r}}})"
        if not self.key:
            return f"--column {shlex.quote(f'{key}={heading}')}"
        if key == "ignore":
            return replace(self, ignored=(*self.ignored, heading))._as_key()
        return replace(self, columns={**self.columns, key: heading})._as_key()

    def _as_key(self) -> str:
        """Return the line of a scenario file that names this file with these instructions."""
        columns: dict[str, object] = dict(self.columns)
        if self.ignored:
            columns["ignore"] = self.ignored[0] if len(self.ignored) == 1 else self.ignored
        parts = [f"path = {_toml(self.typed or self.path.name)}"]
        if self.where:
            parts.append(f"where = {_inline_table(self.where)}")
        if columns:
            parts.append(f"columns = {_inline_table(columns)}")
        return f"{self.key} = {{ {', '.join(parts)} }}"


def _inline_table(table: Mapping[str, object]) -> str:
    """Return a mapping in TOML, such as `{ period = "AM", "day of week" = "Monday" }`."""
    pairs = []
    for key, value in table.items():
        needs_no_quotes = key.isidentifier() and key.isascii()
        pairs.append(f"{key if needs_no_quotes else _toml(key)} = {_toml(value)}")
    return f"{{ {', '.join(pairs)} }}"


def _toml(value: object) -> str:
    """Return a string or a list of strings in TOML, which writes those as JSON does."""
    return json.dumps(value, ensure_ascii=False)


def with_flags(tables: Mapping[str, Any], where: list[str], columns: list[str]) -> dict[str, Any]:
    """Return `tables` with each path made a TableFile, under the command's --where and --column.

    Each value of `tables` is a path, a list of paths, or None for a table that was not given.
    """
    count = 0
    for given in tables.values():
        if isinstance(given, list):
            count += len(given)
        elif given:
            count += 1
    require(
        count,
        "--where and --column are for tables on the command line; for one in the scenario, write "
        'trips_file = { path = "trips.csv", where = { period = "AM" }, columns = { ... } }',
    )
    filters = _pairs("--where", where)
    meanings = _pairs("--column", columns)
    ignored = [heading for key, heading in meanings if key == "ignore"]
    named = {key: heading for key, heading in meanings if key != "ignore"}
    require(
        len(dict(filters)) == len(filters),
        "--where names a column twice; to keep several values, write COLUMN=A,B",
    )
    require(
        len(named) + len(ignored) == len(meanings),
        "--column names a key twice; give it one heading",
    )

    def flagged(given: Any) -> Any:
        if isinstance(given, list):
            return [flagged(path) for path in given]
        if not given:
            return given
        return TableFile(given, dict(filters), named, ignored, shares=count > 1)

    return {name: flagged(given) for name, given in tables.items()}


def _pairs(flag: str, texts: list[str]) -> list[tuple[str, str]]:
    """Return the two sides of each "key=value" that was given with `flag`."""
    pairs = []
    for text in texts:
        key, equals, value = text.partition("=")
        require(key.strip() and equals, f"{flag} {quoted(text)}; write it with an =, as in --help")
        pairs.append((key.strip(), value.strip()))
    return pairs
