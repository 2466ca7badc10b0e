"""The terms in which the table is written."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from scaleda.common.box import Box
from scaleda.methods.adaptive import FULL_UP_TO, grown, usual_population
from scaleda.methods.auto.findings import Findings
from scaleda.methods.base import Method
from scaleda.structure.pattern import Pattern

_DENSE_JACOBIAN = 40  # variables, up to which a descent does not wait for the terms' pattern
_LEAST_SPARSE = 10  # variables, up to which a pattern saves too little to rely on
_LARGEST_DENSE = 2000  # variables, in a Jacobian with no pattern
_LARGEST_PROGRAMME = 400  # variables, for the dense matrices of sequential quadratic programming


@dataclass(frozen=True)
class Situation:
    """All that a row may go by."""

    findings: Findings
    kind: str  # of the part
    box: Box  # of its variables
    whole: bool  # whether those are all
    restarts: int = 0
    workers: int = 1

    @property
    def large(self) -> bool:
        return self.box.size > FULL_UP_TO

    @property
    def comparable(self) -> bool:
        """Whether there is a best point, and single costs can be compared."""
        return self.findings.started and not self.findings.loud

    @property
    def plain(self) -> bool:
        """And whether the cost is all there is to minimise."""
        return self.comparable and not self.findings.traits.constrained

    @property
    def rugged(self) -> bool:
        return bool(self.findings.texture and self.findings.texture.ripples)

    @property
    def awaits_pattern(self) -> bool:
        """Whether the terms' pattern is unknown, and may save most of a gradient."""
        findings = self.findings
        unknown = findings.pattern_belied or not (findings.pattern_looks or self.box.size <= _DENSE_JACOBIAN)
        return bool(findings.traits.terms) and unknown and not findings.traits.repaired

    @property
    def sparse_pattern(self) -> Pattern | None:
        pattern, size = self.findings.pattern, self.box.size
        return pattern if pattern and size > _LEAST_SPARSE and pattern.colours.max() < size // 2 else None

    @property
    def smooth(self) -> bool:
        """Whether a descent on the cost can begin."""
        return self.plain and len(self.box.continuous) > 0 and not self.awaits_pattern

    @property
    def squares(self) -> bool:
        """Whether Gauss–Newton can."""
        fits = self.box.size <= _LARGEST_DENSE or self.sparse_pattern is not None
        return self.smooth and self.whole and self.findings.traits.terms == "squares" and fits

    @property
    def programmes(self) -> bool:
        """Whether sequential quadratic programming can."""
        return self.comparable and not self.plain and 0 < len(self.box.continuous) <= _LARGEST_PROGRAMME

    @property
    def one_group(self) -> bool:
        """As far as is known; as where a few directions involve all variables."""
        return self.findings.grouping is None or len(self.findings.grouping.structure.groups) == 1

    def population(self, growth: int = 1, first: int = 1, least: int = 0) -> int:
        """`first` times the usual one, or enough for a quarter of the workers; and times `growth` at each restart."""
        usual = max(usual_population(self.box.size), min(max(least, self.workers // 4), self.box.batch_rows))
        return grown(usual, first * growth ** min(self.restarts, 10), self.box.batch_rows)


class Start(Enum):
    ANYWHERE = auto()  # it is never shown the best point
    AT_BEST = auto()  # it is shown that when it starts
    FOLLOWING = auto()  # it is shown every new one, and sleeps when it has converged


@dataclass(frozen=True)
class Row:
    """A search that `auto` may use. Its `name` is stored in checkpoints, and its `title` is shown in `result.arms`.

    `weight` is its share of the turns that are not won by gains, and 0 where a part does not get it.
    The defaults suit any method that samples generations.
    """

    name: str
    title: str
    method: Callable[[Situation], Method]
    weight: Callable[[Situation], float]
    start: Start = Start.ANYWHERE
    generational: bool = True  # whether its batches are samples, for which a model of the choices can be learned
    watched: bool = True  # if so, whether it is started again when its generations stagnate
    restarts: bool = True  # whether it is started again when it has converged, or else retired
    window: int = 10  # batches over which its gain is judged
    refines: bool = False  # whether it only finishes what others have found, and so earns no favour
    shared: bool = True  # whether it yields its weight to smaller parts that cover its own
    fades: bool = False  # whether its weight falls with each restart
    copies: bool = True  # whether a second of it on the same part would do other work
    variant: Callable[[Situation], object] = lambda _: ""  # it is started again when this changes
