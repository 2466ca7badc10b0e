"""How the evaluations are shared among the searches. Every factor of a search's share is applied in this file.

A search works on a *part*, which is all the variables or a set of them that a probe has found. The *backbone* is the
population that is always at work, and every other search is a *specialist*.

There are two pots. The first is shared by *weight*, so that a search which pays only late is never starved. The second
goes to the *leader*, which is the search with the highest recent gain per evaluation. As a rule the pots are equal. The
leader's pot is up to six times as large if it has evidence that it is on its way to an optimum, and a quarter as large
if it gains only crumbs. Early in a run it is larger still, so that a short budget goes to what works at once. Where the
backbone is stuck on a large and rough cost, only a global search can win more than that quarter.

A search's weight is that of its row in the policy, with four corrections. It is lower on all the variables if smaller
parts cover them. It is three times as high for the search that made its part's last discovery. It is lower on a part
whose best cost several runs have confirmed. And each search lowers its own as it grows less hopeful. A population
that is slowly polishing the last digits of one basin keeps only a small weight, and the smallest pot as a leader.

A specialist's *price* counts against it. Where a probe or a gradient takes many evaluations before it pays anything, it
has no weight at all until the run has spent a multiple of that price. Evidence that the cost is smooth shortens the
wait.

`scheduler.py` keeps the books that turn these numbers into turns.
"""

from scaleda.common.box import SIZEABLE, Box
from scaleda.common.tolerances import COST_ROUNDING
from scaleda.methods.adaptive import FULL_UP_TO
from scaleda.methods.auto.entry import Entry, Part
from scaleda.methods.auto.findings import Findings
from scaleda.methods.auto.policy import AT_ONCE, DOMINANT
from scaleda.methods.auto.rows import Role, Row
from scaleda.methods.auto.scheduler import Share
from scaleda.methods.auto.situation import Situation
from scaleda.methods.local.base import CACHED_ROWS
from scaleda.methods.protocols import DOUBTFUL_LEAD, PROMISING_LEAD, cooperative

# Once the problem is split, the searches on the whole keep this share of their weights, in case a probe was wrong.
_SHARE_OF_SPLIT_WHOLE = 0.02

# With few variables a split saves little. So among n variables, they keep at least this number divided by n.
_FEW_VARIABLES = 3

# A group may be a chain of overlapping sets. The searches on the whole group then keep this share, because only they
# can settle the variables that the sets have in common.
_SHARE_OF_CHAIN = 0.5

_DISCOVERY_BONUS = 3  # A higher factor would back a lucky search for longer, at the expense of all the others.
_PER_CONFIRMATION = 4  # A part's weights are divided by 1, and this much more for each run that confirms its best cost.

_WEIGHT_WHILE_POLISHING = 1  # More would finish a population's last digits sooner, and delay finding a better basin.

# A leader is taken to be promising, whatever it says of itself, if it would gain this share of the cost in as many
# evaluations again as the run has had.
_BRISK_GAIN = 0.1

# The pot that is shared by weight reaches half of its final size after so many evaluations for each variable, counting
# up to 16 variables. A user's start is probably in the right basin, so the other searches then wait for longer.
_WARM_UP, _WARM_UP_FROM_START, _WARM_UP_VARIABLES = 20, 200, 16

# A specialist waits until the run has spent so many times its price. A longer wait wastes less where it is the wrong
# search, and delays it where it is the right one. On a smooth cost it waits less, and not at all if the user gave a
# start or the variables are few.
_WAIT_WITHOUT_EVIDENCE = 6
_WAIT_IF_SMOOTH = 2

# A new search waits as if it had had two turns, so that on a tiny budget the heaviest go first. A turn is taken to cost
# 8 evaluations, and one for each variable up to 100.
_TURNS_OF_DELAY = 2
_LEAST_TURN, _MOST_TURN_VARIABLES = 8, 100

# The backbone's steps are short however many variables there are, so its windows grow by at most this factor. In longer
# ones, a burst of early gains would keep it in the lead long after they had ended.
_LONGEST_BACKBONE_WINDOW = 3


def share_of_part(size: int, *, is_split: bool, is_chain: bool) -> float:
    """Return the share of their weights that the searches on a part keep, where smaller parts cover its variables."""
    if is_split:
        return min(1.0, max(_SHARE_OF_SPLIT_WHOLE, _FEW_VARIABLES / size))
    return _SHARE_OF_CHAIN if is_chain else 1.0


def standing_weight(row: Row, part: Part, situation: Situation) -> float:
    """Return the weight that a search has until the findings change."""
    if situation.findings.evaluations < affordable_after(row, situation):
        return 0.0
    return row.weight_in(situation) * _coverage(row, part)


def affordable_after(row: Row, situation: Situation) -> float:
    """Return the evaluations that the run must have made before it can afford this search.

    A search on a part does not wait, because the probe that found the part is evidence for it. Nor does any
    search once the run has stalled, because there is then little to lose, or in an analysis, which is all probes.
    """
    findings = situation.findings
    if not situation.is_whole or situation.box.size < SIZEABLE or findings.has_stalled or findings.is_analysis:
        return 0.0
    price = row.price(situation)
    if not situation.looks_smooth:
        return _WAIT_WITHOUT_EVIDENCE * price
    return _WAIT_IF_SMOOTH * price if situation.is_large and not findings.start_given else 0.0


def _coverage(row: Row, part: Part) -> float:
    """Without this factor, a leader on all the variables would spoil each step of the parts, which learn faster."""
    return part.share if row.yields_to_parts else 1


def first_delay(row: Row, part: Part, weight: float, *, has_terms: bool) -> float:
    """Return how long a new search waits for its first turn, in evaluations divided by weight.

    With many variables, the backbone's turns are short, and a descent has waited for its price already. So neither
    waits, unless the objective returns its residuals or summands, whose own searches may need very few evaluations.
    Where the backbone is stuck, a descent does get the usual delay, so that a search from a new start goes before it.
    """
    is_prompt = row.in_backbone or (row.role is Role.REFINER and not part.is_stuck)
    if is_prompt and len(part.variables) > FULL_UP_TO and not has_terms:
        return 0.0 if weight >= DOMINANT else 1 / weight  # The lighter ones still begin in the order of their weights.
    turn = _LEAST_TURN + min(len(part.variables), _MOST_TURN_VARIABLES)
    return _TURNS_OF_DELAY * turn / weight


def warm_up(box: Box, findings: Findings) -> float:
    """Return the evaluations in which the leader has its chance. With discrete variables, no descent could use it."""
    if box.step.any():
        return 0.0
    each = _WARM_UP_FROM_START if findings.start_given else _WARM_UP
    return each * min(box.size + 1, _WARM_UP_VARIABLES)


def share_now(entry: Entry, row: Row, part: Part, findings: Findings, expected_gain: float, best_cost: float) -> Share:
    """Return the weight and the lead with which a search has its present turn.

    `expected_gain` is what its recent rate would gain in as many evaluations again as the run has had.
    """
    prospects = cooperative(entry.search).prospects
    weight = entry.weight * (_DISCOVERY_BONUS if entry.made_last_gain else 1)
    if not entry.is_whole:
        weight /= 1 + _PER_CONFIRMATION * part.confirmations
    lead = prospects.lead
    if entry.is_polishing and not findings.noisy:
        weight, lead = min(weight, _WEIGHT_WHILE_POLISHING), DOUBTFUL_LEAD
    if expected_gain > _BRISK_GAIN * abs(best_cost):
        lead = max(PROMISING_LEAD, lead)
    elif part.is_stuck and row.role is not Role.GLOBAL:
        lead = min(DOUBTFUL_LEAD, lead)
    return Share(weight * prospects.priority, lead * _coverage(row, part))


def credited_gain(entry: Entry, row: Row, part: Part, findings: Findings, gain: float, evaluations: int) -> float:
    """Return how much of a batch's gain counts towards the lead. Gains from loud noise or rounding do not."""
    if row.role.only_measures or findings.loud:
        return 0.0
    if row.role is Role.POPULATION and entry.weight >= AT_ONCE:
        return 0.0  # The leap from uniform points to their mean is huge, and says nothing of the gains to come.
    prospects = cooperative(entry.search).prospects
    gain = max(gain, prospects.pending_gain)
    if not findings.smooth:  # On a smooth cost, the descents show what can be gained.
        gain = max(gain, prospects.own_progress * evaluations)
    # On a smooth cost with a start from the user, no search's gains may count for more than those of the descent.
    if not (findings.start_given and findings.smooth):
        gain *= prospects.worth
    gain *= _coverage(row, part)
    return gain if gain > COST_ROUNDING * abs(entry.account.record) else 0.0


def must_finish_step(entry: Entry, row: Row, part: Part, findings: Findings) -> bool:
    """Whether a search is to have the next turn too.

    A long gradient takes many batches, and the sweep tries its moves first alone and then together. If a population
    moved the best point in between, the step would start from a stale point, and could not show what it is worth.
    Separate terms advance far faster side by side, and must not wait.
    """
    if findings.terms_split or len(part.variables) <= FULL_UP_TO:
        return False
    return (row.role is Role.REFINER or row.finishes_steps) and cooperative(entry.search).is_midway


def window(row: Row, part: Part) -> int:
    """Return the number of batches over which a search's gain is judged. A long gradient takes many batches."""
    batches_per_gradient = max(1, len(part.variables) // CACHED_ROWS)
    if row.in_backbone:
        return row.window * min(batches_per_gradient, _LONGEST_BACKBONE_WINDOW)
    return row.window * batches_per_gradient
