"""How a run watches for noise, and what it does once it has found some.

A run begins by taking the objective for exact. A probe tests that early, by evaluating the best point again. Noise that
is rare or coarse can pass such a test, so this phase calls for more tests: after every eightfold of evaluations,
whenever many more points have tied with the best cost, and when the engine has seen any point give other values.

Once a test has shown noise, the run stays noisy for good. The best cost is then only the luckiest, so the searches'
centres race from time to time (`race.py`), and the winner is what the run recommends.
"""

from dataclasses import dataclass, replace

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.auto.context import Context
from scaleda.methods.auto.entry import Entry
from scaleda.methods.auto.findings import Findings
from scaleda.methods.auto.race import Estimate, Race
from scaleda.methods.auto.roster import Roster
from scaleda.methods.auto.rows import Role
from scaleda.methods.base import Search
from scaleda.methods.protocols import cooperative

# Rare noise shows once the best cost is an outlier, which takes a long run. Each test is one evaluation.
FIRST_RETEST = 2500
_RETEST_GROWTH = 8

# Wins, losses and small counts often repeat by luck, so ties with the best cost call for tests too. The first comes
# after 8 ties, and each next after half as many again, up to 2000. More tests would be wasted on plateaus.
_FIRST_TIES = 8
_TIES_GROWTH = 1.5
_MOST_TIES = 2000
_TIES_PER_DRAW = 40  # Such a test takes one evaluation, and one more for so many ties.
_DRAWS_ON_SUSPICION = 4  # The test has so many once the engine has seen two draws differ, since counts often agree.


@dataclass
class NoiseWatch(Stored, tag="auto/noise"):
    """When the best point is next to be tested for noise.

    Attributes:
        next_test: The evaluations after which a test is due.
        ties: How many evaluations have had exactly the best cost.
        next_test_by_ties: The number of ties at which a test is due too.
        is_suspected: Whether the engine has seen a repeat give other values, so that a test is due at once.
        lacks_objective: Whether the best point has only a violation, because the objective cannot be evaluated there.
    """

    next_test: float = np.inf
    ties: int = 0
    next_test_by_ties: float = _FIRST_TIES
    is_suspected: bool = False
    lacks_objective: bool = False

    def note_best(self, values: Values) -> None:
        """Make a test due when the best point first has an objective. Any test before that could show nothing."""
        lacked_objective, self.lacks_objective = self.lacks_objective, not values.objective[0] < np.inf
        if lacked_objective and not self.lacks_objective and self.next_test < np.inf:
            self.next_test = 0

    def count_ties(self, values: Values, best_cost: float) -> None:
        if self.next_test_by_ties < _MOST_TIES and best_cost < np.inf:
            is_tie = values.costs == best_cost
            if values.unpaid is not None:
                is_tie &= ~values.unpaid
            self.ties += int(np.count_nonzero(is_tie))

    def reopened(self, findings: Findings, evaluations: int) -> Findings | None:
        """If a test is due, return the findings with the question of noise open again.

        The table then calls the probe.
        """
        if self.is_suspected:
            self.is_suspected, draws = False, _DRAWS_ON_SUSPICION
        elif evaluations >= self.next_test:
            self.next_test, draws = _RETEST_GROWTH * evaluations, 1
        elif self.ties >= self.next_test_by_ties and self.next_test_by_ties < _MOST_TIES and not findings.nested:
            self.next_test_by_ties = _TIES_GROWTH * self.ties
            draws = 1 + min(self.ties, _MOST_TIES) // _TIES_PER_DRAW
        else:
            return None
        return replace(findings, varies=None, is_retest=True, retest_draws=draws)


def _races(roster: Roster) -> dict[int, Race]:
    """Return each race that has begun, by the number of its entry."""
    searches = {number: roster.entries[number].search for number in roster.with_role(Role.RACE)}
    return {number: search for number, search in searches.items() if isinstance(search, Race)}


def wake_due_races(roster: Roster, evaluations: int) -> None:
    for number, race in _races(roster).items():
        if evaluations >= race.due:
            roster.wake(number)


def enter_candidates(entry: Entry, roster: Roster, findings: Findings, context: Context, evaluations: int) -> None:
    """If the entry whose turn it is holds a race, give it the points to choose among."""
    if isinstance(entry.search, Race):
        entry.search.enter(candidates(roster, findings, context), evaluations, context.cost)


def candidates(roster: Roster, findings: Findings, context: Context) -> list[Vector]:
    """Return the points that could be recommended, the most promising first.

    They are the centres of the searches that expect a cost there, and the best point. Under loud noise that comes last.
    """
    ranked: list[tuple[float, Vector]] = []
    for number in roster.parts[0].entries:
        search = cooperative(roster.entries[number].search)
        if isinstance(search, Search) and search.expected_cost < np.inf and search.mean is not None:
            ranked.append((search.expected_cost, search.mean))
    if context.cost < np.inf:
        ranked.append((np.inf if findings.loud else context.cost, context.best))
    return [point for _, point in sorted(ranked, key=lambda pair: pair[0])]


def estimate(roster: Roster) -> Estimate | None:
    """Return the winner of the last race with its mean cost, or None if there has been no race."""
    return next((race.estimate for race in _races(roster).values()), None)
