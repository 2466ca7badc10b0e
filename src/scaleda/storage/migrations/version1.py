"""How the records of checkpoint version 1 become those of version 3.

Version 1 named each object by its class. Most have kept their fields, and need only their tag. The engine's fields have
been regrouped. `auto` was another machine, whose searches were called arms: its findings, counts and models are handed
to the searches that took their place.
"""

from typing import Any

import numpy as np

from scaleda.storage.migrations.records import Record

_PROBING = "probing"
_TAGS = {
    "Box": "box",
    "Trace": "trace",
    "Budget": "budget",
    "Structure": "structure",
    "DependenceRecord": "dependence-record",
    "DiagonalShape": "shape/diagonal",
    "FullShape": "shape/full",
    "LimitedShape": "shape/limited",
    "AdaptiveGaussian": "gaussian",
    "Adaptive": "method/adaptive",
    "Evolution": "adaptive/run",
    "Restarts": "adaptive/restarts",
    "UMDA": "method/umda",
    "EMNA": "method/emna",
    "EEDA": "method/eeda",
    "MIMIC": "method/mimic",
    "UniformSphere": "method/sphere",
    "Generations": "generations",
    "Neighbours": "neighbours",
    "Islands": "method/islands",
    "Island": "islands/island",
    "Archipelago": "islands/all",
    "Penalty": "lagrangian/penalty",
    "Stages": "lagrangian/stages",
    "MAPS": "method/maps",
    "SubModel": "maps/model",
    "SubModels": "maps/all",
    "EDAMCC": "method/eda-mcc",
    "RecordedGenerations": "eda-mcc/generations",
    "REMEDA": "method/remeda",
    "Embedded": "remeda/embedding",
    "Embeddings": "remeda/all",
    "RPEDA": "method/rp",
    "Trials": "rp/generations",
    "Watch": "stagnation",
    "Auto": "method/auto",
    "Limits": "limits",
    "Space": "space",
    "Ledger": "ledger",
}

# For each arm, this has the title under which it was counted, and the row that takes over its model.
_ARMS = {
    "Probing": (_PROBING, ""),
    "Polish": ("gradient descent", "descent"),
    "Focus": ("descent in the steepest variables", ""),
    "Hops": ("descents from new starts", ""),
    "Sweep": ("searches along single variables", ""),
    "Wide": ("adaptive Gaussians over the whole range", "wide"),
    "Near": ("adaptive Gaussians near the best point", "near"),
    "Funnel": ("random-projection ensembles", ""),
    "Subspace": ("random embeddings", ""),
    "Patient": ("adaptive Gaussians that outgrow the noise", "growing"),
}


def upgrade(record: Record) -> Record:
    """Return the record of version 3. One that is part of the old `auto` waits for its portfolio to use it."""
    match record.tag:
        case "Engine":
            return _engine(record)
        case "Portfolio":
            return _portfolio(record)
    return Record(_TAGS.get(record.tag, record.tag), **record.fields)  # A user's own class has no other tag.


def _engine(old: Record) -> Record:
    ledger, batch = old["ledger"], old["batch"]
    if batch is not None:
        # A batch's failures were entered only when it was whole.
        ledger = ledger.changed(nfail=ledger["nfail"] + int(batch["failed"].sum()))
        # The new `auto` did not ask for it, and hears of its points as it does of x0.
        batch = _batch(batch.changed(asked=batch["asked"] and not _holds_auto(old["search"])))
    return Record(
        "engine",
        **old.only("method budget seed rng search nit").fields,
        problem=Record("problem", **old.only("space limits maximize").fields),
        batch=batch,
        hints=list(map(_batch, old["hints"])),
        ledger=ledger,
    )


def _holds_auto(search: Record | None) -> bool:
    return search is not None and (search.tag == "auto/portfolio" or _holds_auto(search.get("inner")))


def _batch(old: Record) -> Record:
    values = Record("values", costs=old["costs"], objective=old["costs"], residuals=old["residuals"])
    return Record("batch", **old.only("points asked handed told").fields, values=values)


def _portfolio(old: Record) -> Record:
    box, cost, posts = old["outfitter"]["box"], old["cost"], old["posts"]
    findings = _findings(posts[0]["arm"]["probe"], started=cost < np.inf)
    effort: dict[str, int] = {}
    arms: dict[str, int] = {}
    for number, post in enumerate(posts):
        kind = old["parts"][post["part"]]["kind"] if number else _PROBING
        for counts, key in ((effort, kind), (arms, _ARMS[post["arm"].tag][0])):
            if post["spent"]:
                counts[key] = counts.get(key, 0) + post["spent"]

    best = old["best"] if cost < np.inf else box["low"]
    values = Record("values", costs=np.array([cost]), objective=np.array([cost])) if cost < np.inf else None
    return Record(
        "auto/portfolio",
        findings=findings,
        context=Record("auto/context", best=best, point=best, values=values, cost=cost, estimate=cost, version=1),
        roster=_roster(old, _roughness(findings)),
        batch=old["outfitter"]["batch"],
        effort=effort,
        arms=arms,
        **old.only("evaluations last_discovery").fields,
    )


def _findings(probe: Record, *, started: bool) -> Record:
    """Early files of version 1 lack the probe's fields `rough` and `faint`."""
    texture = grouping = None
    if probe["verdict"] or probe["stage"] not in ("survey", "texture"):
        error = min(0.1, max(5 * probe["roughness"] / (probe["scale"] or 1), 1e-6)) if probe.get("rough") else 0.0
        texture = Record("texture", error=error, noisy=probe["noisy"], loud=probe["noisy"] and not probe.get("faint"))
    structure = probe["verdict"] or _structure_so_far(probe)
    if structure:
        widths = probe["box"]["high"] - probe["box"]["low"]
        revisit = np.inf if structure["unknown"] else 0  # Whatever is unknown gets another look at once.
        sizes = {"steps": widths / 3, "effects": np.zeros(len(widths))}
        grouping = Record("grouping", structure=structure, revisit=revisit, **sizes)
    return Record("auto/findings", started=started, level=0.0, texture=texture, grouping=grouping)


def _roughness(findings: Record) -> float:
    return float(findings["texture"]["error"]) if findings["texture"] else 0.0


def _structure_so_far(probe: Record) -> Record | None:
    """Return what an unfinished probe had settled."""
    if probe["stage"] != "search":
        return None
    labels = probe["labels"]
    is_unknown = np.isin(labels, probe["sets"]) | (np.bincount(labels)[labels] > 1)
    is_unknown[probe["inert"]] = True
    return Record(
        "structure",
        groups=[],
        independent=np.flatnonzero(~is_unknown).tolist(),
        unknown=np.flatnonzero(is_unknown).tolist(),
        note="the run ended before the probe did",
        nfev=probe["evaluations"],
    )


def _roster(old: Record, roughness: float) -> Record:
    """Return a roster of only the searches that have a model to keep. The others join it when the run goes on."""
    box = old["outfitter"]["box"]
    parts = [Record("auto/part", **part.only("kind variables").fields, entries=[]) for part in old["parts"]]
    entries: list[Record] = []
    for post in old["posts"]:
        part = parts[post["part"]]
        fields = _handed_over(post["arm"], _part_of(box, part["variables"]), roughness)
        if fields is not None:
            part["entries"].append(len(entries))
            entries.append(Record("auto/entry", **post.only("part spent favoured").fields, weight=1.0, **fields))
    clocks, rates = np.zeros((2, len(entries)))
    recent: list[Any] = [[] for _ in entries]
    scheduler = Record("auto/scheduler", clocks=clocks, rates=rates, recent=recent, spent=old["evaluations"])
    auto = Record("method/auto-nested")
    return Record("auto/roster", box=box, auto=auto, scheduler=scheduler, parts=parts, entries=entries)


def _part_of(box: Record, variables: Any) -> Record:
    return Record("box", **{name: side[variables] for name, side in box.fields.items()})


def _handed_over(arm: Record, box: Record, roughness: float) -> dict[str, Any] | None:
    """Return the fields of the entry that takes over an arm's model, or None if there is none."""
    row = _ARMS[arm.tag][1]
    if row == "descent" and arm["descent"]:
        search = Record("local/driver", search=_descent(arm["descent"], box, roughness))
        return {"row": row, "search": search, "behind": True}
    if row == "growing":
        search = Record("growing", **arm.only("run medians level average averaged reach").fields)
        return {"row": f"growing {arm['run']['shape']}", "search": search}
    if row in ("wide", "near"):
        return {"row": row, "search": arm["run"], "restarts": arm["ended"], "is_watched": True}
    return None


def _descent(old: Record, box: Record, roughness: float) -> Record:
    """The old descent's steps were not in units of the ranges."""
    scales = (box["high"] - box["low"])[box["step"] == 0]
    steps, changes, pairs = old["steps"] / scales, old["changes"] * scales, old["pairs"]
    latest = changes[(pairs - 1) % len(changes)] if pairs else np.ones(1)
    curvature = Record("curvature", steps=steps, changes=changes, pairs=pairs, scale=1 / float(latest @ latest))
    spacing = Record("spacing/fine")
    if roughness:
        spacing = Record("spacing/wide", roughness=roughness, widths=np.full(len(scales), min(0.25, roughness**0.4)))
    return Record(
        "descent",
        box=box,
        here=Record("local/iterate", point=old["x"]),
        roughness=roughness,
        spacing=spacing,
        curvature=curvature,
        scales=scales,
        **old.only("unit iterations").fields,
    )
