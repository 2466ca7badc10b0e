"""The arms that sample from a distribution, and start again when a run is over."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.methods.adaptive import SPREAD, Evolution, grown, usual_population
from scaleda.methods.auto.arm import Arm, Standing
from scaleda.methods.base import Search
from scaleda.methods.rp import RPEDA
from scaleda.methods.watch import Watch
from scaleda.models.embeddings import embed


@dataclass
class Runs(Arm):
    """Kinds of arm differ only in how they begin a run."""

    window = 10

    box: Box
    shape: str
    population: int
    most: int  # points that a population may grow to
    run: Search | None = None
    watch: Watch | None = None
    ended: int = 0

    def _begin(self, best: Vector, rng: Generator) -> Search:
        raise NotImplementedError

    def ask(self, best: Vector, rng: Generator) -> Points:
        if self.run is None:
            self.run, self.watch = self._begin(best, rng), Watch.of(self.box.size, self.population)
        return self.run.ask(rng)

    def tell(self, points: Points, costs: Vector, standing: Standing, rng: Generator) -> None:
        assert self.run is not None and self.watch is not None
        self.run.tell(points, costs, rng)
        if self.watch.over(costs, standing.record, standing.offset) or self.run.converged:
            self.run, self.ended = None, self.ended + 1


@dataclass
class Wide(Runs):
    """Starts from the whole box, with a larger population each time. Large ones see past ripples and kinks."""

    title = "adaptive Gaussians over the whole range"

    def _begin(self, best: Vector, rng: Generator) -> Search:
        self.population = grown(self.population, 3 if self.ended or self.shape == "full" else 1, self.most)
        return Evolution(self.box, self.shape, self.population)


@dataclass
class Near(Runs):
    """Starts at the best point, at a random scale. It needs no smoothness."""

    title = "adaptive Gaussians near the best point"

    def _begin(self, best: Vector, rng: Generator) -> Search:
        run = Evolution(self.box, self.shape, self.population)
        run.start_at(best, SPREAD * 10 ** rng.uniform(-2, -0.5))
        return run


@dataclass
class Funnel(Runs):
    """The heavy-tailed projection ensemble, which finds the funnel where there are too many variables to adapt."""

    title = "random-projection ensembles"

    def _begin(self, best: Vector, rng: Generator) -> Search:
        self.population = grown(self.population, 2 if self.ended else 1, self.most)
        return RPEDA(population=self.population, elites=0, df=5)._start(self.box, rng)


@dataclass
class Subspace(Runs):
    """Searches a random embedding through the best point, in case only a few directions matter."""

    title = "random embeddings"

    def _begin(self, best: Vector, rng: Generator) -> Search:
        dimension = (12, 6, 24)[self.ended % 3]
        count = max(self.population, usual_population(dimension))
        run = Evolution(Box.cube(dimension, 1, FAR), self.shape, count)
        run.start_at(np.zeros(dimension), SPREAD * 10 ** rng.uniform(-1, 0))
        return Through(run, best.copy(), self.box.width / 2, int(rng.integers(2**63)))


@dataclass
class Through(Search):
    """A run in a hashing embedding whose origin is `centre`."""

    run: Evolution
    centre: Vector
    radius: Vector
    seed: int
    coordinates: Points | None = None

    def ask(self, rng: Generator) -> Points:
        self.coordinates = self.run.ask(rng)
        return embed(self.coordinates, self.centre, self.radius, "hashing", self.seed)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        assert self.coordinates is not None
        self.run.tell(self.coordinates, costs, rng)

    @property
    def converged(self) -> str:
        return self.run.converged


@dataclass
class Patient(Arm):
    """For noise. One run that never restarts: whenever progress drowns, its population doubles."""

    title = "adaptive Gaussians that outgrow the noise"

    run: Evolution
    most: int
    medians: list[float] = field(default_factory=list)
    level: float = np.inf  # the median cost of late
    average: Vector | None = None  # of the means since progress drowned
    averaged: int = 0  # evaluations behind it
    reach: float = 0.0  # how far below `level` luck may bring a cost, once progress has drowned

    @property
    def centre(self) -> Vector | None:
        """A mean that only jitters is further from the optimum than its average is."""
        return self.run.mean if self.average is None else self.average

    def ask(self, best: Vector, rng: Generator) -> Points:
        return self.run.ask(rng)

    def tell(self, points: Points, costs: Vector, standing: Standing, rng: Generator) -> None:
        run = self.run
        run.tell(points, costs, rng)
        self.medians.append(float(np.sort(costs)[len(costs) // 2]))
        self.level = self.medians[-1]
        if run.converged:
            run.model = None
        if self.average is not None and run.mean is not None:
            self.averaged += len(costs)
            self.average = self.average + (run.mean - self.average) * min(1, 2 * len(costs) / self.averaged)
        if len(self.medians) < 30 + min(1000, 10 * run.box.size // run.population):
            return
        earlier, later = np.array_split(np.array(self.medians), 2)
        self.medians = []
        if run.model is None or (later[:, None] < earlier).mean() > 0.75:
            self.average, self.averaged = None, 0
        else:
            self.average = self.centre
            self.reach = 4 * (self.level - float(costs.min())) if self.level < np.inf else 0.0
            run.population = grown(run.population, 2, self.most)
            run.model.step *= 6  # under noise it has drifted down, to where steps change the cost too little to tell
