"""What the flags of `scaleda ask` say about a campaign. They start one, or are checked against the one that exists."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from scaleda.cli import problems
from scaleda.engine.core import Engine
from scaleda.engine.earlier import take_earlier
from scaleda.methods.base import Method, resolve
from scaleda.problem.description import Problem
from scaleda.problem.given_constraints import read_constraints
from scaleda.problem.headings import constraint_names
from scaleda.problem.sheets.reading import read_bounds
from scaleda.stopping import Budget
from scaleda.storage.earlier import load_earlier
from scaleda.storage.resuming import difference_from

_NO_EQUALITIES = 1e-6  # A tolerance is required, though flags can describe no equality.


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The flags as they were typed. None, False and an empty list stand for a flag that was left out."""

    bounds: Path | None
    lower: float | None
    upper: float | None
    dimension: int | None
    maximize: bool
    terms: str | None
    constraints: str | None
    method: str | None
    options: list[str]
    max_evals: str | None
    target: float | None
    patience: str | None
    seed: int | None
    evaluated: Path | None

    def started(self, checkpoint: Path) -> Engine:
        """Return a new campaign."""
        bounds = self._bounds()
        if bounds is None:
            raise ValueError(
                f"there is no checkpoint {checkpoint}; to create it, "
                "give --bounds FILE, or --lower, --upper and --dimension"
            )
        problem = _problem(bounds, problems.constraints(self.constraints), self.maximize, self.terms)
        engine = Engine.start(self._method("auto"), problem, self._budget(Budget()), self.seed)
        take_earlier(engine, load_earlier(self.evaluated, problem, bounds, None))
        return engine

    def continued(self, saved: Engine, checkpoint: Path) -> Engine:
        """Return the saved campaign with any new limits and earlier evaluations. Refuse flags that contradict it."""
        bounds = self._bounds()
        problem = self._described(saved.problem, bounds)
        difference = difference_from(saved, self._method(saved.method), problem, self.seed)
        if not difference and _names(problem) != _names(saved.problem):
            difference = "other names of variables or constraints, or another order of them"
        if difference:
            raise ValueError(
                f"the checkpoint {checkpoint} belongs to a campaign with {difference}; leave the flag out to go on, "
                f"or start another checkpoint with --evaluated {checkpoint}"
            )
        saved.allow(self._budget(saved.budget))
        take_earlier(saved, load_earlier(self.evaluated, problem, bounds, None))
        return saved

    def _described(self, saved: Problem, bounds: Any) -> Problem:
        """Return the problem that the flags describe. Where they say nothing, it is the saved one."""
        maximize, terms = self.maximize or saved.maximize, self.terms or saved.terms
        problem = replace(saved, maximize=maximize, terms=terms)
        if bounds is not None:
            problem = _problem(bounds, None, maximize, terms)
            problem.limits, problem.term_count = saved.limits, saved.term_count
        if self.constraints is not None:
            problem.limits = read_constraints(problems.constraints(self.constraints), problem.space, _NO_EQUALITIES)[0]
        return problem

    def _bounds(self) -> Any:
        """Return the argument `bounds`, or None if no flag describes the variables."""
        if (self.bounds, self.lower, self.upper, self.dimension) == (None, None, None, None):
            return None
        variables = None if self.bounds is None else read_bounds(self.bounds)
        dimension = self.dimension or (len(variables.names) if variables else None)
        return problems.bounds(None, variables, self.lower, self.upper, dimension)["bounds"]

    def _method(self, otherwise: str | Method) -> Method:
        return resolve(self.method or otherwise, problems.options(self.options))

    def _budget(self, otherwise: Budget) -> Budget:
        counts = {"max_evals": problems.count(self.max_evals), "patience": problems.count(self.patience)}
        limits: dict[str, Any] = counts | {"target": self.target}
        return replace(otherwise, **{name: value for name, value in limits.items() if value is not None})


def _problem(bounds: Any, constraints: Any, maximize: bool, terms: str | None) -> Problem:
    return Problem.of(bounds, None, None, None, None, constraints, _NO_EQUALITIES, maximize, terms)


def _names(problem: Problem) -> list[str]:
    return [*problem.space.labels, *constraint_names(problem)]
