"""`{{name}}` in a template or an argument stands for a variable's value, and `{{name:10.4f}}` formats it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from scaleda.common.messages import unknown
from scaleda.problem.naming import spelled

_BRACES = re.compile(r"\{\{ *([^{}\r\n\0]{1,200}?) *\}\}")
_NAME = re.compile(r"[^\W\d][\w. -]*(\[[\d, ]+\])?")
_FORMAT = re.compile(r"(?P<flags>(?:.?[<>=^])?[-+ ]?z?#?0?)(?P<width>\d+)(?:\.(?P<digits>\d+))?(?P<kind>[a-zA-Z]?)")
_LEAST_DIGITS = 3  # that a value keeps when it is shortened to fit its column


class Placeholder(NamedTuple):
    name: str
    form: str
    source: str  # where it stands

    def __str__(self) -> str:
        return f"{{{{{self.name}{self.form and ':'}{self.form}}}}} in {self.source}"

    def text(self, value: Any) -> str:
        """A value that is too wide for its column would shift the next one, so it gives up its last digits."""
        if self._fits(text := self._formatted(value)):
            return text
        parts = _FORMAT.fullmatch(self.form)
        assert parts is not None
        if isinstance(value, float) and parts["kind"] != "d":
            for digits in range(int(parts["width"]), _LEAST_DIGITS - 1, -1):
                if self._fits(text := format(value, f"{parts['flags'].replace('#', '')}#{parts['width']}.{digits}g")):
                    return text
        raise RuntimeError(f"{spelled(value)} does not fit {self}; widen the column, or narrow the bounds")

    def flaw(self, values: Sequence[Any]) -> str:
        """What is wrong with its format for these values, which span the variable's range in order."""
        texts = [self._formatted(value) for value in values]
        if wide := [text for text in texts if not self._fits(text)]:
            return f"{self} is too narrow for {wide[-1]}: such a value loses digits to fit, or fails its evaluation"
        for (one, text), (other, next_text) in pairwise(zip(values, texts, strict=True)):
            if one != other and text == next_text:
                return f"{self} writes both {spelled(one)} and {spelled(other)} as {text.strip()}; give it more digits"
        return ""

    def _formatted(self, value: Any) -> str:
        try:
            return format(int(value) if self.form.endswith("d") else value, self.form) if self.form else spelled(value)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self} has a wrong format: {error}") from None

    def _fits(self, text: str) -> bool:
        """A width that no value could have, as in 1.6f, is no column."""
        parts = _FORMAT.fullmatch(self.form)
        return not parts or int(parts["width"]) < 2 + int(parts["digits"] or 0) or len(text) <= int(parts["width"])


def _read(inside: str, values: Mapping[str, Any], source: str) -> Placeholder | None:
    """None for the double braces of a deck's own language, such as {{0.5}}. What may be a slip is refused."""
    name, _, form = (inside, "", "") if inside in values or ":" not in inside else inside.rpartition(":")
    if name in values:
        return Placeholder(name, form, source)
    if _NAME.fullmatch(name) or any(word in values for word in re.findall(r"[^\W\d]\w*", inside)):
        raise ValueError(unknown("variable", name, list(values)[:1000], f" in {source}"))
    return None


def placeholders(text: str, values: Mapping[str, Any], source: str) -> Iterator[Placeholder]:
    return filter(None, (_read(inside, values, source) for inside in _BRACES.findall(text)))


def filled(text: str, values: Mapping[str, Any], source: str) -> str:
    """An array's values are joined by spaces."""

    def replacement(match: re.Match[str]) -> str:
        if (found := _read(match[1], values, source)) is None:
            return match[0]
        return " ".join(map(found.text, items(values[found.name])))

    return _BRACES.sub(replacement, text)


def items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def has_names(text: str) -> bool:
    return any(_NAME.fullmatch(inside.partition(":")[0]) for inside in _BRACES.findall(text))
