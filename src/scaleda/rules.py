"""What a setting may be, said once for its check, its error and its help."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any


@dataclass(frozen=True)
class Rule:
    """What a value must be. `read` gives its plain form, or raises ValueError."""

    text: str
    read: Callable[[Any], Any]

    def __or__(self, other: "Rule") -> "Rule":
        def read(value: object) -> object:
            try:
                return self.read(value)
            except ValueError:
                return other.read(value)

        return Rule(f"{self.text} or {other.text}", read)

    def check(self, name: str, value: object) -> Any:
        try:
            return self.read(value)
        except ValueError:
            raise ValueError(f"{name} is {value!r}; it must be {self.text}") from None


def number(text: str, holds: Callable[[float], bool], kind: type = float) -> Rule:
    def read(value: Any) -> object:
        if isinstance(value, bool) or not isinstance(value, Real) or not holds(float(value)):
            raise ValueError
        return kind(value)

    return Rule(text, read)


def whole(least: int) -> Rule:
    return number(f"a whole number of at least {least}", lambda value: value >= least and value % 1 == 0, int)


def at_least(least: float) -> Rule:
    return number(f"a number of at least {least}", lambda value: least <= value < math.inf)


def one_of(*choices: str | int | None) -> Rule:
    def read(value: Any) -> object:
        return choices[choices.index(value)]

    return Rule(" or ".join(map(repr, choices)), read)


def of_type(kind: type, text: str) -> Rule:
    def read(value: object) -> object:
        if not isinstance(value, kind):
            raise ValueError
        return value

    return Rule(text, read)


NONE = one_of(None)
TEXT = of_type(str, "text in quotes")
SHARE = number("a share above 0 and at most 1", lambda value: 0 < value <= 1)
POSITIVE = number("a number above 0", lambda value: value > 0)


def option(default: object, rule: Rule, meaning: str) -> Any:
    return field(default=default, metadata={"rule": rule, "meaning": meaning})
