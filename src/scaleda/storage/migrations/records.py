"""A checkpoint's content as plain records, which migrations change without knowing any class of today."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias


class Record:
    """A stored object: its tag, and its fields by name."""

    def __init__(self, tag: str, /, **fields: Any) -> None:
        self.tag, self.fields = tag, fields

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]

    def get(self, name: str, default: Any = None) -> Any:
        return self.fields.get(name, default)

    def changed(self, **fields: Any) -> "Record":
        """Return a copy with these fields set."""
        return Record(self.tag, **self.fields | fields)

    def renamed(self, **new_names: str) -> "Record":
        """Return a copy in which each field that is given as a keyword has that new name."""
        return Record(self.tag, **{new_names.get(name, name): value for name, value in self.fields.items()})

    def without(self, *names: str) -> "Record":
        return Record(self.tag, **{name: value for name, value in self.fields.items() if name not in names})

    def only(self, names: str) -> "Record":
        """Return a copy with only these fields, as far as it has them. Spaces separate the names."""
        return Record(self.tag, **{name: self[name] for name in names.split() if name in self.fields})


Rule: TypeAlias = Callable[[Record], Any]


def transformed(item: Any, rule: Rule) -> Any:
    """Apply the rule to every record in the item, from the inside out."""
    match item:
        case Record():
            return rule(Record(item.tag, **transformed(item.fields, rule)))
        case list():
            return [transformed(element, rule) for element in item]
        case dict():
            return {key: transformed(element, rule) for key, element in item.items()}
    return item


def by_tag(rules: Mapping[str, Rule]) -> Rule:
    """Return one rule that chooses among these by a record's tag, and leaves other records as they are."""
    return lambda record: rules[record.tag](record) if record.tag in rules else record
