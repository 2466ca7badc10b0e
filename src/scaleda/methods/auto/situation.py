"""All that the policy may go by when it weighs a search: the findings, one part of the variables, and its history."""

from dataclasses import dataclass

import numpy as np

from scaleda.common.box import SIZEABLE, Box
from scaleda.methods.adaptive import FULL_UP_TO, grown, usual_population
from scaleda.methods.auto.findings import INDEPENDENT, OVER, Findings
from scaleda.methods.base import Method
from scaleda.methods.local.sqp import DENSE_UP_TO
from scaleda.problem.description import Traits
from scaleda.structure.pattern import Pattern

CHEAP_GRADIENT = 16  # Below so many variables, a descent from the user's start costs too little to wait for anything.
MANY_VARIABLES = 160  # From so many, a gradient costs more than asking whether only a few directions matter.

_CHEAP_JACOBIAN = 40  # Up to so many variables, a dense Jacobian is cheaper than waiting for the terms' pattern.
_LEAST_SPARSE = 10  # Up to so many variables, a pattern saves too little to be worth the risk that it is wrong.
_LARGEST_DENSE_JACOBIAN = 2000  # With more variables, a Jacobian that has no pattern takes too long to factor.
_LARGEST_QP = 10_000  # With more variables, the subproblems of sequential quadratic programming take too long.
_WORKERS_PER_POINT = 4  # A generation has a point for every so many workers. Other searches keep the rest busy.


@dataclass(frozen=True)
class Situation:
    """One part of the problem, as one search finds it.

    Attributes:
        findings: What is known of the whole problem.
        kind: The kind of the part, such as `GROUPS`.
        box: The box of the part's variables.
        is_whole: Whether those are all the variables.
        auto: The settings of `auto`, for the searches that run it inside themselves.
        restarts: How often this search has been started again.
        workers: How many workers the part can count on.
        spent: How many points this search has asked for.
        leads: Whether it has come further by itself than the Gaussians on the whole.
        keeps_up: Whether it is ahead of where those were after a quarter of its evaluations.
    """

    findings: Findings
    kind: str
    box: Box
    is_whole: bool
    auto: Method
    restarts: int = 0
    workers: int = 1
    spent: int = 0
    leads: bool = False
    keeps_up: bool = False

    @property
    def traits(self) -> Traits:
        """What the user declared: terms and constraints."""
        return self.findings.traits

    # The variables.

    @property
    def is_large(self) -> bool:
        """Whether the part has too many variables for a full covariance matrix."""
        return self.box.size > FULL_UP_TO

    @property
    def real_count(self) -> int:
        """How many of its variables are continuous."""
        return len(self.box.continuous)

    @property
    def has_discrete_variables(self) -> bool:
        """Whether any of them is an integer, a step or a choice."""
        return self.real_count < self.box.size

    @property
    def is_independent(self) -> bool:
        """Whether each of its variables is known to add to the cost by itself."""
        return self.kind == INDEPENDENT

    @property
    def spans_decades(self) -> bool:
        """Whether a logarithmic scale may suit some variable, and is allowed. Kept constraints are linear in x."""
        return len(self.box.spanning_decades) > 0 and not (self.traits.repaired or self.box.is_of_one_kind)

    # The run.

    @property
    def is_in_opening(self) -> bool:
        """Whether the run is still in its opening, which `opening.py` explains."""
        return self.is_whole and self.findings.stage != OVER

    @property
    def is_first_run(self) -> bool:
        """Whether this search is on the whole, has begun, and has not yet been started again."""
        return self.is_whole and self.spent > 0 and not self.restarts

    @property
    def can_probe(self) -> bool:
        """Whether a probe could run. Probes look around the best point, in all the variables."""
        return self.is_whole and self.findings.started

    # The cost.

    @property
    def can_compare_costs(self) -> bool:
        """Whether there is a best point, and a lower cost means a better point. Loud noise rules that out."""
        return self.findings.started and not self.findings.loud

    @property
    def is_unconstrained(self) -> bool:
        """Whether costs can be compared, and are all that there is to minimise."""
        return self.can_compare_costs and not self.traits.constrained

    @property
    def has_ripples(self) -> bool:
        """Whether the cost was seen to have ripples, under which a slope predicts no useful step."""
        return bool(self.findings.texture and self.findings.texture.ripples)

    @property
    def is_exact(self) -> bool:
        """Whether the cost was examined, and showed no noise, few digits or ripples."""
        return self.findings.texture is not None and not self.findings.roughness

    @property
    def looks_smooth(self) -> bool:
        """Whether the part has continuous variables, and there is evidence that their slopes mean something."""
        return self.real_count > 0 and self.findings.smooth

    @property
    def is_large_and_rough(self) -> bool:
        """Whether gradients are dear, and nothing shows that they are worth their price."""
        return self.is_large and not self.looks_smooth

    @property
    def is_stuck(self) -> bool:
        """Whether the backbone has stalled on a large and rough cost, where no descent would take it much further."""
        return self.is_whole and self.is_large_and_rough and self.findings.has_stalled and self.is_one_group

    @property
    def is_one_group(self) -> bool:
        """Whether nothing shows that the cost is a sum over several groups, or over none."""
        grouping = self.findings.grouping
        return grouping is None or len(grouping.structure.groups) == 1

    @property
    def is_mostly_connected(self) -> bool:
        """Whether one group is known to hold more than half of the continuous variables."""
        groups = self.findings.grouping.structure.groups if self.findings.grouping else []
        return max(map(len, groups), default=0) > self.real_count / 2

    # The terms.

    @property
    def awaits_pattern(self) -> bool:
        """Whether it is unknown which variables the terms depend on, and knowing may save most of a gradient."""
        if not self.traits.terms or self.traits.repaired:
            return False
        is_worth_a_look = not self.findings.pattern_looks and self.box.size > _CHEAP_JACOBIAN
        return self.findings.pattern_refuted or is_worth_a_look

    @property
    def sparse_pattern(self) -> Pattern | None:
        """The pattern of the terms, if it saves most of their Jacobian."""
        pattern = self.findings.pattern
        if pattern and self.box.size > _LEAST_SPARSE and pattern.saves:
            return pattern
        return None

    # The descents that apply.

    @property
    def allows_descent(self) -> bool:
        """Whether a descent without constraints can begin."""
        return self.is_unconstrained and self.real_count > 0 and not self.awaits_pattern

    @property
    def allows_gauss_newton(self) -> bool:
        """Whether the problem is a fit without constraints, whose Jacobian is small or sparse enough."""
        if not (self.allows_descent and self.is_whole and self.traits.terms == "squares"):
            return False
        return self.box.size <= _LARGEST_DENSE_JACOBIAN or self.sparse_pattern is not None

    @property
    def allows_sqp(self) -> bool:
        """Whether there are constraints, and a number of continuous variables that SQP can handle."""
        most = DENSE_UP_TO if self.traits.repaired else _LARGEST_QP
        return self.can_compare_costs and self.traits.constrained and 0 < self.real_count <= most

    @property
    def has_dear_sqp(self) -> bool:
        """Whether SQP applies, and has so many variables that only a long run brings it to its end."""
        return self.allows_sqp and self.real_count >= SIZEABLE

    @property
    def has_sparse_hessian(self) -> bool:
        """Whether Newton's method has a pattern of second derivatives that it can use, and is worth its price.

        Terms make a Hessian cheap. Without them, it is worth measuring only once the plain descent has slowed down.
        """
        findings = self.findings
        if not (self.allows_descent and self.is_whole) or self.allows_gauss_newton or findings.pairs is None:
            return False
        if findings.roughness or findings.straighten or self.has_discrete_variables or self.traits.repaired:
            return False
        return findings.slow or (self.traits.terms == "sum" and self.sparse_pattern is not None)

    @property
    def unordered_share(self) -> float:
        """The share of its variables that are switches or choices, for which near and far mean nothing."""
        box = self.box
        return float(np.mean((box.options > 0) | (box.width <= 2 * box.step)))

    def population(self, factor: int = 1) -> int:
        """Return the size of a generation that is this many times the usual one, as far as memory allows."""
        for_workers = min(self.workers // _WORKERS_PER_POINT, self.box.batch_rows)
        return grown(max(usual_population(self.box.size), for_workers), factor, self.box.batch_rows)
