"""How much each of `auto`'s searches and probes deserves in a situation. A weight of 0 means that it does not apply.

`table.py` lists them, and each names one function here. The *backbone* is the population that is always at work.

Weights are relative. Evaluations that no search has won by its gains are shared in proportion to them, and of two
searches that begin together, the heavier has its first turn sooner. `sharing.py` has the details.
"""

import math

from scaleda.common.box import SIZEABLE
from scaleda.methods.auto.findings import EXPLORING, MODELLING, UNKNOWN
from scaleda.methods.auto.situation import CHEAP_GRADIENT, MANY_VARIABLES, Situation
from scaleda.methods.following import FIRST_POPULATION

# A heavier search finishes sooner where it is the right one, and wastes more where it is not.
AT_ONCE = 200  # A search of this weight has every turn until it ends, or its weight changes.
SOLE = 40  # Only a long run brings this search to its end, and no other search can do its work.
SOON = 20  # Other searches wait for what this probe finds.
DOMINANT = 8  # This search, and those of the next three weights, usually win at once where they apply.
AHEAD = 6
LEADING = 4
BEHIND = 3.5
STRONG = 2  # This search, and those of the next weight, may win late.
FAIR = 1
HEDGE = 0.5  # This search, and those of the last weight, seldom win, but then no other would have.
GAMBLE = 0.125

_VARIABLES_PER_WEIGHT = 50  # The probe for directions gains one unit of weight for so many variables.
_LARGEST_INTEGER_PROGRAM = 1000  # With more variables, each program of the descent by whole steps takes too long.
_LARGEST_DENSE_HESSIAN = 400  # With more variables, so does rounding that descent's step without constraints.
_LEAST_SWEPT = 201  # With fewer variables, gradients are cheap and a Gaussian learns fast.
_GRADIENTS_BEFORE_GROUPS = 20  # A large smooth cost that so many gradients have not solved needs its structure.
_FIRST_GRADIENT = 2 / 3  # A gradient that will probably pay is priced at this share of its evaluations.
_COMBINATORIAL_SHARE = 0.75  # With this share of switches and choices, annealing does better than a Gaussian.
_SUBSPACES_TO_HALVE = 3  # After so many subspaces, the next has half the weight of the first.

# Where there is a sweep, a gradient is priced at this multiple of its evaluations, because the sweep's first two passes
# usually gain more. A higher price leaves the sweep alone for longer, and delays the descent on a coupled cost.
_GRADIENT_BESIDE_SWEEP = 2

# On a smooth cost, the sweep ends once the run has made so many evaluations for each variable. More suit a short
# budget, and delay the descent in a long one.
_END_OF_SWEEP_IF_SMOOTH = 20


# The probes.


def survey_weight(situation: Situation) -> float:
    """Uniform points are all that can be tried until some cost is finite."""
    return 0 if situation.findings.started else FAIR


def repeat_weight(situation: Situation) -> float:
    """One repeat of the best point tests for noise, where the texture probe would come late or miss it.

    That probe waits for the end of the opening, and does not look at constraints.
    """
    findings = situation.findings
    if not situation.can_probe or findings.varies is not None or findings.noisy:
        return 0
    if situation.traits.constrained or findings.stage == MODELLING or findings.is_retest:
        return AT_ONCE
    return 0


def texture_weight(situation: Situation) -> float:
    """The texture tells the descents how wide their differences must be, and whether they can work at all."""
    findings = situation.findings
    if not situation.can_probe or findings.texture is not None:
        return 0
    if situation.is_in_opening and not findings.varies:
        return 0  # Its 14 evaluations are too many for a run that may have only 50.
    if findings.noisy or situation.is_large or findings.optima > 1:
        return AT_ONCE  # It decides whether the noise is loud, and which searches are worth their price.
    if not findings.start_given:
        return SOON
    if situation.box.size < CHEAP_GRADIENT:
        return BEHIND  # The descent goes first, because a gradient is cheaper than this probe.
    return AT_ONCE


def pattern_weight(situation: Situation) -> float:
    """The pattern of the terms makes Jacobians cheap, and shows sets that can be searched side by side."""
    if not situation.can_probe:
        return 0
    if situation.awaits_pattern:
        return AT_ONCE
    if situation.traits.terms and not (situation.findings.pattern_looks or situation.traits.repaired):
        return BEHIND  # With few variables, the descent does not wait for it.
    return 0


def sparsity_weight(situation: Situation) -> float:
    """The pattern of the constraints may save most of each gradient of SQP, so it comes before the first."""
    if _may_be_sparse(situation) and situation.traits.constrained and not situation.findings.sparsity_known:
        return AT_ONCE
    return 0


def _may_be_sparse(situation: Situation) -> bool:
    """Whether a sparse pattern is worth seeking from the costs. Terms show theirs, and repairs move every variable."""
    traits = situation.traits
    return situation.can_probe and situation.real_count >= SIZEABLE and not (traits.terms or traits.repaired)


def directions_weight(situation: Situation) -> float:
    """Asking whether only a few directions matter has a fixed price, so it comes sooner where gradients are dearer."""
    findings = situation.findings
    if not (situation.can_probe and situation.allows_descent and situation.is_exact) or situation.traits.terms:
        return 0
    if findings.directions is not None or findings.pairs is not None or not situation.is_one_group:
        return 0  # The answer is known, or another structure explains the cost.
    if situation.real_count < MANY_VARIABLES:
        return 0
    return situation.box.size / _VARIABLES_PER_WEIGHT


def groups_weight(situation: Situation) -> float:
    """Groups that add up separately can be searched apart, which saves the more the more variables there are."""
    if not (_costs_can_show_groups(situation) and _groups_are_due(situation)):
        return 0
    if situation.is_stuck:
        return DOMINANT  # Groups would give a way out, but a new start is more likely to.
    if situation.has_ripples or situation.findings.pairs is not None or situation.is_large_and_rough:
        return FAIR  # Populations or Newton's steps do well without the groups.
    findings = situation.findings
    has_waited = findings.slow or findings.evaluations > _GRADIENTS_BEFORE_GROUPS * situation.box.size
    awaits_guess = offsets_weight(situation) > 0  # Guessing the neighbours is far cheaper, and may make it needless.
    if situation.is_large and situation.looks_smooth and has_waited and not (awaits_guess or findings.start_given):
        return AT_ONCE  # A part of its price would buy nothing. But a descent from the user's start is not held up.
    if situation.box.size >= MANY_VARIABLES:
        return SOON
    return AHEAD


def _costs_can_show_groups(situation: Situation) -> bool:
    """Whether the costs are fine enough to show what adds up, and the terms do not show it more cheaply."""
    findings, traits = situation.findings, situation.traits
    if not situation.can_probe or findings.texture is None or findings.coarse or findings.loud or traits.repaired:
        return False
    if not traits.terms:
        return True
    return bool(findings.pattern_looks) and not findings.terms_split and situation.sparse_pattern is None


def _groups_are_due(situation: Situation) -> bool:
    """Whether there has been no look yet, or the cost has fallen so far that light variables may show now."""
    grouping = situation.findings.grouping
    return grouping is None or situation.findings.cost_size < grouping.revisit


def overlaps_weight(situation: Situation) -> float:
    """A large group may be a chain of overlapping sets. That is asked last, once the groups and pairs are settled."""
    findings, grouping = situation.findings, situation.findings.grouping
    if not _costs_can_show_groups(situation) or findings.subgroups is not None:
        return 0
    if grouping is None or not grouping.structure.groups or _groups_are_due(situation):
        return 0
    if grouping.straighten and not findings.straighten:
        return 0  # The groups add up only after a map of the cost that holds near one point, and not where this probes.
    if findings.pairs is not None and findings.neighbours and not findings.neighbours.settled:
        return 0
    return FAIR


def offsets_weight(situation: Situation) -> float:
    """Guessing the neighbours on a grid or chain from their order is cheap, and opens the way for Newton's method."""
    findings = situation.findings
    if not (_may_be_sparse(situation) and situation.is_exact) or findings.neighbours:
        return 0
    if situation.has_discrete_variables or situation.traits.constrained:
        return 0  # Newton's method would not apply.
    if situation.is_large_and_rough and not findings.is_analysis:
        return 0  # Newton's model would fail on kinks. Only a user of `scaleda.analyze` wants the neighbours as such.
    if findings.grouping and not situation.is_mostly_connected:
        return 0
    if findings.slow:
        return AT_ONCE  # The descent has slowed down, so Newton's method is needed now.
    return SOON if situation.is_large else FAIR


def pairs_weight(situation: Situation) -> float:
    """Testing the pairs one by one prunes a guess. Without one it finds neighbours in any order, at a higher price."""
    neighbours = situation.findings.neighbours
    if not situation.can_probe or neighbours is None or neighbours.settled:
        return 0
    if situation.findings.pairs is not None:
        return LEADING
    if not situation.is_mostly_connected:
        return 0
    return SOON if situation.findings.slow and situation.looks_smooth else FAIR  # Newton's method waits for it.


# The prices, which are the evaluations that a search takes before it pays anything.


def gradient_price(situation: Situation) -> float:
    """A descent pays nothing before its first gradient. Across ripples or plateaus, its differences take two sides."""
    if situation.traits.constrained or situation.traits.terms:
        return 0
    if situation.is_large_and_rough:
        return situation.box.size * (2 if situation.findings.roughness else 1)
    if situation.real_count >= _LEAST_SWEPT:
        return situation.box.size * _GRADIENT_BESIDE_SWEEP
    return situation.box.size * _FIRST_GRADIENT


def groups_price(situation: Situation) -> float:
    """The probe for groups takes from 2 to about 12 evaluations for each variable, unless none interact."""
    return 5 * situation.box.size


def pairs_price(situation: Situation) -> float:
    """A guess is pruned at little cost. Without one, every variable's neighbours are found by bisection."""
    return 0 if situation.findings.pairs is not None else 2 * situation.box.size * math.log2(situation.box.size)


def passes_price(situation: Situation) -> float:
    """A search along every variable, a Hessian, or a descent from a new start takes about five gradients."""
    return 0 if situation.is_independent or situation.traits.terms else 5 * situation.box.size


# The local searches.


def surrogate_weight(situation: Situation) -> float:
    """The Gaussian process runs only in the opening. It is alone at first, unless the user gave a start."""
    if not situation.is_in_opening:
        return 0
    if situation.findings.stage == EXPLORING and not situation.findings.start_given:
        return AT_ONCE
    return STRONG


def descent_weight(situation: Situation) -> float:
    """Where the cost is smooth, nothing needs fewer evaluations than L-BFGS, unless it uses more of the structure."""
    findings = situation.findings
    if not situation.allows_descent:
        return 0
    if situation.allows_gauss_newton or situation.has_sparse_hessian:
        return HEDGE
    if findings.start_given:
        is_unhindered = situation.is_exact and not (findings.slow or findings.terms_split)
        return AT_ONCE if situation.is_whole and is_unhindered else LEADING  # The user's basin is the one to finish.
    if situation.has_ripples or situation.is_large_and_rough or (situation.is_independent and situation.is_large):
        return FAIR
    if situation.looks_smooth and not (situation.is_whole or situation.is_independent):
        return DOMINANT  # It ends soon on a smooth group, and sleeps from then on.
    return LEADING


def sweep_weight(situation: Situation) -> float:
    """With many variables, the sweep gains long before a gradient is complete or a Gaussian has learned its shape."""
    if not situation.is_unconstrained or situation.findings.noisy or situation.real_count < _LEAST_SWEPT:
        return 0
    if situation.is_independent or not (situation.is_whole or situation.kind == UNKNOWN):
        return 0  # The groups and the independent variables have better searches.
    if situation.findings.directions:
        return 0  # Where few directions matter, the moves of single variables all get in each other's way.
    # The run's count is renewed only when the findings change, so the sweep's own may be ahead of it.
    evaluations = max(situation.spent, situation.findings.evaluations)
    if situation.looks_smooth and evaluations > _END_OF_SWEEP_IF_SMOOTH * situation.box.size:
        return 0  # L-BFGS learns the couplings only from steps in a row, and the sweep's moves keep breaking that row.
    if situation.is_stuck:
        return FAIR  # Only a new start can gain much there.
    if situation.traits.terms or (situation.findings.start_given and situation.looks_smooth):
        return STRONG  # The searches of the terms, or the descent from the user's start, are more likely to win.
    return DOMINANT


def newton_weight(situation: Situation) -> float:
    """Newton's method solves a sparse smooth problem in a few steps, but each step is dear."""
    if not situation.has_sparse_hessian:
        return 0
    if situation.findings.terms_split:
        return FAIR  # The search side by side does most of the work there.
    return SOLE


def gauss_newton_weight(situation: Situation) -> float:
    """Gauss–Newton is the best descent for a sum of squares, and gives the standard errors."""
    if not situation.allows_gauss_newton:
        return 0
    if situation.findings.terms_split:
        return FAIR  # The search side by side does most of the work there.
    return DOMINANT


def sqp_weight(situation: Situation) -> float:
    """Sequential quadratic programming is the best descent under smooth constraints."""
    if not situation.allows_sqp:
        return 0
    return SOLE if situation.has_dear_sqp else DOMINANT


def hopping_weight(situation: Situation) -> float:
    """Hops and new starts find other basins, and pay where each descent is short."""
    if not _can_finish_starts(situation) or (situation.is_whole and situation.findings.optima > 1):
        return 0
    if situation.has_discrete_variables:
        # Annealing changes basins more cheaply, unless it has stalled, and few variables make each descent short.
        is_small = situation.is_whole and situation.box.size < CHEAP_GRADIENT
        return LEADING if is_small and situation.findings.has_stalled else HEDGE
    if situation.has_dear_sqp:
        return STRONG
    if situation.allows_gauss_newton or situation.allows_sqp:
        return LEADING
    has_stalled = situation.findings.has_stalled
    if situation.is_independent and situation.is_large:
        return 0  # The searches along single variables are global.
    if situation.is_stuck:
        return SOLE  # Only a new start can help, and it needs many passes through the variables to catch up.
    if situation.is_large:
        return STRONG if has_stalled else GAMBLE
    if situation.looks_smooth and not situation.is_whole:
        return STRONG if has_stalled else 0  # Every part's first descent should end before any begins a second.
    if situation.has_ripples and situation.is_whole and not situation.findings.stagnated:
        return HEDGE  # Descents end in the nearest ripple, so the population should find the trend first.
    if situation.findings.nested and not situation.findings.stagnated:
        return HEDGE  # A nested run is short, and a hop's early lead in a poor basin would hold up its population.
    return AHEAD if situation.leads else STRONG


def niching_weight(situation: Situation) -> float:
    """If the user wants several optima, their search has most of the run. Its descents need to know the texture."""
    findings = situation.findings
    is_ready = _can_finish_starts(situation) and findings.texture is not None
    return SOLE if situation.is_whole and findings.optima > 1 and is_ready else 0


def _can_finish_starts(situation: Situation) -> bool:
    """Whether some local search can take a start to the bottom of its basin."""
    if not situation.has_discrete_variables:
        return situation.allows_descent or situation.allows_sqp
    return situation.can_compare_costs and situation.box.size <= _LARGEST_DENSE_HESSIAN


def coordinates_weight(situation: Situation) -> float:
    """A global search along each variable is all that independent variables need, and a cheap gamble elsewhere."""
    findings = situation.findings
    if not situation.is_unconstrained:
        return 0
    if situation.is_independent:
        return DOMINANT
    if situation.kind == UNKNOWN or (findings.coarse and findings.grouping is None):
        return STRONG  # The variables may well be independent, though no probe can show it.
    if findings.grouping is None:
        return 0
    return LEADING if situation.is_stuck else GAMBLE


def integer_descent_weight(situation: Situation) -> float:
    """Differences of whole steps let many discrete variables move at once.

    Without constraints that takes a curvature, which switches and choices do not have.
    """
    if not (situation.can_compare_costs and situation.has_discrete_variables):
        return 0
    if situation.traits.constrained:
        return DOMINANT if situation.box.size <= _LARGEST_INTEGER_PROGRAM else 0
    has_ordered_integers = situation.unordered_share < 1 - situation.real_count / situation.box.size
    return LEADING if has_ordered_integers and situation.box.size <= _LARGEST_DENSE_HESSIAN else 0


def neighbourhood_weight(situation: Situation) -> float:
    """Annealing is the search for switches and choices. Among ordered integers it finishes what others have found."""
    if not (situation.can_compare_costs and situation.has_discrete_variables):
        return 0
    if _is_combinatorial(situation):
        return SOON
    if situation.real_count and situation.box.options.any():
        return DOMINANT  # Another option may pay only once the reals have followed it, which no other search tries.
    return STRONG


def _is_combinatorial(situation: Situation) -> bool:
    return situation.unordered_share >= _COMBINATORIAL_SHARE


# The searches that run `auto` on a changed problem.


def side_by_side_weight(situation: Situation) -> float:
    """Sets of terms that share no variable can all advance in the same evaluation."""
    return LEADING if situation.is_unconstrained and situation.findings.terms_split else 0


def logarithms_weight(situation: Situation) -> float:
    """Where bounds span decades, the optimum may lie in a sliver of the range that only a logarithmic scale finds."""
    return AHEAD if situation.is_whole and situation.spans_decades else 0


def subspace_weight(situation: Situation) -> float:
    """Where few directions matter, a random subspace probably holds the optimum. Each further one is less likely to."""
    if not (situation.is_whole and situation.is_unconstrained and situation.is_one_group):
        return 0
    if not situation.findings.directions:
        return 0
    return DOMINANT / (1 + situation.restarts / _SUBSPACES_TO_HALVE)


# The populations.


def population_weight(situation: Situation) -> float:
    """The population is always at work. Its first run is heavy, so that it converges in time."""
    findings = situation.findings
    if not findings.started:
        return 0
    if findings.noisy and situation.is_whole:
        return AHEAD  # Under noise, it is the one search that goes on converging.
    if findings.loud:
        return 0  # Gains on parts cannot be told from luck.
    is_first_guess = situation.is_whole and situation.is_large and not (findings.start_given or situation.traits.terms)
    if is_first_guess and situation.spent <= FIRST_POPULATION * situation.population():
        return AT_ONCE  # Its mean soon lies far below any uniform point, so the other searches should begin from there.
    has_smooth_limits = situation.allows_sqp and not situation.has_discrete_variables
    if situation.allows_gauss_newton or has_smooth_limits or situation.spans_decades:
        return STRONG  # Another search is more likely to win there.
    if _is_combinatorial(situation):
        return LEADING
    if situation.is_independent and situation.is_large:
        return HEDGE  # The searches along single variables do the work there.
    if situation.is_stuck:
        return STRONG  # Only a new start can gain much there.
    if situation.is_first_run or (situation.is_whole and situation.has_discrete_variables):
        return DOMINANT
    if situation.is_whole:
        return STRONG
    is_descending = situation.looks_smooth and not findings.has_stalled
    return HEDGE if situation.is_large or is_descending else STRONG


def evolution_weight(situation: Situation) -> float:
    """Differential evolution wins on some rugged costs with penalties, so it is tried once a Gaussian has stagnated."""
    if not (situation.can_compare_costs and situation.is_whole and situation.findings.stagnated):
        return 0
    if situation.allows_gauss_newton:
        return FAIR
    return AHEAD if situation.keeps_up else HEDGE


# The searches under noise.


def race_weight(situation: Situation) -> float:
    """Under noise, races evaluate a few candidates again and again, to choose the point that is recommended.

    A race goes before all else, but `race.py` lets it sleep for most of the run. Only the user's own run needs one.
    """
    findings = situation.findings
    return AT_ONCE if situation.is_whole and findings.noisy and not findings.nested else 0
