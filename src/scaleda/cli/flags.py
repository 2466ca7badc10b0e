"""The panels of the help, and the flags that `scaleda run` and `scaleda ask` have in common."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option


def _option(panel: str, help: str, *names: str, metavar: str | None = None, **more: Any) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel=panel, **more)


# Each of these makes a flag that the help shows under its panel.
objective = partial(_option, "The objective")
program = partial(_option, "A program as the objective")
variables = partial(_option, "The variables")
search = partial(_option, "The search")
workers = partial(_option, "Workers and failures")
files = partial(_option, "Files")

Maximize = Annotated[bool, objective("Seek the highest value.", "--maximize")]
Terms = Annotated[str | None, objective("It gives residuals, or the parts of a sum.", metavar="squares|sum")]
Constraints = Annotated[
    str | None, objective("Values that follow the cost, each feasible at or below 0.", metavar="N|NAME,NAME")
]

Bounds = Annotated[Path | None, variables("A sheet of name, lower, upper, and optionally more.", metavar="FILE")]
Lower = Annotated[float | None, variables("The lower bound of every variable.", metavar="X")]
Upper = Annotated[float | None, variables("The upper bound of every variable.", metavar="X")]
Dimension = Annotated[int | None, variables("The number of variables.", metavar="N", min=1, max=10**7)]

MaxEvals = Annotated[str | None, search("The budget. By default 10,000 for each variable.", metavar="N")]
Target = Annotated[float | None, search("Stop at this cost.", metavar="COST")]
Patience = Annotated[str | None, search("Stop after so many evaluations without a gain.", metavar="N")]
Seed = Annotated[int | None, search("The same seed gives the same run.", metavar="N")]
Evaluated = Annotated[
    Path | None, search("Start from the evaluations in a checkpoint, log, sheet or workbook.", metavar="FILE")
]
