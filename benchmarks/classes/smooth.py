"""Large and smooth: CUTEst's problems of 50 to 529 variables, from their starts, for 100 (n + 1) evaluations."""

import sys
import tomllib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

import numpy as np

from benchmarks.task import Problem, Task

_BLOCK = 16  # points in a compiled call: each shape is compiled anew, and each call has its price
GAPS = (1e-3, 1e-5)
SMOOTH, CONSTRAINED = tomllib.loads(Path(__file__).with_name("cutest.toml").read_text()).values()


def _module(name: str) -> ModuleType:
    """Importing `sif2jax` builds every problem, which takes minutes. So its packages are made empty."""
    root = Path(sys.modules["sif2jax"].__path__[0] if "sif2jax" in sys.modules else find_spec("sif2jax").origin)
    root = root.parent if root.is_file() else root
    stem = "obstcl" if name.startswith("OBSTCL") else name.lower()
    parts = next(root.glob(f"cutest/*/{stem}.py")).with_suffix("").relative_to(root.parent).parts
    for depth in range(1, len(parts)):
        package = sys.modules.setdefault(".".join(parts[:depth]), ModuleType(".".join(parts[:depth])))
        package.__path__ = [str(root.parent.joinpath(*parts[:depth]))]
    return import_module(".".join(parts))


@cache
def cutest(name: str) -> Problem:
    """Fixed variables are taken out."""
    import jax

    jax.config.update("jax_enable_x64", True)
    source = getattr(_module(name), name)(**(SMOOTH | CONSTRAINED)[name]["size"])
    start = np.array(source.y0, float)
    bounds = np.column_stack(getattr(source, "bounds", None) or (start - np.inf, start + np.inf))
    start, free = np.clip(start, *bounds.T), np.flatnonzero(bounds[:, 0] < bounds[:, 1])
    sides = source.constraint(source.y0) if name in CONSTRAINED else (None, None)
    equalities, inequalities = (0 if side is None else side.size for side in sides)

    def row(x: np.ndarray) -> np.ndarray:
        if name not in CONSTRAINED:
            return source.objective(x, source.args)
        sides = (-side for side in source.constraint(x) if side is not None)
        return jax.numpy.hstack([source.objective(x, source.args), *sides])

    compiled = jax.jit(jax.vmap(row))

    def fun(points: np.ndarray) -> np.ndarray:
        whole = np.tile(start, (-(-len(points) // _BLOCK) * _BLOCK, 1))
        whole[: len(points), free] = points
        return np.concatenate([compiled(block) for block in whole.reshape(-1, _BLOCK, len(start))])[: len(points)]

    ends, counts = bounds[free] if np.isfinite(bounds).any() else None, {"constraints": equalities + inequalities}
    return Problem(fun, 100 * (len(free) + 1), ends, start[free], equalities=equalities, **counts)


def _until(gap: float, name: str, seed: int) -> Problem:
    """Solved when this share of the way from the start's cost to the lowest is left."""
    problem, lowest = cutest(name), SMOOTH[name]["lowest"]
    return replace(problem, lowest=lowest, tolerance=gap * (problem.fun(problem.start[None])[0] - lowest))


def tasks() -> Iterator[Task]:
    for name in SMOOTH:
        yield Task(f"cutest/{name}", partial(lambda name, seed: cutest(name), name), ("L-BFGS-B", "pycma"))
        for gap in GAPS:
            yield Task(f"cutest/{name} gap {gap:g}", partial(_until, gap, name), ("L-BFGS-B",), long=True)
