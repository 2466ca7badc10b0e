"""A table of a TOML file that knows its place, so that a mistake is reported where it stands.

Python's TOML parser keeps no line numbers, so a key's line is found by searching the text from its table's first line.
"""

import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from scaleda.common.messages import unknown
from scaleda.problem.sheets.text import read_text
from scaleda.rules import Rule

_SIZE_LIMIT = 2**22  # A file of more bytes than this is not a plan, and is refused unread.
# Word processors put these in the place of quotes, minus signs and spaces.
_TYPOGRAPHY = re.compile("[“”„‘’−–\u00a0\u200b]")
_CODE_FENCE = re.compile(r"^\s*```", re.MULTILINE)


class PlanError(ValueError):
    """A mistake in a plan. The message starts with its place."""


@dataclass(frozen=True)
class Table:
    """One table of a file.

    Attributes:
        content: Its keys and values.
        path: The file.
        lines: All the lines of the file.
        first_line: The index of the line on which the table begins.
        place: The way to the table, as in "methods 2, ". It is empty at the top of the file.
    """

    content: dict[str, Any]
    path: Path
    lines: list[str]
    first_line: int = 0
    place: str = ""

    @classmethod
    def read(cls, path: Path) -> Self:
        """Return the top table of a file."""
        text = read_text(path, "plan", _SIZE_LIMIT)
        try:
            return cls(tomllib.loads(text), path, text.split("\n"))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise PlanError(f"{path} is not valid TOML: {error}{_likely_cause(text)}") from None

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Turn any complaint that is raised in the block into a `PlanError` with the place of `key`."""
        try:
            yield
        except PlanError:
            raise
        except (ValueError, TypeError, OSError) as error:
            line = 1 + self._line_of(key)
            raise PlanError(f"{self.path}, line {line} ({self.place}{key}): {error}") from None

    def value(self, key: str, rule: Rule, default: Any = ...) -> Any:
        """Return the value of a key, checked by the rule. A key without a default is required."""
        with self.at(key):
            if key in self.content:
                return rule.check(key, self.content[key])
            if default is ...:
                raise ValueError(f"{key} is missing")
            return default

    def values(self, key: str, rule: Rule, default: Any) -> list[Any]:
        """Return the values of a key that may hold one value or a list of them. Each is checked by the rule."""
        if key not in self.content:
            return [default]
        with self.at(key):
            return [rule.check(key, item) for item in listed(self.content[key])]

    def allow(self, keys: Collection[str]) -> None:
        """Refuse any key that is not one of these."""
        for key in self.content:
            if key not in keys:
                with self.at(key):
                    raise ValueError(unknown("key", key, keys))

    def entries(self, key: str, shorthand: str) -> list[Self]:
        """Return the tables that are listed under `key`. A string stands for the table `{shorthand = string}`."""
        tables = []
        line = self.first_line - 1
        for number, entry in enumerate(listed(self.content[key]), 1):
            if not isinstance(entry, str | dict):
                with self.at(key):
                    raise ValueError(f"{entry!r} is neither a name nor a table")
            line = self._entry_line(key, entry, line)
            content = {shorthand: entry} if isinstance(entry, str) else entry
            tables.append(type(self)(content, self.path, self.lines, line, f"{self.place}{key} {number}, "))
        return tables

    def _line_of(self, key: str) -> int:
        """Return the index of the line that sets a key or opens it as a table, or else of this table's first line."""
        pattern = rf"""^[^#]*(?<![\w/-])["']?{re.escape(key)}["']?\s*[=\]]"""
        return self._search(pattern, self.first_line, default=self.first_line)

    def _entry_line(self, key: str, entry: object, previous: int) -> int:
        """Return the index of the line on which an entry begins, given that of the entry before it."""
        if isinstance(entry, str):
            pattern = rf"""["']{re.escape(entry)}["']"""
            start = previous  # Several names may share a line.
        else:
            pattern = rf"^\s*\[\[\s*{key}\s*]]"
            start = previous + 1
        return self._search(pattern, max(start, self.first_line), default=self._line_of(key))

    def _search(self, pattern: str, start: int, default: int) -> int:
        """Return the index of the first line from `start` on that matches."""
        compiled = re.compile(pattern)
        for index in range(start, len(self.lines)):
            if compiled.search(self.lines[index]):
                return index
        return default


def _likely_cause(text: str) -> str:
    """Return a clause that names a trace of pasting in this text, or "" if it has none."""
    if _CODE_FENCE.search(text):
        return "; delete the lines that begin with ```, which belong to Markdown"
    odd = _TYPOGRAPHY.search(text)
    return f"; it has the character {odd[0]!r}, as word processors write" if odd else ""


def listed(value: Any) -> list[Any]:
    """Return a list as it is, and any other value as a list of one. An empty list is refused."""
    if value == []:
        raise ValueError("the list is empty")
    return value if isinstance(value, list) else [value]
