"""The command `scaleda list`.

The methods and the plans are imported inside the functions, so that `--help` does not wait for the numerical libraries.
"""

from dataclasses import fields
from typing import Annotated

from typer import Argument

import scaleda
from scaleda.cli import shared
from scaleda.common.messages import unknown

# These are the widths of the columns, in characters. Wider ones keep longer entries aligned, and make longer lines.
_SETTING_WIDTH = 31
_NAME_WIDTH = 23
_DIMENSION_WIDTH = 5


def list_all(
    what: Annotated[str | None, Argument(metavar="[WHAT]", help="methods, problems, plans or a method's name.")] = None,
) -> None:
    """Show the methods with their options, the problems, and the plans that reproduce the papers."""
    from scaleda.methods.base import METHODS

    sections = {"methods": _methods, "problems": _problems, "plans": _plans}
    with shared.plain_errors():
        if what in METHODS:
            shared.say(_method(what))
        elif what is None or what in sections:
            chosen = list(sections) if what is None else [what]
            texts = [f"{name.upper()}\n\n{sections[name]()}" for name in chosen]
            shared.say("\n\n".join(texts))
        else:
            raise ValueError(unknown("topic", what, [*sections, *METHODS]))


def _methods() -> str:
    """Return a paragraph for each method, in alphabetical order."""
    from scaleda.methods.base import METHODS

    return "\n\n".join(map(_method, sorted(METHODS)))


def _method(name: str) -> str:
    """Return a method's summary, and a line for each of its options with the default and the meaning."""
    from scaleda.methods.base import METHODS, SUMMARIES, Method, describe

    method = METHODS[name]
    lines = [f"{name}: {SUMMARIES[name]}"]
    for option in fields(method):
        default = getattr(method, option.name)
        setting = f"{option.name}={describe(default) if isinstance(default, Method) else default}"
        choices = _choices(option.metadata["rule"].text)
        lines.append(f"    {setting:<{_SETTING_WIDTH}}{option.metadata['meaning']}{choices}")
    return "\n".join(lines)


def _choices(rule: str) -> str:
    """Return " [a, b]" for a rule that reads "'a' or 'b'", and "" for one that does not start with a quoted word."""
    if not rule.startswith("'"):
        return ""
    words = rule.replace(" or ", ", ").replace("'", "")
    return f" [{words}]"


def _problems() -> str:
    """Return a line for each benchmark, with its usual number of variables and its title."""
    return "\n".join(
        f"{name:<{_NAME_WIDTH}}{recipe.dimension:>{_DIMENSION_WIDTH}} variables  {recipe.title}"
        for name, recipe in scaleda.benchmarks._RECIPES.items()
    )


def _plans() -> str:
    """Return a line for each plan that comes with the package, with its title."""
    from scaleda.study.plan import SHIPPED, shipped_plans
    from scaleda.study.toml_table import Table

    lines = []
    for name in shipped_plans():
        title = Table.read(SHIPPED / f"{name}.toml").content["title"]
        lines.append(f"{name:<{_NAME_WIDTH}}{title}")
    return "\n".join(lines)
