"""Changes of one discrete variable, each followed by a descent: the best continuous values may depend on it."""

from dataclasses import dataclass, replace

import numpy as np

from scaleda.common.box import Box
from scaleda.methods.local.base import Descending, Scene, best_of
from scaleda.methods.local.driver import DescentMethod, LocalMethod
from scaleda.methods.local.moves import Rounds, all_moves, moved
from scaleda.structure.script import Script

_HOPE = 2  # times the last gain, which is all that a descent whose gains are falling is expected to add


@dataclass(frozen=True, kw_only=True)
class Switching(LocalMethod, tag="method/switching"):
    local: DescentMethod

    def _search(self, box: Box) -> "Switches":
        return Switches(box=box, settings=self)


@dataclass(kw_only=True)
class Switches(Rounds, tag="switches"):
    """Each descent inherits what the last one learned of the curvature, so a step or two tell whether a move pays."""

    settings: Switching
    run: Descending | None = None
    running: bool = False

    def step(self, scene: Scene) -> Script[None]:
        box, best = self.box, scene.best
        self.changed = self.changed or scene.is_news
        if self.run is not None and self.running:
            leads = np.array_equal(self.run.here.point[box.step > 0], best.point[box.step > 0])
            self.changed, self.running = self.changed or leads, not leads and _is_hopeful(self.run, scene)
            if self.running:
                yield from self.run.descend(replace(scene, workers=1))
            return
        if not len(self.untried):
            moves = all_moves(box, scene.rng)
            # A whole number's neighbours are mostly alike, so choices come first.
            self.untried, self.changed = moves[np.argsort(box.options[moves[:, 0]] == 0, kind="stable")], False
        point, self.untried = box.clip(moved(box, best.point, self.untried[:1])), self.untried[1:]
        if np.array_equal(point, best.point):
            return
        start = yield from best_of(box, point[None])
        if start.cost < np.inf:
            run = self.settings.local._search(box)
            run.inherit(self.run or run)
            run.move_to(start)
            self.run, self.running = run, True

    @property
    def converged(self) -> str:
        return "" if self.running else super().converged


def _is_hopeful(run: Descending, scene: Scene) -> bool:
    gains, gap = run.gains, run.outlook + scene.shift - scene.best.cost
    return not run.has_failed and (len(gains) < 2 or gains[-1] > gains[-2] or _HOPE * gains[-1] >= gap)
