"""The structure of an objective, without optimising it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.methods.base import Method, Search
from scaleda.minimization import minimize
from scaleda.stopping import Status
from scaleda.structure.probe import Probe
from scaleda.structure.summary import Structure

_FRUITLESS = 1000  # evaluations without a finite cost


def analyze(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    init_bounds: Any = None,
    max_evals: int | None = None,
    seed: int | Generator | None = None,
    vectorized: bool = False,
    args: Any = (),
    workers: Any = None,
    integrality: Any = None,
    progress: bool | None = None,
) -> Structure:
    """Find which variables interact. The arguments are those of `minimize`.

    It takes from 2 log₂ n evaluations, if none do, to about n (4 + log₂ n). Where the objective is
    noisy or coarse, or `max_evals` runs out, variables are reported as `unknown`.
    """
    result = minimize(
        fun,
        bounds,
        init_bounds=init_bounds,
        method=ProbeOnly(),
        max_evals=max_evals,
        seed=seed,
        vectorized=vectorized,
        args=args,
        workers=workers,
        integrality=integrality,
        progress=progress,
    )
    if result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return replace(result.structure or Structure([], list(range(len(result.x)))), nfev=result.nfev)


@dataclass(frozen=True, kw_only=True)
class ProbeOnly(Method):
    """The probe as a method, so that the engine holds its bounds and its budget."""

    def _start(self, box: Box, rng: Generator) -> Search:
        return Analysis(Probe.of(box, box.batch_rows))


@dataclass
class Analysis(Search):
    probe: Probe

    def ask(self, rng: Generator) -> Points:
        return self.probe.ask(rng)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        self.probe.tell(points, costs, rng)
        if self.probe.stage == "survey" and self.probe.evaluations > _FRUITLESS:
            self.probe.give_up("no cost was finite")

    @property
    def converged(self) -> str:
        return "the probe has ended" if self.probe.verdict else ""

    def findings(self) -> dict[str, Any]:
        return {"structure": self.probe.verdict or self.probe.so_far("the budget ran out")}
