"""Rules for the values that a setting may have.

A rule holds both a check and its wording, so that the check, the error message and the help cannot disagree. Rules
combine with `|`: `whole(1) | NONE` accepts "a whole number of at least 1 or None".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any


@dataclass(frozen=True)
class Rule:
    """A condition on a value.

    Attributes:
        text: The condition in words, which complete "it must be ...".
        read: A function that returns the value in its plain form, such as 3 for 3.0, or else raises ValueError.
    """

    text: str
    read: Callable[[Any], Any]

    def __or__(self, other: "Rule") -> "Rule":
        """Return a rule that accepts what either rule does. This one is tried first."""

        def read(value: object) -> object:
            try:
                return self.read(value)
            except ValueError:
                return other.read(value)

        return Rule(f"{self.text} or {other.text}", read)

    def check(self, name: str, value: object) -> Any:
        """Return the value in its plain form, or raise a ValueError that names the setting, the value and the rule."""
        try:
            return self.read(value)
        except (ValueError, OverflowError):  # A whole number may be too large for a float.
            raise ValueError(f"{name} is {value!r}; it must be {self.text}") from None


def number(text: str, holds: Callable[[float], bool], kind: type = float) -> Rule:
    """Return a rule for a real number. True and False do not count as numbers.

    Args:
        text: The condition in words.
        holds: A function that says whether a number meets the condition.
        kind: The type to which an accepted number is converted.
    """

    def read(value: Any) -> object:
        if isinstance(value, bool) or not isinstance(value, Real) or not holds(float(value)):
            raise ValueError
        return kind(value)

    return Rule(text, read)


def whole(least: int) -> Rule:
    """Return a rule for a whole number of at least `least`. A float such as 1e4 is read as an int."""
    return number(f"a whole number of at least {least}", lambda value: value >= least and value % 1 == 0, int)


def at_least(least: float) -> Rule:
    """Return a rule for a finite number of at least `least`."""
    return number(f"a number of at least {least}", lambda value: least <= value < math.inf)


def one_of(*choices: str | int | None) -> Rule:
    """Return a rule for a value that equals one of the choices, and is read as that choice."""

    def read(value: Any) -> object:
        return choices[choices.index(value)]  # `index` raises the ValueError for any other value.

    return Rule(" or ".join(map(repr, choices)), read)


def of_type(kind: type, text: str) -> Rule:
    """Return a rule for an instance of `kind`, which `text` describes."""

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
    """Return a dataclass field for a setting, with its rule and the `meaning` that its help shows."""
    return field(default=default, metadata={"rule": rule, "meaning": meaning})
