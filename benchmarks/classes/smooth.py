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

# At these sizes each has the cost of S2MPJ's translation, at the start and beside it.
SIZES = {
    **{name: {"n": 100} for name in ("ARGTRIGLS", "ARWHEAD", "BDQRTIC", "BROYDN3DLS", "COSINE", "CURLY10", "DIXON3DQ")},
    **{name: {"n": 100} for name in ("FLETCBV2", "FLETCHCR", "FREUROTH", "GENHUMPS", "GENROSE", "NONCVXU2")},
    **{name: {"n": 100} for name in ("NONDQUAR", "POWER", "SBRYBND", "SPARSINE")},
    **{name: {"n": 90} for name in ("DIXMAANF", "DIXMAANJ", "DIXMAANP")},
    **{name: {} for name in ("LUKSAN11LS", "LUKSAN12LS", "LUKSAN13LS", "LUKSAN17LS", "LUKSAN21LS", "TOINTGOR")},
    **{"DIXMAANB": {"n": 300}, "EDENSCH": {"n": 200}, "EIGENALS": {"n": 10}, "EIGENBLS": {"n": 10}, "BQPGABIM": {}},
    **{"ENGVAL1": {"_n": 200}, "FMINSRF2": {"p": 11}, "FMINSURF": {"p": 16}, "INTEQNELS": {"n": 102}},
    **{"LIARWHD": {"n": 200}, "NONCVXUN": {"n": 300}, "TOINTGSS": {"_n": 100}, "WOODS": {"n": 100, "ns": 25}},
    **{"OBSTCLAE": {"px": 23, "py": 23}, "RAYBENDL": {"_nknots": 32}},
    **{"TORSION1": {"q": 11}, "TORSION4": {"q": 5}, "TORSIONB": {"q": 5}},
}
DENSE = ("ARGTRIGLS", "EIGENALS", "EIGENBLS", "FMINSURF", "INTEQNELS", "POWER")  # in which most pairs interact
GAPS = (1e-3, 1e-5)
_CONTROL = {"n_periods": 20, "n": 118, "m": 76}
CONSTRAINED = {
    **{name: {} for name in ("DECONVC", "DUAL1", "DUAL2", "DUAL3", "DUAL4")},
    **dict.fromkeys(("DTOC1L", "DTOC1ND", "DTOC2"), _CONTROL),
    **{f"LUKVL{name}": {"n": 100} for name in ("E1", "I1", "E3", "I3", "E7", "E8", "I8", "E10")},
    **{f"LUKVL{name}": {"n": 97} for name in ("E15", "E16", "E17", "E18")},
    **{f"LUKVL{name}": {"n": n} for name, n in {"E5": 102, "I5": 102, "E6": 99, "I6": 99}.items()},
    **{"LUKVLE11": {"n": 98}, "LUKVLE13": {"n": 98}, "LISWET1": {"n": 100}},
    **{"DTOC5": {"n_periods": 100, "n": 199, "m": 99}, "DTOC6": {"n_periods": 101, "n": 201, "m": 100}},
    **{f"HAGER{name}": {"n_param": m, "n": 2 * m + 1, "m": m} for name, m in {1: 250, 2: 50, 4: 50}.items()},
    **{"ELEC": {"NP": 25}, "ORTHREGC": {"npts": 50}, "ORTHREGD": {"NPTS": 50}, "YAO": {"p": 200}},
}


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
    source = getattr(_module(name), name)(**(SIZES | CONSTRAINED)[name])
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
    problem, lowest = cutest(name), tomllib.loads(Path(__file__).with_name("lowest.toml").read_text())[name]
    return replace(problem, lowest=lowest, tolerance=gap * (problem.fun(problem.start[None])[0] - lowest))


def tasks() -> Iterator[Task]:
    for name in sorted(SIZES):
        yield Task(f"cutest/{name}", partial(lambda name, seed: cutest(name), name), ("L-BFGS-B", "pycma"))
        for gap in GAPS:
            yield Task(f"cutest/{name} gap {gap:g}", partial(_until, gap, name), ("L-BFGS-B",), long=True)
