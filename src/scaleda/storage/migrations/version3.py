"""How the records of checkpoint version 3 become those of version 4.

Most changes are new names of fields. A local search keeps what it has learned, and begins its unfinished step again.
A portfolio is marked, so that it consults today's table when it is built.
"""

import numpy as np

from scaleda.storage.migrations.records import Record, by_tag

# These probes may have cost thousands of evaluations, and still ask for the same points. So they keep their answers.
_REPLAYED_PROBES = ("probe/groups", "probe/overlaps", "probe/offsets", "probe/pairs", "probe/directions")
_LOCAL_SEARCHES = "descent gauss-newton sqp newton estimating coordinates auto/probing"
_POPULATIONS = ("wide", "near", "growing full", "growing limited", "growing diagonal")
_REPLACED = ("neighbours", "switching", "lagrangian", "multistart")


def _driver(old: Record) -> Record:
    playback = old.get("playback")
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


upgrade = by_tag(
    {
        **dict.fromkeys(_LOCAL_SEARCHES.split(), lambda old: old.without("found")),
        "values": lambda old: old.renamed(residuals="excesses"),
        "growing": lambda old: old.renamed(has_twin="has_repeat"),
        "local/driver": _driver,
        "auto/findings": _findings,
        "auto/entry": _entry,
        "auto/race": lambda old: old.renamed(entrants="candidates"),
        "auto/scheduler": lambda old: old.renamed(opening="warm_up", only="first", patient="never_waiting"),
        "auto/roster": _roster,
        "auto/portfolio": _portfolio,
    }
)
