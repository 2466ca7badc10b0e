"""Other people's optimisers, each in its best setting. One runs until the meter raises `Spent`, or it gives up."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import count

import numpy as np
from scipy import optimize

from benchmarks import simple
from benchmarks.meter import BAND, STIFF_PENALTY, Meter

_FIRST_STEP = 0.15  # of the range: with 0.25, pycma can wander along the bounds of a large problem for its whole budget
_LARGE_FIRST_STEP = 0.05  # With thousands of variables, some of the tuning half favour 0.03 and some 0.1.


def random_search(meter: Meter, seed: int) -> None:
    problem = meter.problem
    low, high = problem.bounds.T + np.outer([-0.5, 0.5], 0 if problem.integer is None else problem.integer)
    meter.costs(np.random.default_rng(seed).uniform(low, high, (problem.budget, problem.size)))


def pycma(meter: Meter, seed: int, noise_handling: bool = False, penalty: float = 1) -> None:
    """IPOP-CMA-ES, on the scale of each variable's range or else of its start. Under noise it advises its mean."""
    import cma

    problem, rng, meter.penalty = meter.problem, np.random.default_rng(seed), penalty
    options = {"verbose": -9, "tolfun": 1e-13, "tolfunhist": 1e-14, "tolx": 1e-14, "tolfacupx": np.inf}
    if problem.bounds is not None:
        options["bounds"] = list(problem.bounds.T)
    if problem.integer is not None:
        options["integer_variables"] = np.flatnonzero(problem.integer).tolist()
    if problem.start is None or problem.integer is not None or problem.constraints:
        options["CMA_stds"] = np.ptp(problem.bounds, axis=1)
    else:
        options["CMA_stds"] = np.where(problem.start, abs(problem.start), 1)
    for restart in count():
        start = rng.uniform(*problem.bounds.T) if problem.start is None else problem.start
        own = {"seed": 1000 * seed + restart, "popsize_factor": 2 ** min(restart, 9)}
        strategy = cma.CMAEvolutionStrategy(start, _FIRST_STEP, options | own)
        handler = cma.NoiseHandler(problem.size, maxevals=[1, 1, 30]) if noise_handling else None
        meter.advice = lambda strategy=strategy: strategy.result.xfavorite
        # Its tests for stopping are slow, and under noise they would throw a good mean away.
        while strategy.countiter % 10 or problem.truth or not strategy.stop():
            if noise_handling:
                points, costs = strategy.ask_and_eval(meter.cost, evaluations=handler.evaluations)
                strategy.tell(points, costs)
                strategy.sigma *= handler(points, costs, meter.cost, strategy.ask)
            else:
                strategy.tell(points := strategy.ask(), meter.costs(points).tolist())


def _in_cube(meter: Meter, units: np.ndarray) -> np.ndarray:
    """Return the costs of points in the unit cube. One outside has the cost of its mirror image."""
    low, high = meter.problem.bounds.T
    return meter.costs(low + (high - low) * (1 - abs(units % 2 - 1)))


def _advise_from_cube(meter: Meter, mean: Callable[[], np.ndarray]) -> None:
    low, high = meter.problem.bounds.T
    meter.advice = lambda: low + (high - low) * (1 - abs(mean() % 2 - 1))


def pycma_diagonal(meter: Meter, seed: int) -> None:
    """Separable CMA-ES. It mirrors its points at the bounds, since its own handling is slow for so many variables."""
    import cma

    options = {"verbose": -9, "CMA_diagonal": True, "seed": seed}
    strategy = cma.CMAEvolutionStrategy(_middle_start(meter, seed), _LARGE_FIRST_STEP, options)
    _advise_from_cube(meter, lambda: strategy.mean)
    while True:
        strategy.tell(points := strategy.ask(), _in_cube(meter, np.array(points)).tolist())


def _middle_start(meter: Meter, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(0.4, 0.6, meter.problem.size)


def crfmnes(meter: Meter, seed: int) -> None:
    """CR-FM-NES (Nomura and Ono 2022), as fcmaes has it. Its samples are mirrored, so their mean is its own."""
    from fcmaes.crfmnescpp import CRFMNES_C

    size, rng, units = meter.problem.size, np.random.default_rng(seed), _middle_start(meter, seed)[None]
    strategy = CRFMNES_C(size, None, units[0], _LARGE_FIRST_STEP, popsize=32, rg=rng)
    _advise_from_cube(meter, lambda: units.mean(axis=0))
    while True:
        units = np.array(strategy.ask())
        strategy.tell(_in_cube(meter, units))


def lmmaes(meter: Meter, seed: int) -> None:
    """LM-MA-ES (Loshchilov, Glasmachers and Beyer 2019), as pypop7 has it."""
    from pypop7.optimizers.es.lmmaes import LMMAES

    size, recent = meter.problem.size, deque(maxlen=200)

    def cost(unit: np.ndarray) -> float:
        recent.append(unit.copy())
        return float(_in_cube(meter, unit[None])[0])

    problem = {
        "fitness_function": cost,
        "ndim_problem": size,
        "lower_boundary": np.zeros(size),
        "upper_boundary": np.ones(size),
    }
    start = {"mean": _middle_start(meter, seed), "sigma": _LARGE_FIRST_STEP, "is_restart": False}
    _advise_from_cube(meter, lambda: np.mean(recent, axis=0))
    LMMAES(problem, start | {"seed_rng": seed, "verbose": False}).optimize()


def arrde(meter: Meter, seed: int) -> None:
    import minionpy

    bounds = list(map(tuple, meter.problem.bounds))
    settings = {"algo": "ARRDE", "maxevals": meter.problem.budget, "seed": seed}
    with suppress(RuntimeError):  # what it makes of `Spent`
        minionpy.Minimizer(lambda x: meter.costs(x).tolist(), bounds, **settings).optimize()


def lbfgsb(meter: Meter, seed: int) -> None:
    options = {"maxfun": 10**9, "maxiter": 10**9, "ftol": 0, "gtol": 0}
    optimize.minimize(meter.cost, meter.problem.start, method="L-BFGS-B", bounds=meter.problem.bounds, options=options)


def slsqp(meter: Meter, seed: int) -> None:
    """From the start, and again where it stops; or from uniform ones in the unit cube. It aims just inside."""
    problem, rng = meter.problem, np.random.default_rng(seed)
    if not problem.constraints:
        optimize.minimize(meter.cost, problem.start, method="SLSQP", options={"maxiter": 10**6, "ftol": 1e-15})
        return

    def row(unit: np.ndarray) -> np.ndarray:
        is_unit = problem.start is None
        return meter.row(problem.bounds[:, 0] + unit * np.ptp(problem.bounds, axis=1) if is_unit else unit)

    def slack(unit: np.ndarray) -> np.ndarray:
        equalities, inequalities = np.split(row(unit)[1:], [problem.equalities])
        return np.concatenate([0.999 * BAND - equalities, 0.999 * BAND + equalities, -inequalities - 1e-9])

    settings = {"constraints": {"type": "ineq", "fun": slack}, "options": {"maxiter": 300, "ftol": 1e-10}}
    ends, start = ([(0, 1)] * problem.size if problem.start is None else problem.bounds), problem.start
    for restart in count() if start is None else range(4):
        start = rng.random(problem.size) if problem.start is None else start
        scale = max(1e-9, abs(np.nan_to_num(row(start)[0]))) if restart % 2 else 1
        found = optimize.minimize(lambda unit, by: row(unit)[0] / by, start, (scale,), "SLSQP", bounds=ends, **settings)
        start = found.x if meter.best < np.inf else problem.start


def least_squares(meter: Meter, seed: int) -> None:
    optimize.least_squares(meter.row, meter.problem.start, xtol=1e-15, ftol=1e-15, gtol=None, max_nfev=10**6)


def dfols(meter: Meter, seed: int) -> None:
    import dfols

    def residuals(point: np.ndarray) -> np.ndarray:
        return np.nan_to_num(meter.row(point), nan=1e100).clip(-1e100, 1e100)

    dfols.solve(residuals, meter.problem.start, maxfun=meter.problem.budget, rhoend=1e-12, do_logging=False)


def optuna_study(sampler: str, meter: Meter, seed: int, **settings: object) -> None:
    import optuna

    problem = meter.problem

    def suggest(trial: optuna.Trial, at: int, low: float, high: float) -> float:
        if at < problem.choices:
            return trial.suggest_categorical(str(at), range(int(high) + 1))
        if problem.integer is not None and problem.integer[at]:
            return trial.suggest_int(str(at), int(low), int(high))
        return trial.suggest_float(str(at), low, high)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=getattr(optuna.samplers, sampler)(seed=seed, **settings))
    study.optimize(lambda trial: meter.cost([suggest(trial, at, *ends) for at, ends in enumerate(problem.bounds)]))


def catcma(meter: Meter, seed: int) -> None:
    from cmaes import CatCMAwM

    problem = meter.problem
    choices, integers, reals = np.split(problem.bounds, [problem.choices, problem.integer.sum()])
    values = [list(range(int(low), int(high) + 1)) for low, high in integers]
    strategy = CatCMAwM(reals, values, [int(high) + 1 for _, high in choices], seed=seed)
    while True:
        points = [strategy.ask() for _ in range(strategy.population_size)]
        strategy.tell([(point, meter.cost([*point.c.argmax(axis=1), *point.z, *point.x])) for point in points])


RIVALS: dict[str, Callable[[Meter, int], None]] = {
    "random": random_search,
    "pycma": pycma,
    "pycma-noise": partial(pycma, noise_handling=True),
    "pycma-stiff": partial(pycma, penalty=STIFF_PENALTY),
    "pycma-diagonal": pycma_diagonal,
    "CR-FM-NES": crfmnes,
    "LM-MA-ES": lmmaes,
    "sweep": simple.sweep,
    "annealing": simple.annealing,
    "annealing-stiff": partial(simple.annealing, penalty=STIFF_PENALTY),
    "restarts": simple.restarts,
    "ARRDE": arrde,
    "L-BFGS-B": lbfgsb,
    "SLSQP": slsqp,
    "least_squares": least_squares,
    "DFO-LS": dfols,
    "TPE": partial(optuna_study, "TPESampler", multivariate=True),
    "GPSampler": partial(optuna_study, "GPSampler", deterministic_objective=True),
    "CatCMAwM": catcma,
}
