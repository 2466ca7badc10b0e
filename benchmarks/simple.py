"""Simple rivals, each of a few lines. Losing to one of them is the finding that matters most.

They minimise the meter's penalised cost, and run until it raises `Spent`.
"""

import numpy as np
from scipy import optimize

from benchmarks.meter import Meter

_FIRST_STRIDE = 0.2  # The sweep begins with this share of each range.

# Annealing cools from the first to the second of these shares of a usual loss. Of five pairs, this did best
# on the tuning half.
_HOTTEST, _COLDEST = 1.0, 0.03
_SPACING = 1e-8  # The forward differences of the descent span this share of each range.
_CHUNK = 256  # So many of its differences are evaluated at once.


def _start(meter: Meter, rng: np.random.Generator) -> np.ndarray:
    problem = meter.problem
    return meter.allowed(rng.uniform(*problem.bounds.T) if problem.start is None else problem.start)


def sweep(meter: Meter, seed: int) -> None:
    """Try one stride on each variable in turn. It grows after a gain, and otherwise turns round and shrinks."""
    problem, rng = meter.problem, np.random.default_rng(seed)
    ranges, least = (
        np.ptp(problem.bounds, axis=1),
        np.zeros(problem.size) + (problem.integer if problem.integer is not None else 0),
    )
    point, strides = _start(meter, rng), _FIRST_STRIDE * ranges * rng.choice([-1, 1], problem.size)
    cost = meter.cost(point)
    while True:
        for at in rng.permutation(problem.size):
            trial = point.copy()
            trial[at] += np.copysign(max(abs(strides[at]), least[at]), strides[at])
            trial_cost = meter.cost(trial := meter.allowed(trial))
            strides[at] *= 1.5 if trial_cost < cost else -0.6
            if trial_cost <= cost:
                point, cost = trial, trial_cost


def annealing(meter: Meter, seed: int, penalty: float = 1) -> None:
    """Move one or two variables, and accept a loss with a chance that falls as the budget runs out."""
    problem, rng, meter.penalty = meter.problem, np.random.default_rng(seed), penalty
    ranges, point, losses = np.ptp(problem.bounds, axis=1), _start(meter, rng), [0.0]
    cost = meter.cost(point)
    while True:
        trial, progress = point.copy(), meter.spent / problem.budget
        for at in rng.integers(problem.size, size=rng.integers(1, 3)):
            move = ranges[at] * 0.2 * 0.03**progress * rng.standard_normal()
            if at < problem.choices or ranges[at] == 1:
                move = (trial[at] + rng.integers(1, ranges[at] + 1)) % (ranges[at] + 1) - trial[at]
            elif problem.integer is not None and problem.integer[at]:
                move = np.copysign(np.ceil(abs(move)), move)
            trial[at] += move
        if np.array_equal(trial := meter.allowed(trial), point):
            continue
        loss = meter.cost(trial) - cost
        if loss > 0:
            losses = [*losses[-100:], loss]
        temperature = np.quantile(losses, 0.25, method="lower") * _HOTTEST * (_COLDEST / _HOTTEST) ** progress
        if loss <= temperature * rng.exponential():
            point, cost = trial, cost + loss


def restarts(meter: Meter, seed: int) -> None:
    """Run SciPy's L-BFGS-B on forward differences, in the unit cube, from one uniform start after another."""
    problem, rng = meter.problem, np.random.default_rng(seed)
    low, ranges = problem.bounds[:, 0], np.ptp(problem.bounds, axis=1)

    def cost_and_gradient(unit: np.ndarray) -> tuple[float, np.ndarray]:
        cost, steps, changes = meter.cost(low + unit * ranges), np.where(unit < 0.5, _SPACING, -_SPACING), []
        for some in np.array_split(np.arange(len(unit)), 1 + len(unit) // _CHUNK):
            points = np.tile(low + unit * ranges, (len(some), 1))
            points[np.arange(len(some)), some] += (steps * ranges)[some]
            changes.append(meter.costs(points) - cost)
        return cost, np.concatenate(changes) / steps

    ends, options = optimize.Bounds(0, 1), {"maxfun": 10**9, "maxiter": 10**9}
    while True:
        optimize.minimize(
            cost_and_gradient, rng.random(len(low)), method="L-BFGS-B", jac=True, bounds=ends, options=options
        )
