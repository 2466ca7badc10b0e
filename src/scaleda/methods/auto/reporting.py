"""What `auto` has to say for itself: its centre, whether to go on, and what it learned."""

from dataclasses import replace

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.methods.auto.context import Context
from scaleda.methods.auto.findings import Findings
from scaleda.methods.auto.roster import Roster
from scaleda.methods.auto.rows import Role
from scaleda.methods.base import Search
from scaleda.methods.protocols import cooperative
from scaleda.structure.slopes import Slopes
from scaleda.structure.summary import Structure, components, groups_and_rest

_IDLE = 4  # times as long as it took to the last discovery, and then
_LEAST, _LEAST_PER_VARIABLE = 2000, 200  # so many evaluations more, before a run with no budget may stop
_BEFORE_AGREEMENT = 600  # evaluations for each variable, in which a narrow basin has its chance to be hit
_THOROUGH = 800  # evaluations for each variable, that stand for a whole run of a population
_MAJOR = 0.5  # the least weight of a search that is waited for


def entrants(roster: Roster, findings: Findings, context: Context) -> list[Vector]:
    """Points to recommend. Under noise the best is only the luckiest, so a mean goes first unless it is far behind."""
    searches = [cooperative(roster.entries[number].search) for number in roster.parts[0].entries]
    means = [(search.expected_cost, search.mean) for search in searches if isinstance(search, Search)]
    ranked = [(cost, mean) for cost, mean in means if cost < np.inf and mean is not None]
    if context.cost < np.inf:
        ranked.append((np.inf if findings.loud else context.cost, context.best))
    return [point for _, point in sorted(ranked, key=lambda pair: pair[0])]


def stall(roster: Roster, findings: Findings, evaluations: int, last_discovery: int, paid_since: int) -> str:
    if not findings.started or findings.noisy:
        return ""
    if findings.nested:
        return _agreement(roster, findings)
    if evaluations > _BEFORE_AGREEMENT * roster.box.size and (evidence := _agreement(roster, findings)):
        return evidence
    if evaluations < _IDLE * last_discovery + _LEAST + _LEAST_PER_VARIABLE * roster.box.size:
        return ""
    for entry in roster.entries:
        thorough = entry.restarts or entry.spent > _THOROUGH * len(roster.parts[entry.part].variables)
        if entry.weight >= _MAJOR and roster.row(entry).role is Role.POPULATION and not thorough:
            return ""
    return f"nothing notably better was found in the last {paid_since:,} evaluations"


def _agreement(roster: Roster, findings: Findings) -> str:
    """Of descents from new starts, once the best point is finished. They say nothing of discrete variables."""
    if findings.texture is None or findings.texture.ripples or roster.box.step.any():
        return ""
    if not any(roster.entries[number].level for number in roster.with_role(Role.REFINER)):
        return ""
    searches = (roster.entries[number].search for number in roster.with_role(Role.MULTISTART))
    return next((search.stalled for search in searches if search), "")


def structure(findings: Findings, size: int, probing: int) -> Structure:
    if found := findings.structure:
        return replace(found, nfev=found.nfev or probing, neighbours=findings.pairs)
    if findings.neighbours and (pairs := findings.pairs) is not None:
        note = "" if findings.neighbours.settled else "a few of the pairs may not interact"
        groups, rest = groups_and_rest(components(size, *pairs.nonzero()))
        return Structure(groups, [], rest, note, probing, neighbours=pairs)
    reasons = {
        "the objective is noisy": findings.loud,
        "constraints that are kept hide them": findings.traits.repaired,
        "the objective is flat or coarse: small steps do not change it": findings.coarse,
    }
    reason = next((reason for reason, holds in reasons.items() if holds), "the run ended before the probe did")
    return Structure([], [], list(range(size)), reason, probing)


def slopes(roster: Roster, findings: Findings, context: Context) -> Slopes | None:
    """Of the objective at the best point, from whichever searches have measured them there."""
    if context.values is None:
        return None
    known, scales = Slopes.unknown(context.best), roster.box.scales_at(context.best)
    cost = float(context.values.objective[0])
    for entry in roster.entries:
        at = roster.parts[entry.part].variables
        own = entry.search and roster.row(entry).role.follows and entry.search.learned().get("slopes")
        if not own:
            continue
        if own.holds_at(context.best[at], scales[at]):
            known.fill(at, own)
            known.normals = known.normals if own.normals is None else own.normals
        better = own.jacobian is not None and (known.jacobian is None or own.accuracy < known.accuracy)
        if better and entry.is_whole and own.jacobian_holds_at(context.best, cost, scales):
            known = replace(own, first=known.first, second=known.second)
    if (straighten := findings.straighten) and known.jacobian is None:
        known.first, known.second = straighten.undone(cost, known.first, known.second)
    return known
