"""The arms at work on one best point."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.stored import Stored
from scaleda.kernels.buffers import empty
from scaleda.kernels.passes import largest
from scaleda.methods.auto.arm import Arm, Standing
from scaleda.methods.auto.gradient_arms import Polish
from scaleda.methods.auto.parts import WHOLE, Outfitter, Part, parts_of
from scaleda.methods.auto.population_arms import Patient, Subspace, Wide
from scaleda.methods.auto.scheduler import Scheduler
from scaleda.methods.base import Search
from scaleda.structure.probe import Probe
from scaleda.structure.summary import Structure

_PROBING = "probing"
_SAFETY = 0.02  # of its weight, which an arm on all variables keeps once they are split into parts
_FAVOUR = 3  # times its weight, for the arm that made a part's last discovery
_FEW_DIRECTIONS = 15  # times their weight, for embeddings in a part whose gradients keep to a few directions
_FINER = 1e-4  # an arm that sleeps is woken when the cost has fallen to this share
_NOTABLE = 1e-10  # of the cost: a smaller gain is no discovery


@dataclass
class Probing(Arm):
    title = _PROBING
    refines = True

    probe: Probe

    def ask(self, best: Vector, rng: Generator) -> Points:
        return self.probe.ask(rng)

    def tell(self, points: Points, costs: Vector, standing: Standing, rng: Generator) -> None:
        self.probe.tell(points, costs, rng)

    @property
    def appetite(self) -> float:
        return 0.0 if self.probe.verdict else 1.0


@dataclass
class Post(Stored):
    """An arm on a part."""

    arm: Arm
    part: int
    weight: float
    favoured: bool = False
    spent: int = 0
    level: float = 0.0  # the size of the cost when it fell asleep


@dataclass
class Portfolio(Search):
    """Post 0 is the probe, and part 0 is all the variables."""

    outfitter: Outfitter
    best: Vector
    cost: float = np.inf
    parts: list[Part] = field(default_factory=list)
    posts: list[Post] = field(default_factory=list)
    scheduler: Scheduler = field(default_factory=Scheduler)
    turns: list[list[int]] = field(default_factory=list)  # in the batch: a post, and its number of rows
    merged: Vector | None = None  # several parts' gains together; the next batch starts with it, and varies it
    outfitted: bool = False
    split: bool = False
    evaluations: int = 0
    last_discovery: int = 0

    def __post_init__(self) -> None:
        if not self.parts:
            self.parts.append(Part(WHOLE, np.arange(len(self.best))))
            self._hire(0, [(Probing(Probe.of(self.outfitter.box, self.outfitter.rows)), 3)])

    @property
    def _probe(self) -> Probe:
        assert isinstance(self.posts[0].arm, Probing)
        return self.posts[0].arm.probe

    def _hire(self, part: int, arms: list[tuple[Arm, float]]) -> None:
        for arm, weight in arms:
            self.posts.append(Post(arm, part, weight))
            # As if it had had a turn, so that on a tiny budget the heaviest arms go first.
            self.scheduler.add(delay=2 * (8 + min(len(self.parts[part].variables), 100)) / weight)

    def ask(self, rng: Generator) -> Points:
        context = self.best if self.merged is None else self.merged
        blocks, self.turns = [] if self.merged is None else [context[None].copy()], []
        room = self.outfitter.batch
        while room > 0 and (choice := self.scheduler.choose([post for post, _ in self.turns])):
            post = self.posts[choice[0]]
            weight, appetite = post.weight * (_FAVOUR if post.favoured else 1), post.arm.appetite
            blocks.append(self._propose(post, context, rng))
            self.turns.append([choice[0], len(blocks[-1])])
            self.scheduler.charge(*choice, len(blocks[-1]), weight, appetite)
            room -= len(blocks[-1])
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def _propose(self, post: Post, context: Vector, rng: Generator) -> Points:
        if not post.part:
            return post.arm.ask(context, rng)
        variables = self.parts[post.part].variables
        values = post.arm.ask(context[variables], rng)
        points = empty((len(values), len(context)))
        points[:] = context
        points[:, variables] = values
        return points

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        self.evaluations += len(costs)
        first, record = (0, self.cost) if self.merged is None else (1, float(costs[0]))
        sound = record <= self.cost
        gains: dict[int, tuple[float, int, int]] = {}  # by part: the best cost, its row, and its post
        for number, rows in self.turns:
            post, own = self.posts[number], costs[first : first + rows]
            row = first + int(own.argmin())
            least = float(costs[row])
            self._teach(number, points[first : first + rows], own, record, least, rng)
            if least < record and least < gains.get(post.part, (np.inf,))[0]:
                gains[post.part] = least, row, number
            first += rows
        self.merged = None
        if gains or (record < self.cost):
            self._adopt(points, costs, record, sorted(gains.values()), sound)
        if not self.split:
            self._outfit()

    def _teach(self, number: int, points: Points, costs: Vector, record: float, least: float, rng: Generator) -> None:
        post = self.posts[number]
        part = self.parts[post.part]
        standing = Standing(least, record, record + part.gained if post.part and record < np.inf else 0.0)
        post.arm.tell(points.take(part.variables, axis=1) if post.part else points, costs, standing, rng)
        post.spent += len(costs)
        if isinstance(post.arm, Polish) and not part.few_directions and post.arm.descent and post.arm.descent.confined:
            self._back_embeddings(post.part)
        gain = record - least if number and least < record < np.inf and not self._probe.loud else 0.0
        gain = max(gain, post.arm.promise)
        self.scheduler.note(number, gain if gain > 1e-15 * abs(record) else 0.0, len(costs), post.arm.window)
        if not post.arm.appetite:
            self.scheduler.sleep(number)
            post.level = abs(record)

    def _back_embeddings(self, part: int) -> None:
        self.parts[part].few_directions = True
        for number, post in enumerate(self.posts):
            if post.part == part and isinstance(post.arm, Subspace):
                post.weight *= _FEW_DIRECTIONS
                self.scheduler.hasten(number)

    def _adopt(
        self, points: Points, costs: Vector, record: float, gains: list[tuple[float, int, int]], sound: bool
    ) -> None:
        """Move to the best point of the batch. If other parts gained too, try all the gains together next."""
        row = int(costs.argmin())
        if not costs[row] < self.cost:
            return
        self._move(self.outfitter.box.clip(points[row]), float(costs[row]))
        in_parts = [gain for gain in gains if self.posts[gain[2]].part]
        if sound and len(in_parts) > 1 and gains[0] is in_parts[0]:
            self.merged, gains = self.best.copy(), in_parts
            for _, other, number in in_parts[1:]:
                variables = self.parts[self.posts[number].part].variables
                self.merged[variables] = self.outfitter.box.clip(points[other])[variables]
        for cost, _, number in gains[: 1 if self.merged is None else None]:
            self._credit(self.posts[number], record - cost)

    def _move(self, point: Vector, cost: float) -> None:
        # On the way to a cost of 0 every gain is a large share of the cost, so the point must move too.
        if self.cost - cost > _NOTABLE * abs(cost) and largest(point - self.best) > _NOTABLE:
            self.last_discovery = self.evaluations
        self.best, self.cost, self.merged = point, cost, None

    def _credit(self, winner: Post | None, gain: float) -> None:
        part = winner.part if winner else 0
        self.parts[part].gained += gain if gain < np.inf else 0
        notable = gain > _NOTABLE * abs(self.cost)
        for number, post in enumerate(self.posts):
            # Other parts matter only by their rounding errors, which may have hidden a slope.
            if part and post.part not in (0, part) and not abs(self.cost) < _FINER * post.level:
                continue
            if notable and winner and post.part == part and not winner.arm.refines:
                post.favoured = post is winner
            if post is not winner and (notable or post.arm.appetite):
                post.arm.overtaken()
                if post.arm.appetite:
                    self.scheduler.wake(number)
                    post.level = 0.0

    def absorb(self, points: Points, costs: Vector) -> None:
        if costs[row := costs.argmin()] < self.cost:
            gain = self.cost - float(costs[row])
            self._move(points[row].copy(), float(costs[row]))
            self._credit(None, gain)

    def _outfit(self) -> None:
        """Hire arms as the probe finds things out: first the noise and roughness, and then the parts."""
        probe = self._probe
        if not self.outfitted and not probe.opening:
            self.outfitted, self.split = True, probe.loud
            self.outfitter = replace(self.outfitter, rough=probe.rough)
            self._hire(0, [] if probe.loud else self.outfitter.arms(self.parts[0]))
            self._hire(0, self.outfitter.arms_for_noise() if probe.noisy else [])
        if probe.verdict and not self.split:
            self.split = True
            self._split(probe.verdict)

    def _split(self, structure: Structure) -> None:
        parts = parts_of(structure)
        if not parts or len(parts[0].variables) == len(self.best):
            self.parts[0].kind = parts[0].kind if parts else WHOLE
            self._hire(0, [self.outfitter.sweep(self.parts[0])])
            return
        covered = sum(len(part.variables) for part in parts)
        for post in self.posts[1:]:
            post.weight *= _SAFETY if covered == len(self.best) else 1
        for part in parts:
            self.parts.append(part)
            self._hire(len(self.parts) - 1, [*self.outfitter.arms(part), self.outfitter.sweep(part)])

    @property
    def mean(self) -> Vector | None:
        patient = [post.arm for post in self.posts if isinstance(post.arm, Patient) and post.arm.run.model]
        leader = min(patient, key=lambda arm: arm.level, default=None)
        if leader and (self._probe.loud or leader.level - leader.reach < self.cost):
            return leader.centre
        return self.best if self.cost < np.inf else None

    @property
    def stalled(self) -> str:
        if self.evaluations < 4 * self.last_discovery + 2000 + 200 * len(self.best) or self._probe.noisy:
            return ""
        wide = [(post.arm, post.spent) for post in self.posts if isinstance(post.arm, Wide) and post.weight >= 0.5]
        if not wide or not all(arm.ended or spent > 800 * arm.box.size for arm, spent in wide):
            return ""
        return f"nothing notably better was found in the last {self.evaluations - self.last_discovery:,} evaluations"

    def findings(self) -> dict[str, Any]:
        effort: Counter[str] = Counter()
        arms: Counter[str] = Counter()
        for number, post in enumerate(self.posts):
            effort[self.parts[post.part].kind if number else _PROBING] += post.spent
            arms[post.arm.title] += post.spent
        structure = self._probe.verdict or self._probe.so_far("the run ended before the probe did")
        return {"structure": structure, "effort": dict(+effort), "arms": dict(+arms)}
