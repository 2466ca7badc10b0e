"""What a run of `auto` has to say: whether going on looks useless, and what it has learned of the problem."""

from dataclasses import replace

import numpy as np

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import FAR
from scaleda.methods.auto.context import Context
from scaleda.methods.auto.findings import Findings
from scaleda.methods.auto.policy import HEDGE
from scaleda.methods.auto.roster import Roster
from scaleda.methods.auto.rows import Role
from scaleda.methods.auto.tally import Tally
from scaleda.methods.local.base import Iterate
from scaleda.structure.slopes import Slopes
from scaleda.structure.summary import Structure, components, groups_and_rest

# These numbers say when a run that has no budget may stop. Larger ones would find more narrow basins, and make every
# such run longer. It must be four times as long as it took to its last discovery, and 2000 + 200 n evaluations more.
# A run that has a budget goes on from that moment, with wider batches (see `portfolio.py`).
_TIMES_LAST_DISCOVERY = 4
_LEAST_RUN, _LEAST_RUN_PER_VARIABLE = 2000, 200

_THOROUGH_PER_VARIABLE = 800  # So many evaluations for each variable stand for a whole run of a population.
_BEFORE_AGREEMENT_PER_VARIABLE = 600  # Descents that agree end a run only after so many, in case a basin is narrow.

# The engine ranks failed and infeasible points by costs near `FAR`. Those far below it are the objective's own.
_LARGEST_REAL_COST = 1e-30 * FAR


def reason_to_stop(roster: Roster, findings: Findings, tally: Tally) -> str:
    """Return why more evaluations look useless, or an empty string. Under noise they never do."""
    if not findings.started or findings.noisy:
        return ""
    size = roster.box.size
    if findings.nested or tally.evaluations > _BEFORE_AGREEMENT_PER_VARIABLE * size:
        agreement = _agreement_of_descents(roster, findings)
        if agreement or findings.nested:
            return agreement
    if not is_long_fruitless(tally, size) or not _populations_have_had_their_chance(roster):
        return ""
    return f"nothing notably better was found in the last {tally.paid_since_discovery:,} evaluations"


def is_long_fruitless(tally: Tally, size: int) -> bool:
    """Whether the run has gone on several times as long as it took to make its last discovery."""
    least_run = _TIMES_LAST_DISCOVERY * tally.last_discovery + _LEAST_RUN + _LEAST_RUN_PER_VARIABLE * size
    return tally.evaluations >= least_run


def _populations_have_had_their_chance(roster: Roster) -> bool:
    """Whether each population that has a fair weight has made a whole run. Spare copies need not have."""
    for number, entry in enumerate(roster.entries):
        if number in roster.scheduler.spare:
            continue
        is_thorough = entry.restarts or entry.spent > _THOROUGH_PER_VARIABLE * len(roster.parts[entry.part].variables)
        if entry.weight >= HEDGE and roster.row(entry).role is Role.POPULATION and not is_thorough:
            return False
    return True


def _agreement_of_descents(roster: Roster, findings: Findings) -> str:
    """Return the evidence that descents from random starts all end at the best point, once that has been refined.

    They say nothing of discrete variables, or of a cost with ripples.
    """
    if findings.texture is None or findings.texture.ripples or roster.box.step.any():
        return ""
    if not any(roster.entries[number].slept_at for number in roster.with_role(Role.REFINER)):
        return ""
    searches = (roster.entries[number].search for number in roster.with_role(Role.GLOBAL))
    return next((search.stalled for search in searches if search), "")


def structure(findings: Findings, size: int, probing: int) -> Structure:
    """Return which variables interact, or else why that is unknown. The probes have had `probing` evaluations."""
    if findings.loud:  # Any probe of the costs was made before the noise showed, and took that for interaction.
        findings = replace(findings, grouping=None, neighbours=None)
    found, pairs = findings.structure, findings.pairs
    if found is not None:
        return replace(found, nfev=found.nfev or probing, neighbours=pairs)
    if findings.neighbours and pairs is not None:
        note = "" if findings.neighbours.settled else "a few of the pairs may not interact"
        groups, rest = groups_and_rest(components(size, *pairs.nonzero()))
        return Structure(groups, [], rest, note, probing, neighbours=pairs)
    return Structure([], [], list(range(size)), _why_unknown(findings), probing)


def _why_unknown(findings: Findings) -> str:
    if findings.loud:
        return "the objective is noisy"
    if findings.traits.repaired:
        return "constraints that are kept hide them"
    if findings.coarse:
        return "the objective is flat or coarse: small steps do not change it"
    return "the run ended before the probe did"


def optima(roster: Roster, findings: Findings, context: Context, tally: Tally) -> tuple[Points, Vector] | None:
    """Return the best point of each distinct basin that the run has met, and their costs, best first.

    Under loud noise single costs cannot tell basins apart, so only the best point is listed.
    """
    if context.values is None or context.values.violations[0] > 0 or not context.values.objective[0] < np.inf:
        return None
    best = Iterate(context.best, context.cost, context.values)
    searches = (roster.entries[number].search for number in roster.with_role(Role.GLOBAL))
    archives = [search.learned()["archive"] for search in searches if search is not None]
    first_cost = next((abs(cost) for cost in tally.curve.bests if abs(cost) < _LARGEST_REAL_COST), 0.0)
    basins = [best, *(archives[0].beside(best, first_cost) if archives else [])]
    if findings.optima > 1:
        basins = basins[: findings.optima]
    return np.array([basin.point for basin in basins]), np.array([basin.objective for basin in basins])


def slopes(roster: Roster, findings: Findings, context: Context) -> Slopes | None:
    """Return the objective's derivatives at the best point, from whichever searches have measured them there."""
    if context.values is None:
        return None
    best, cost = context.best, float(context.values.objective[0])
    known, scales = Slopes.unknown(best), roster.box.scales_at(best)
    for entry in roster.entries:
        if entry.search is None or not roster.row(entry).role.follows_best:
            continue
        measured = entry.search.learned().get("slopes")
        if measured is None:
            continue
        at = roster.parts[entry.part].variables
        if measured.holds_at(best[at], scales[at]):
            known.fill(at, measured)
            if measured.normals is not None:
                known.normals = measured.normals
        if measured.jacobian is None or not entry.is_whole:
            continue
        is_more_accurate = known.jacobian is None or measured.accuracy < known.accuracy
        if is_more_accurate and measured.jacobian_holds_at(best, cost, scales):
            known = replace(measured, first=known.first, second=known.second)

    straighten = findings.straighten
    if straighten and known.jacobian is None:  # The searches have measured an increasing map of the objective.
        known.first, known.second = straighten.undone(cost, known.first, known.second)
    return known
