"""Constraints and mixed variables: `auto` beside SLSQP with restarts, Optuna's TPE and CatCMAwM.

`python benchmarks/designs.py [cec2006] [packing] [mixed]`. The rivals' results are kept in results/, and reused.
"""

import sys
import warnings
from contextlib import suppress

import numpy as np
import suites
from peers import Spent
from real import SEEDS, kept
from scipy import optimize

import scaleda

BAND = 1e-4  # CEC 2006's tolerance for equalities


class Meter:
    """One call gives the cost and all constraints. Asking again for the same point is free."""

    def __init__(self, case, budget):
        self.case, self.budget, self.count, self.best, self.solved_at = case, budget, 0, np.inf, np.inf
        self.known = {}

    def __call__(self, x):
        if (key := x.tobytes()) not in self.known:
            if self.count >= self.budget or self.solved_at < np.inf:
                raise Spent
            self.count += 1
            values = np.asarray(self.case.fun(np.clip(x, *self.case.bounds.T)))
            self.known = dict([*self.known.items(), (key, values)][-2 * len(x) - 2 :])
            equalities, inequalities = np.split(values[1:], [self.case.equalities])
            if (abs(equalities) <= BAND).all() and (inequalities <= 0).all():
                self.best = min(self.best, values[0])
                self.solved_at = self.count if self.best <= self.case.goal else np.inf
        return self.known[key]


def auto(meter, seed):
    count = len(meter.case.fun(meter.case.bounds.mean(axis=1))) - 1
    lower = np.where(np.arange(count) < meter.case.equalities, 0, -np.inf)
    limits = optimize.NonlinearConstraint(lambda x: meter(x)[1:], lower, 0)
    settings = {"constraints": limits, "constraint_tol": BAND, "max_evals": meter.budget, "seed": seed}
    scaleda.minimize(lambda x: meter(x)[0], meter.case.bounds, **settings)


def slsqp(meter, seed):
    """From uniform starts, in the unit cube. It aims just inside, or it would seldom be exactly feasible."""
    (low, high), split, rng = meter.case.bounds.T, meter.case.equalities, np.random.default_rng(seed)

    def values(unit):
        return meter(low + unit * (high - low))

    def slack(unit):
        equalities, inequalities = np.split(values(unit)[1:], [split])
        return np.concatenate([0.999 * BAND - equalities, 0.999 * BAND + equalities, -inequalities - 1e-9])

    for restart in range(meter.budget):
        start = rng.random(len(low))
        scale = max(1e-9, abs(np.nan_to_num(values(start)[0]))) if restart % 2 else 1
        settings = {"constraints": {"type": "ineq", "fun": slack}, "options": {"maxiter": 300, "ftol": 1e-10}}
        optimize.minimize(
            lambda unit, scale=scale: values(unit)[0] / scale,
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(low),
            **settings,
        )


def metered(optimiser, case, budget, seed):
    meter = Meter(case, budget)
    with suppress(Spent), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        optimiser(meter, seed)
    return meter


def cec2006():
    def medians(optimiser):
        return {
            case.name: np.median([metered(optimiser, case, 50_000, seed).solved_at for seed in SEEDS])
            for case in suites.cec2006()
        }

    for name, spent in (("auto", medians(auto)), ("SLSQP", kept("cec2006-slsqp", lambda: medians(slsqp)))):
        counts = [sum(count <= budget for count in spent.values()) for budget in (5000, 50_000)]
        print(f"CEC 2006, of {len(spent)}: {name} solves {counts[0]} within 5000 and {counts[1]} within 50,000")
        print("  " + " ".join(f"{case}:{count:.0f}" for case, count in spent.items()), flush=True)


def discs(instance, count=35):
    """Discs of unequal sizes in a unit square, to be scaled up as far as they fit: 71 variables, 735 constraints."""
    radii, (first, second) = np.random.default_rng(instance).uniform(0.5, 1, count), np.triu_indices(count, 1)

    def fun(x):
        places, scale = x[:-1].reshape(2, count), x[-1]
        gaps = scale * (radii[first] + radii[second]) - np.hypot(*(places[:, first] - places[:, second]))
        return np.concatenate([[-scale], gaps, (scale * radii - places).ravel(), (scale * radii + places - 1).ravel()])

    return suites.Case("discs", fun, bounds=np.array([(0, 1)] * 2 * count + [(0.01, 0.2)]))


def packing():
    def scales(optimiser):
        return [-metered(optimiser, discs(seed), 30_000, seed).best for seed in range(1, 6)]

    for name, found in (("auto", scales(auto)), ("SLSQP", kept("packing-slsqp", lambda: scales(slsqp)))):
        print(
            f"Packing, 30,000 evaluations: {name} reaches a mean scale of {np.mean(found):.5f}",
            np.round(found, 5),
            flush=True,
        )


def mixed_problem(instance):
    """10 choices of 5 options, 10 integers and 20 reals. Each choice has a price, and moves the best of two reals."""
    rng = np.random.default_rng(instance)
    prices, aims = rng.permuted(np.tile(np.arange(5.0), (10, 1)), axis=1), rng.uniform(-3, 3, (10, 5, 2))
    counts, turn = rng.integers(-8, 9, 10), np.linalg.qr(rng.standard_normal((20, 20)))[0] * np.logspace(0, 0.5, 20)

    def cost(choices, integers, reals):
        misses = (reals - aims[np.arange(10), choices].ravel()) @ turn
        return float(prices[np.arange(10), choices].sum() + np.sum((integers - counts) ** 2) + misses @ misses)

    return cost


def mixed_auto(cost, budget, seed):
    space = {
        "choices": scaleda.Choice(range(5), size=10),
        "integers": scaleda.Integer(-10, 10, size=10),
        "reals": scaleda.Real(-5, 5, size=20),
    }
    return scaleda.minimize(
        lambda p: cost(p["choices"].astype(int), p["integers"], p["reals"]), space, max_evals=budget, seed=seed
    ).fun


def catcma(cost, budget, seed):
    from cmaes import CatCMAwM

    strategy, best = CatCMAwM([[-5, 5]] * 20, [list(range(-10, 11))] * 10, [5] * 10, seed=seed), np.inf
    for _ in range(budget // strategy.population_size):
        points = [strategy.ask() for _ in range(strategy.population_size)]
        strategy.tell(told := [(point, cost(point.c.argmax(axis=1), point.z, point.x)) for point in points])
        best = min(best, *(value for _, value in told))
    return best


def tpe(cost, budget, seed):
    import optuna

    def objective(trial):
        choices = [trial.suggest_categorical(f"c{at}", range(5)) for at in range(10)]
        integers = [trial.suggest_int(f"i{at}", -10, 10) for at in range(10)]
        return cost(
            np.array(choices), np.array(integers), np.array([trial.suggest_float(f"r{at}", -5, 5) for at in range(20)])
        )

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True))
    study.optimize(objective, budget)
    return study.best_value


def mixed():
    for budget, rivals in ((1000, (catcma, tpe)), (3000, (catcma,)), (10_000, (catcma,))):
        for optimiser in (mixed_auto, *rivals):

            def measure(optimiser=optimiser, budget=budget):
                return [optimiser(mixed_problem(seed), budget, seed) for seed in SEEDS]

            costs = measure() if optimiser is mixed_auto else kept(f"mixed-{optimiser.__name__}-{budget}", measure)
            print(
                f"Mixed, {budget} evaluations: {optimiser.__name__} {np.median(costs):.3g}",
                np.round(costs, 2),
                flush=True,
            )


if __name__ == "__main__":
    for part in (cec2006, packing, mixed):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
