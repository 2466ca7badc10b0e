"""Write `reference.md` from the docstrings of the public names, and from the parsers of the command line.

Run `python docs/write_reference.py` after changing either. It needs the extra `docs`.

The names, arguments and defaults come from the imported package, so the page shows what a user gets. The types and the
Google-style docstrings are read from the source by Griffe, so they appear as they were written, whatever the versions
of Python and NumPy are. The page is plain Markdown, and can be read with or without the site.
"""

import dataclasses
import enum
import inspect
import re
import sys
import textwrap
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import griffe
import typer

import scaleda
from scaleda.cli import app
from scaleda.integrations.optuna import ScaledaSampler

PAGE = Path(__file__).with_name("reference.md")
COMMAND = "python docs/write_reference.py"

_WIDTH = 120

_OPENING = f"""\
# Reference

<!-- Do not edit this page. Edit the docstrings, and run: {COMMAND} -->

This page lists every public function, class, argument, result field and flag. `help()` and `--help` show the same
text. Each name is in the package `scaleda`, and n is the number of variables. The [glossary](glossary.md) defines our
own terms, and [the last section](#names-of-types) explains the names of types."""

# A public name goes under the first topic that lists its module, or a package above its module.
_TOPICS = {
    "Running a search": ["minimization", "optimizer", "analysis"],
    "Describing a problem": ["problem", "evaluation"],
    "What a run returns": ["result", "stopping", "engine", "structure"],
    "Files, reports and studies": ["storage", "report", "study"],
    "Settings of the methods": ["methods"],
    "Plots": ["plots"],
    "Test problems": ["benchmarks"],
    "Other libraries": ["integrations"],
}

# Users receive objects of these classes, and never make them. So their constructors are not public.
_NEVER_MADE = {"Evaluations", "Result", "Status", "benchmarks.Problem"}

# This names the type of a flag's value.
_FLAG_TYPES = {bool: "switch", int: "whole number", float: "number", str: "text", Path: "path"}


@dataclasses.dataclass
class Item:
    """One argument or field.

    Attributes:
        name: Its name.
        type: Its type as the source has it, or "" if the source gives none.
        default: The text of its default value, or "" if it has none.
        meaning: Its description, or "" if it has none.
    """

    name: str
    type: str = ""
    default: str = ""
    meaning: str = ""

    def markdown(self) -> str:
        """Return the item as an entry of a list."""
        facts = []
        if self.type:
            facts.append(f"`{self.type}`")
        if self.default:
            facts.append(f"default `{self.default}`")
        head = f"**`{self.name}`** ({', '.join(facts)})" if facts else f"**`{self.name}`**"
        return _list_entry(f"{head}: {self.meaning}")


class Reference:
    """The text of the page, and the faults that were found in making it.

    Attributes:
        text: The whole page.
        faults: A sentence for each thing that has no description, and for each description of something that does not
            exist.
    """

    def __init__(self) -> None:
        self.faults: list[str] = []
        self._source = griffe.load("scaleda", search_paths=[Path(scaleda.__file__).parents[1]])
        self._public = public_names()
        self._type_names: dict[str, str] = {}
        blocks = [_OPENING, *self._python(), *self._command_line(), *self._types()]
        self.text = "\n\n".join(blocks) + "\n"

    # The functions and classes.

    def _python(self) -> Iterator[str]:
        """Yield the blocks of all public names, by topic."""
        by_topic: dict[str, list[str]] = {topic: [] for topic in _TOPICS}
        for name, thing in self._public.items():
            by_topic[_topic_of(name, thing)].append(name)
        for names in by_topic.values():
            names.sort(key=lambda name: (inspect.isclass(self._public[name]), name.lower()))
        yield "\n".join(_contents_line(topic, names) for topic, names in by_topic.items())
        yield "The flags are under [the command line](#the-command-line)."
        for topic, names in by_topic.items():
            yield f"## {topic}"
            for name in names:
                yield f"### `{name}`"
                thing = self._public[name]
                if inspect.isclass(thing):
                    yield from self._class(name, thing)
                else:
                    yield from self._function(name, thing)

    def _written(self, thing: Any) -> Any:
        """Return Griffe's record of the source of a function or a class."""
        return self._source[f"{thing.__module__.removeprefix('scaleda.')}.{thing.__qualname__}"]

    def _function(self, name: str, function: Any) -> Iterator[str]:
        written = self._written(function)
        types = {parameter.name: parameter.annotation for parameter in written.parameters}
        yield _signature(name, function)
        arguments = self._arguments(function, types)
        yield from self._docstring(name, written, {"Arguments": arguments}, written.returns)

    def _class(self, name: str, cls: type) -> Iterator[str]:
        written = self._written(cls)
        types = {key: member.annotation for key, member in written.all_members.items() if member.is_attribute}
        arguments = []
        if name not in _NEVER_MADE:
            yield _signature(name, cls)
            if not dataclasses.is_dataclass(cls):
                types |= {parameter.name: parameter.annotation for parameter in written.parameters}
            arguments = self._arguments(cls, types)

        taken = {argument.name for argument in arguments}
        fields = [field for field in self._fields(cls, written, types) if field.name not in taken]
        title = "Values" if issubclass(cls, enum.Enum) else "Fields"
        yield from self._docstring(name, written, {"Arguments": arguments, title: fields})
        for key, method in _methods(cls):
            yield f"#### `{name}.{key}`"
            yield from self._function(f"{name}.{key}", method)

    def _arguments(self, function: Any, types: dict[str, Any]) -> list[Item]:
        """Return the arguments of a function or a constructor, as yet without their meanings."""
        items = []
        for parameter in _parameters(function):
            written_type = self._type_text(types.get(parameter.name))
            items.append(Item(_starred_name(parameter), written_type, _default_text(function, parameter)))
        return items

    def _fields(self, cls: type, written: Any, types: dict[str, Any]) -> list[Item]:
        """Return what can be read from an object of this class. Only a property has its meaning already."""
        if issubclass(cls, enum.Enum):
            return [Item(member.name, str(member.value)) for member in cls]
        names = [key for key, member in written.all_members.items() if member.is_attribute]
        if cls is scaleda.Result:  # It is a dict, so only an actual result shows its fields.
            names += scaleda.Optimizer([(0, 1)]).result
        items = []
        for name in dict.fromkeys(names):
            if name.startswith("_"):
                continue
            member = written.all_members.get(name)
            meaning = member.docstring.value if member is not None and member.docstring else ""
            items.append(Item(name, self._type_text(types.get(name)), meaning=meaning))
        return items

    def _docstring(self, name: str, written: Any, lists: dict[str, list[Item]], returns: Any = None) -> Iterator[str]:
        """Yield a docstring's opening text, then the `lists` with the meanings that it gives, and then the rest."""
        if not written.docstring:
            self.faults.append(f"{name} has no docstring.")
        docstring = written.docstring or griffe.Docstring("")
        sections = docstring.parse("google", warnings=False, returns_multiple_items=False, returns_named_value=False)
        described = {}
        ending = []
        result_text = ""
        for section in sections:
            match section.kind.value:
                case "text":
                    yield section.value
                case "parameters" | "attributes":
                    described |= {entry.name: entry for entry in section.value}
                case "returns":
                    result_text = section.value[0].description
                case "raises":
                    entries = [_list_entry(f"`{entry.annotation}`: {entry.description}") for entry in section.value]
                    ending += ["**Raises**", "\n".join(entries)]
                case "examples":
                    ending += ["**Examples**", *(_example(text) for _, text in section.value)]
                case "admonition":
                    ending += [f"**{section.title}**", _example(section.value.description)]
                case other:
                    self.faults.append(f"{name} has a section of the kind {other!r}, which the page cannot show.")

        yield from self._lists(name, lists, described)
        result_type = self._type_text(returns)
        if result_type not in ("", "None"):
            yield f"**Returns** `{result_type}`" + (f": {result_text}" if result_text else "")
        yield from ending

    def _lists(self, name: str, lists: dict[str, list[Item]], described: dict[str, Any]) -> Iterator[str]:
        """Yield each list under its title, in the order of the docstring, and note what does not match that."""
        order = {key: place for place, key in enumerate(described)}
        for title, items in lists.items():
            for item in items:
                entry = described.get(item.name)
                if entry is not None:
                    item.meaning = entry.description
                    item.type = item.type or self._type_text(entry.annotation)
                if not item.meaning.strip():
                    self.faults.append(f"{name} does not describe {item.name}.")
            if title != "Arguments":
                items = sorted(items, key=lambda item: order.get(item.name, len(order)))
            if items:
                yield f"**{title}**"
                yield "\n".join(item.markdown() for item in items)

        known = {item.name for items in lists.values() for item in items}
        for key in described:
            if key not in known and not key.startswith("_"):
                self.faults.append(f"{name} describes {key}, which it does not have.")

    # The names of types.

    def _type_text(self, annotation: Any) -> str:
        """Return a type as it was written, and note each private name in it for the last section."""
        if annotation is None:
            return ""
        if isinstance(annotation, griffe.Expr):
            for part in annotation.iterate(flat=True):
                if isinstance(part, griffe.ExprName) and part.canonical_path.startswith("scaleda."):
                    self._note_type_name(part.name, part.canonical_path)
        return str(annotation).strip("'\"")

    def _note_type_name(self, name: str, path: str) -> None:
        is_public = any(name == public.rpartition(".")[2] for public in self._public)
        if is_public or name in self._type_names:
            return
        written = self._source[path.removeprefix("scaleda.")]
        self._type_names[name] = ""  # An alias may refer to itself.
        if written.is_attribute:
            self._type_names[name] = f"`{self._type_text(written.value)}`"
        elif written.docstring:
            self._type_names[name] = written.docstring.value.partition("\n")[0]
        else:
            self.faults.append(f"The type {name} has no docstring.")

    def _types(self) -> Iterator[str]:
        yield "## Names of types"
        yield (
            "These names stand in the types above. They are private, so do not import them. `ArrayLike` and `NDArray`\n"
            "are NumPy's, and so is `Generator`."
        )
        yield "\n".join(Item(name, meaning=meaning).markdown() for name, meaning in sorted(self._type_names.items()))

    # The command line.

    def _command_line(self) -> Iterator[str]:
        main: Any = typer.main.get_command(app)
        yield "## The command line"
        yield from self._command("scaleda", main)
        for name, command in main.commands.items():
            yield f"### `scaleda {name}`"
            yield from self._command(f"scaleda {name}", command)

    def _command(self, name: str, command: Any) -> Iterator[str]:
        if not command.help:
            self.faults.append(f"{name} has no help.")
        yield inspect.cleandoc(command.help or "")
        types = typing.get_type_hints(inspect.unwrap(command.callback))
        rows = ["| Argument | Type | Default | Meaning |", "| --- | --- | --- | --- |"]
        for parameter in command.params:
            if not parameter.help:
                self.faults.append(f"{name} does not describe {parameter.opts[0]}.")
            cells = (
                _flag_usage(parameter),
                _flag_type(parameter, types[parameter.name]),
                _flag_default(parameter),
                (parameter.help or "").replace("|", "\\|"),
            )
            rows.append(f"| {' | '.join(cells)} |")
        yield "\n".join(rows)
        if command.epilog:
            yield _code(command.epilog)


def public_names() -> dict[str, Any]:
    """Return every public function and class, under the name by which a user reaches it from `scaleda`."""
    found = {"integrations.optuna.ScaledaSampler": ScaledaSampler}
    for name in scaleda.__all__:
        thing = getattr(scaleda, name)
        if inspect.ismodule(thing):
            found |= {f"{name}.{member}": getattr(thing, member) for member in thing.__all__}
        else:
            found[name] = thing
    return found


def _topic_of(name: str, thing: Any) -> str:
    layer = thing.__module__.split(".")[1]
    for topic, layers in _TOPICS.items():
        if layer in layers:
            return topic
    raise LookupError(f"{name} is in {thing.__module__}, which has no topic; add {layer!r} to _TOPICS")


def _methods(cls: type) -> Iterator[tuple[str, Any]]:
    """Yield a class's public methods. Those that override another library's are documented by that library."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("scaleda.")]
    foreign = {key for base in cls.__mro__ if base not in ours for key in vars(base)}
    for key in dict.fromkeys(key for base in ours for key in vars(base)):
        is_public = key == "__call__" or not key.startswith("_")
        member = getattr(cls, key, None)
        if is_public and key not in foreign and (inspect.isfunction(member) or inspect.ismethod(member)):
            yield key, member


def _parameters(function: Any) -> list[inspect.Parameter]:
    return [parameter for parameter in inspect.signature(function).parameters.values() if parameter.name != "self"]


def _starred_name(parameter: inspect.Parameter) -> str:
    stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}
    return stars.get(parameter.kind, "") + parameter.name


def _default_text(function: Any, parameter: inspect.Parameter) -> str:
    """Return a parameter's default as it would be typed, or "" if it has none."""
    if parameter.default is parameter.empty:
        return ""
    field = getattr(function, "__dataclass_fields__", {}).get(parameter.name)
    if field is not None and field.default_factory is not dataclasses.MISSING:
        return repr(field.default_factory())
    return repr(parameter.default)


def _signature(name: str, function: Any) -> str:
    """Return a block that shows how something is called, without the types."""
    words = []
    for parameter in _parameters(function):
        if parameter.kind is parameter.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        default = _default_text(function, parameter)
        words.append(f"{parameter.name}={default}" if default else _starred_name(parameter))
    return _code(textwrap.fill(f"{name}({', '.join(words)})", _WIDTH, subsequent_indent="    "))


def _flag_usage(parameter: Any) -> str:
    """Return how a flag is typed. A bar would end a cell of the table, so alternatives are joined by a word."""
    words = [] if parameter.param_type_name == "argument" else [", ".join(parameter.opts)]
    if parameter.metavar:
        words.append(parameter.metavar)
    usage = " ".join(words) or parameter.name.upper()
    return f"`{usage}`".replace("|", "` or `")


def _flag_type(parameter: Any, annotation: Any) -> str:
    """Return the kind of value that a flag takes, in words."""
    if parameter.metavar == "N":  # A count may be parsed from text, so that it can be written as 3e5.
        return _FLAG_TYPES[int]
    is_list = False
    while typing.get_args(annotation):  # This unwraps `list[Path] | None`, for example.
        is_list |= typing.get_origin(annotation) is list
        annotation = typing.get_args(annotation)[0]
    return _FLAG_TYPES[annotation] + (", repeatable" if is_list else "")


def _flag_default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    if parameter.default is None:
        return "not set"
    if parameter.default is False:
        return "off"
    return f"`{parameter.default}`"


def _contents_line(topic: str, names: list[str]) -> str:
    links = [f"[`{name}`](#{re.sub(r'[^a-z0-9_]', '', name.lower())})" for name in names]
    return f"- **{topic}:** {', '.join(links)}"


def _list_entry(text: str) -> str:
    """Return text as an entry of a list. MkDocs needs its further lines to be indented by four spaces."""
    return "- " + textwrap.indent(text, "    ").lstrip()


def _code(text: str) -> str:
    """Return a block that is marked as text, so that neither the formatter nor the manual's tests take it up."""
    return f"```text\n{text}\n```"


def _example(text: str) -> str:
    return _code(text) if ">>>" in text else text


def main() -> None:
    """Write the page, and list what it lacks."""
    reference = Reference()
    PAGE.write_text(reference.text, encoding="utf-8", newline="\n")
    for fault in reference.faults:
        print(fault, file=sys.stderr)


if __name__ == "__main__":
    main()
