"""`{{name}}` in a template or an argument stands for a variable's value, and `{{name:10.4f}}` formats it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from scaleda.common.messages import unknown
from scaleda.problem.naming import spelled

# A placeholder has at most 200 characters, so that an unclosed brace in a large deck costs little time.
_BRACES = re.compile(r"\{\{ *([^{}\r\n\0]{1,200}?) *\}\}")
# This matches what looks like a variable's name, perhaps with an index, as in gains[0,1].
_NAME = re.compile(r"[^\W\d][\w. -]*(\[[\d, ]+\])?")
# This matches a Python format that has a width.
_FORMAT = re.compile(r"(?P<flags>(?:.?[<>=^])?[-+ ]?z?#?0?)(?P<width>\d+)(?:\.(?P<digits>\d+))?(?P<kind>[a-zA-Z]?)")
# A value that is shortened to fit its column keeps at least this many digits. With fewer, the program would evaluate
# a noticeably different point.
_LEAST_DIGITS = 3
# The nearest match for an unknown name is sought among this many variables, since the search is slow.
_MOST_SUGGESTIONS = 1000


class Placeholder(NamedTuple):
    """One place for a variable's value.

    Attributes:
        name: The variable's name.
        form: The Python format that follows the colon, or "" for the shortest exact text.
        source: Where it stands, such as the name of a template, for messages.
    """

    name: str
    form: str
    source: str

    def __str__(self) -> str:
        inside = f"{self.name}:{self.form}" if self.form else self.name
        return "{{" + inside + "}} in " + self.source

    def text(self, value: Any) -> str:
        """Return the formatted value. If it is too wide, it gives up its last digits, so as not to shift the next."""
        text = self._formatted(value)
        if self._fits(text):
            return text
        parts = _FORMAT.fullmatch(self.form)
        assert parts is not None
        if isinstance(value, float) and parts["kind"] != "d":
            flags = parts["flags"].replace("#", "")
            for digits in range(int(parts["width"]), _LEAST_DIGITS - 1, -1):
                text = format(value, f"{flags}#{parts['width']}.{digits}g")  # The flag # keeps the decimal point.
                if self._fits(text):
                    return text
        raise RuntimeError(f"{spelled(value)} does not fit {self}; widen the column, or narrow the bounds")

    def flaw(self, values: Sequence[Any]) -> str:
        """Return what is wrong with the format for `values`, which span the variable's range in order, or else ""."""
        texts = [self._formatted(value) for value in values]
        too_wide = [text for text in texts if not self._fits(text)]
        if too_wide:
            return f"{self} is too narrow for {too_wide[-1]}: such a value loses digits to fit, or fails its evaluation"
        for (one, text), (other, next_text) in pairwise(zip(values, texts, strict=True)):
            if one != other and text == next_text:
                return f"{self} writes both {spelled(one)} and {spelled(other)} as {text.strip()}; give it more digits"
        return ""

    def _formatted(self, value: Any) -> str:
        if not self.form:
            return spelled(value)
        try:
            return format(int(value) if self.form.endswith("d") else value, self.form)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self} has a wrong format: {error}") from None

    def _fits(self, text: str) -> bool:
        """Return whether the text fits its column. A width that no value could have, as in 1.6f, is no column."""
        parts = _FORMAT.fullmatch(self.form)
        if not parts:
            return True
        width = int(parts["width"])
        shortest_value = len("0.") + int(parts["digits"] or 0)
        return width < shortest_value or len(text) <= width


def _placeholder(inside: str, values: Mapping[str, Any], source: str) -> Placeholder | None:
    """Read the text between double braces.

    Returns:
        The placeholder, or None for braces that belong to the deck's own language, such as {{0.5}}.

    Raises:
        ValueError: The text looks like a misspelt name, or like a formula of the variables.
    """
    name, form = inside, ""
    if ":" in inside and inside not in values:
        name, _, form = inside.rpartition(":")
    if name in values:
        return Placeholder(name, form, source)
    if _NAME.fullmatch(name) or any(word in values for word in re.findall(r"[^\W\d]\w*", inside)):
        raise ValueError(unknown("variable", name, list(values)[:_MOST_SUGGESTIONS], f" in {source}"))
    return None


def placeholders(text: str, values: Mapping[str, Any], source: str) -> Iterator[Placeholder]:
    """Yield the placeholders in a text. `values` has the variables by name, and messages call the text `source`."""
    return filter(None, (_placeholder(inside, values, source) for inside in _BRACES.findall(text)))


def filled(text: str, values: Mapping[str, Any], source: str) -> str:
    """Return the text with each placeholder replaced by its value. The values of an array are joined by spaces."""

    def replacement(match: re.Match[str]) -> str:
        placeholder = _placeholder(match[1], values, source)
        if placeholder is None:
            return match[0]
        return " ".join(map(placeholder.text, items(values[placeholder.name])))

    return _BRACES.sub(replacement, text)


def items(value: Any) -> list[Any]:
    """Return the values of an array, or a single value in a list."""
    return value if isinstance(value, list) else [value]


def has_names(text: str) -> bool:
    """Return whether the text seems to have a placeholder, before the variables are known."""
    return any(_NAME.fullmatch(inside.partition(":")[0]) for inside in _BRACES.findall(text))
