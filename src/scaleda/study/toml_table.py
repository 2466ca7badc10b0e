"""A table of a TOML file that knows its place, so that a mistake is reported where it stands."""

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

_SIZE_LIMIT = 2**22


class PlanError(ValueError):
    """A mistake in a plan. The message starts with its place."""


@dataclass(frozen=True)
class Table:
    content: dict[str, Any]
    path: Path
    lines: list[str]
    first_line: int = 0
    place: str = ""

    @classmethod
    def read(cls, path: Path) -> Self:
        text = read_text(path, "plan", _SIZE_LIMIT)
        try:
            return cls(tomllib.loads(text), path, text.split("\n"))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            odd = re.search("[“”„‘’−–\u00a0\u200b]", text)
            hint = f"; it has the character {odd[0]!r}, as word processors write" if odd else ""
            raise PlanError(f"{path} is not valid TOML: {error}{hint}") from None

    def _line_of(self, word: str, start: int) -> int:
        pattern = re.compile(rf"""^[^#]*(?<![\w/-])["']?{re.escape(word)}["']?\s*[=\]]""")
        return next((at for at in range(start, len(self.lines)) if pattern.search(self.lines[at])), start)

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Put any complaint raised in this block down to `key`."""
        try:
            yield
        except PlanError:
            raise
        except (ValueError, TypeError, OSError) as error:
            line = 1 + self._line_of(key, self.first_line)
            raise PlanError(f"{self.path}, line {line} ({self.place}{key}): {error}") from None

    def value(self, key: str, rule: Rule, default: Any = ...) -> Any:
        with self.at(key):
            if key not in self.content and default is ...:
                raise ValueError(f"{key} is missing")
            return rule.check(key, self.content[key]) if key in self.content else default

    def values(self, key: str, rule: Rule, default: Any) -> list[Any]:
        """One value or a list of them, as a list."""
        with self.at(key):
            return [rule.check(key, item) for item in listed(self.content[key])] if key in self.content else [default]

    def allow(self, keys: Collection[str]) -> None:
        for key in self.content:
            if key not in keys:
                with self.at(key):
                    raise ValueError(unknown("key", key, keys))

    def entries(self, key: str, shorthand: str) -> list[Self]:
        """The tables listed under `key`. A string stands for a table that has it as `shorthand`."""
        tables, line = [], self.first_line - 1
        for number, entry in enumerate(listed(self.content[key]), 1):
            if not isinstance(entry, str | dict):
                with self.at(key):
                    raise ValueError(f"{entry!r} is neither a name nor a table")
            line = self._entry_line(key, entry, line)
            content = {shorthand: entry} if isinstance(entry, str) else entry
            tables.append(type(self)(content, self.path, self.lines, line, f"{self.place}{key} {number}, "))
        return tables

    def _entry_line(self, key: str, entry: object, previous: int) -> int:
        mark = re.compile(rf"""["']{re.escape(entry)}["']""" if isinstance(entry, str) else rf"^\s*\[\[\s*{key}\s*]]")
        start = max(previous + (not isinstance(entry, str)), self.first_line)
        found = (at for at in range(start, len(self.lines)) if mark.search(self.lines[at]))
        return next(found, self._line_of(key, self.first_line))


def listed(value: Any) -> list[Any]:
    if value == []:
        raise ValueError("the list is empty")
    return value if isinstance(value, list) else [value]
