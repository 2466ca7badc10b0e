"""scaleda list"""

from dataclasses import fields
from typing import Annotated

from typer import Argument

import scaleda
from scaleda.cli import shared
from scaleda.common.messages import unknown


def list_all(
    what: Annotated[str | None, Argument(metavar="[WHAT]", help="methods, problems, plans or a method's name.")] = None,
) -> None:
    """Show the methods with their options, the problems, and the plans that reproduce the papers."""
    from scaleda.methods.base import METHODS

    sections = {"methods": lambda: "\n\n".join(map(_method, sorted(METHODS))), "problems": _problems, "plans": _plans}
    with shared.plain_errors():
        if what in METHODS:
            shared.say(_method(what))
        elif what is None or what in sections:
            shared.say(
                "\n\n".join(f"{name.upper()}\n\n{text()}" for name, text in sections.items() if what in (None, name))
            )
        else:
            raise ValueError(unknown("topic", what, [*sections, *METHODS]))


def _method(name: str) -> str:
    from scaleda.methods.base import METHODS, SUMMARIES, Method, describe

    lines = [f"{name}: {SUMMARIES[name]}"]
    for item in fields(METHODS[name]):
        value = getattr(METHODS[name], item.name)
        setting = f"{item.name}={describe(value) if isinstance(value, Method) else value}"
        words = item.metadata["rule"].text
        choices = f" [{words.replace(' or ', ', ')}]".replace("'", "") if words.startswith("'") else ""
        lines.append(f"    {setting:<31}{item.metadata['meaning']}{choices}")
    return "\n".join(lines)


def _problems() -> str:
    recipes = scaleda.benchmarks._RECIPES.items()
    return "\n".join(f"{name:<23}{recipe.dimension:>5} variables  {recipe.title}" for name, recipe in recipes)


def _plans() -> str:
    from scaleda.study.plan import SHIPPED, shipped_plans
    from scaleda.study.toml_table import Table

    return "\n".join(f"{name:<23}{Table.read(SHIPPED / f'{name}.toml').content['title']}" for name in shipped_plans())
