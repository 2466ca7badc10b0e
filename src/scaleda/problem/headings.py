"""The headings of a table of evaluations, and how its cells are spelled so that a spreadsheet leaves them alone."""

import re
from collections.abc import Container, Sequence
from typing import Any, NamedTuple, Self

from scaleda.common.messages import spreadsheet_text
from scaleda.problem.description import Problem

# The cost's column takes the first of these names that no variable or constraint has.
COST_NAMES = ("cost", "objective", "objective cost", "(cost)")

_MONTH = "jan|feb|mar|march|apr|april|may|jun|june|jul|july|aug|sep|sept|oct|nov|dec"
# A spreadsheet turns text of this form into a number, a date or a time, and saves it in another spelling.
_CONVERTED = re.compile(rf"(?i)\(?\.?\d[\d\s.,:/%()-]*(e[+-]?\d+)?|({_MONTH})[ /-]?\d+|\d+[ /-]?({_MONTH})")
# A number in this plain spelling comes back as it was.
_PLAIN_NUMBER = re.compile(r"(0|[1-9]\d{0,10})(\.\d{0,3}[1-9])?")


class Headings(NamedTuple):
    """The heading of each column. A variable always has its own name, and the other columns give way to it.

    Attributes:
        id: That of the ids.
        variables: Those of the variables.
        cost: That of the costs.
        constraints: Those of the constraints' values. The list is empty while their number is unknown.
        feasible: That of the flags for feasibility.
        failure: That of the messages of failures.
    """

    id: str
    variables: list[str]
    cost: str
    constraints: list[str]
    feasible: str
    failure: str

    @classmethod
    def of(cls, problem: Problem) -> Self:
        variables = problem.space.labels
        taken = set(variables)
        constraints = [f"{name} (constraint)" if name in taken else name for name in constraint_names(problem)]
        taken.update(constraints)
        id_, feasible, failure = (f"({name})" if name in taken else name for name in ("id", "feasible", "failure"))
        return cls(id_, variables, cost_heading(taken), constraints, feasible, failure)

    def terms(self, count: int) -> list[str]:
        """Return the headings of so many terms."""
        taken = {*self.variables, *self.constraints}
        return [f"({name})" if name in taken else name for name in (f"term {number}" for number in range(count))]


def cost_heading(taken: Container[str]) -> str:
    """Return the first of the cost's names that is free. If none is, the last one gets more brackets."""
    name = next((name for name in COST_NAMES if name not in taken), COST_NAMES[-1])
    while name in taken:
        name = f"({name})"
    return name


def constraint_names(problem: Problem) -> list[str]:
    """Return a name for each value of the constraints, or none if a function has yet to show how many it gives."""
    limits = problem.limits
    if limits is None:
        return []
    if limits.counts:
        return [name for names in limits.labels() for name in names]
    if problem.constraints or len(limits.lowers) > 1 or limits.equal:
        return []
    # The user supplies the values, so there is one for each limit.
    return list(limits.names) or [f"constraint {at}" for at in range(len(limits.lowers[0]))]


def option_labels(problem: Problem) -> dict[int, Sequence[Any]]:
    """Return the labels of each choice's options, by the choice's place in the vector."""
    return dict(problem.naming._labels)


def as_cell(text: str) -> str:
    """Return text with an apostrophe in front if a spreadsheet would take it for a formula, a number or a date."""
    is_converted = _CONVERTED.fullmatch(text) and not _PLAIN_NUMBER.fullmatch(text)
    return f"'{text}" if is_converted else spreadsheet_text(text)
