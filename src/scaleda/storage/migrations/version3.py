"""How the records of checkpoint version 3 become those of version 4.

Most changes are new names of fields. A local search keeps what it has learned, and begins its unfinished step again.
A portfolio is marked, so that it consults today's table when it is built. The points that the engine remembered against
repeats, or else its best point, become its record of evaluations, which is not complete.
"""

from typing import Any

import numpy as np

from scaleda.storage.migrations.records import Record, by_tag

# These probes may have cost thousands of evaluations, and still ask for the same points. So they keep their answers.
_REPLAYED_PROBES = ("probe/groups", "probe/overlaps", "probe/offsets", "probe/pairs", "probe/directions")
_LOCAL_SEARCHES = "descent gauss-newton sqp newton estimating coordinates auto/probing"
_POPULATIONS = ("wide", "near", "growing full", "growing limited", "growing diagonal")
_REPLACED = ("neighbours", "switching", "lagrangian", "multistart")


def _asynchronous(old: Record) -> Record:
    return old.renamed(racing="asynchronous")


def _driver(old: Record) -> Record:
    old, playback = _asynchronous(old), old.get("playback")
    if playback is None:
        return old
    before = playback["before"]
    if before.tag == "auto/probing" and before["probe"].tag in _REPLAYED_PROBES:
        return old
    has_news = old.get("has_news") or playback["scene"]["is_news"]
    return old.changed(search=before, playback=None, has_news=has_news)


def _findings(old: Record) -> Record:
    return old.renamed(level="cost_size")


def _entry(old: Record) -> Record:
    """With no variant, an entry takes whichever its row has today."""
    renamed = old.renamed(favoured="made_last_gain", behind="has_news", level="slept_at", pace="curve")
    return renamed.changed(variant=None)


def _roster(old: Record) -> Record:
    """One row of populations has taken the place of several. Each of their runs goes on under it, to its end.

    The searches of the other replaced rows are dropped. Their successors begin at the best point.
    """
    entries, clocks, rates = list(old["entries"]), old["scheduler"]["clocks"].copy(), old["scheduler"]["rates"].copy()
    for number, entry in enumerate(entries):
        if entry["row"] in _POPULATIONS:
            entries[number] = entry.changed(row="population")
        elif entry["row"] in _REPLACED:
            entries[number] = entry.changed(row="population", search=None, weight=0.0)
            clocks[number], rates[number] = np.inf, 0
    parts = [part.changed(entries=[n for n in part["entries"] if entries[n]["weight"]]) for part in old["parts"]]
    return old.changed(entries=entries, parts=parts, scheduler=old["scheduler"].changed(clocks=clocks, rates=rates))


def _portfolio(old: Record) -> Record:
    tally = Record("auto/tally", **old.only("effort arms evaluations last_discovery").fields)
    tally = tally.changed(paid_at_discovery=old["last_discovery"])
    noise = Record("auto/noise", next_test=old.get("retest", np.inf))
    kept = old.only("findings context roster batch turns tickets")
    return kept.changed(tally=tally, noise=noise, is_migrated=True)


def _ledger(old: Record) -> Record:
    """The history shows the last gain only among feasible points, so an infeasible run counts from now."""
    return old.changed(last_gain=old["history_nfev"][-1] if old["history_nfev"] else old["nfev"])


def _engine(old: Record) -> Record:
    """The engine gets a record, and an id for each point that is out."""
    problem, screen = old["problem"], old.get("screen")
    memory = screen and screen["memory"]
    record = Record("engine/record", size=len(problem["space"]["lower"]), sign=-1.0 if problem["maximize"] else 1.0)
    if memory:
        record = _with_rows(record, memory["points"], memory["values"], memory["count"])
        memory = memory.only("count repeats agreements").changed(seen=memory["count"])
        old = old.changed(screen=screen.changed(memory=memory))
    elif old["ledger"]["x"] is not None:
        record = _with_rows(record, old["ledger"]["x"][None], _best_values(old["ledger"]), 1)

    next_id, batch = max(old["ledger"]["nfev"], record.get("arrivals", 0)) + 1, old["batch"]
    has_gaps = old["ledger"]["nfev"] > 0 or bool(batch and batch["told"])
    if batch and batch["handed"]:
        old = old.changed(batch=batch.changed(first_id=next_id))
        next_id += len(batch["points"])
    if old.get("jobs"):
        old = old.changed(jobs=[job.changed(id=next_id + place) for place, job in enumerate(old["jobs"])])
        next_id += len(old["jobs"])
    return old.changed(record=record.changed(next_id=next_id, has_gaps=has_gaps))


def _best_values(ledger: Record) -> Record:
    tables = {name: ledger[name][None] for name in ("terms", "constraints") if ledger.get(name) is not None}
    return Record("values", costs=np.array([ledger["cost"]]), excesses=np.array([[ledger["violation"]]]), **tables)


def _with_rows(record: Record, points: Any, values: Record, count: int) -> Record:
    """Fill a record with the first so many points. Their costs and terms come with the sign that methods see."""
    sign = record["sign"]
    no_columns = np.empty((count, 0))
    terms, excesses, constraints = (
        no_columns if values.get(name) is None else values[name][:count]
        for name in ("terms", "excesses", "constraints")
    )
    costs = np.where(values["costs"][:count] < np.inf, sign * values["costs"][:count], np.nan)
    arrivals, zeros = np.arange(count), np.zeros(count)
    # The columns are the arrival, the id, the origin, the failure, the violation and the cost.
    head = np.column_stack([arrivals, arrivals + 1, zeros, zeros, excesses.max(axis=1, initial=0), costs])
    table = np.hstack([head, points[:count], constraints, sign * terms])
    return record.changed(table=table, arrivals=count, constraint_count=constraints.shape[1], term_count=terms.shape[1])


upgrade = by_tag(
    {
        **dict.fromkeys(_LOCAL_SEARCHES.split(), lambda old: old.without("found")),
        "values": lambda old: old.renamed(residuals="excesses"),
        "ledger": _ledger,
        "engine": _engine,
        "engine/asynchronous": _engine,
        "growing": lambda old: old.renamed(has_twin="has_repeat"),
        "local/driver": _driver,
        "local/scene": _asynchronous,
        "surrogate": _asynchronous,
        "auto/findings": _findings,
        "auto/entry": _entry,
        "auto/race": lambda old: old.renamed(entrants="candidates"),
        "auto/scheduler": lambda old: old.renamed(opening="warm_up", only="first", patient="never_waiting"),
        "auto/roster": _roster,
        "auto/portfolio": _portfolio,
    }
)
