"""Which rows a wide set of situations gets, and with what weights.

`policy.txt` has a line for each situation. After a deliberate change to the policy, run this file as a script to write
it anew, and read the difference.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from scaleda.common.box import Box
from scaleda.methods.auto import findings as kinds
from scaleda.methods.auto import table
from scaleda.methods.auto.findings import Findings
from scaleda.methods.auto.situation import Situation
from scaleda.problem.description import Traits
from scaleda.structure.interactions import Grouping
from scaleda.structure.neighbours import Neighbours
from scaleda.structure.pattern import Pattern
from scaleda.structure.straightening import Straightening
from scaleda.structure.summary import Structure, symmetric
from scaleda.structure.texture import Texture

RECORD = Path(__file__).with_name("policy.txt")
SITUATIONS = 600


def situation(seed):
    rng = np.random.default_rng(seed)

    def draw(*options):
        return options[rng.integers(len(options))]

    def seldom():
        return rng.random() < 0.2

    size = draw(2, 8, 14, 20, 36, 60, 180, 300, 600, 2400, 12_000)
    every, box = np.arange(size), Box.cube(size, 1, 1)
    box = replace(box, step=0.1 * draw(0, 0, 0, 1, every % 2) * np.ones(size), unit=np.full(size, 1e-9 * seldom()))
    constrained, terms = rng.random() < 0.3, draw(None, None, None, "sum", "squares")
    traits = Traits(terms, constrained, repaired=constrained and seldom())

    halves = [every[: size // 2].tolist(), every[size // 2 :].tolist()]
    structure = draw(Structure([every.tolist()], []), Structure(halves, []), Structure([], *halves))
    straighten = draw(None, None, None, Straightening(0.5, 0.0, 1.0, exact=draw(True, False)))
    chain, term_of = symmetric(size, every[1:], every[:-1]), draw(every, every // 2, 0 * every)
    pattern = Pattern(term_of, every, size, size)
    findings = Findings(
        traits,
        started=rng.random() < 0.95,
        start_given=rng.random() < 0.4,
        cost_size=1.0,
        stage=draw("", "", "", "", "", "exploring", "modelling"),
        texture=draw(None, *[Texture()] * 5, Texture(1e-6), Texture(0.1), Texture(ripples=0.01), Texture(1e-4, True)),
        varies=draw(None, None, False, False, False, True),
        is_retest=seldom(),
        stagnated=seldom(),
        grouping=draw(None, Grouping(structure, box.width, box.width, straighten, revisit=draw(0.0, 0.0, 2.0))),
        subgroups=draw(None, None, []),
        directions=draw(None, None, 0, 3),
        slow=draw(True, False),
        neighbours=draw(None, None, Neighbours(draw(None, chain), settled=draw(True, False))),
        sparsity_known=draw(True, False),
        nested=seldom(),
    )
    if rng.random() < 0.08:
        findings = replace(findings, texture=Texture(0.1, noisy=True, loud=True))
    if terms and not seldom():
        findings = replace(findings, pattern=draw(pattern, pattern, None), pattern_looks=1, pattern_refuted=seldom())
    kind = draw(kinds.WHOLE, kinds.WHOLE, kinds.GROUPS, kinds.INDEPENDENT, kinds.UNKNOWN)
    is_whole = kind == kinds.WHOLE or draw(True, False)
    history = {"spent": draw(1000, 0), "leads": seldom(), "keeps_up": seldom()}
    restarts = draw(0, 0, 1, 5)
    findings = replace(findings, optima=draw(1, 1, 1, 1, 1, 5), backbone_only=rng.random() < 0.05, has_stalled=seldom())
    return Situation(findings, kind, box, is_whole, auto=None, restarts=restarts, **history)


def weights(seed):
    given = situation(seed)
    found = {row.name: row.weight_in(given) for row in table.TABLE}
    return f"{seed}: " + ", ".join(f"{name} {weight:g}" for name, weight in found.items() if weight)


def test_each_situation_gets_the_rows_and_weights_on_record():
    assert list(map(weights, range(SITUATIONS))) == RECORD.read_text().splitlines()


def test_the_situations_reach_every_row():
    assert all(f" {row.name} " in RECORD.read_text() for row in table.TABLE)


if __name__ == "__main__":
    RECORD.write_text("".join(weights(seed) + "\n" for seed in range(SITUATIONS)))
