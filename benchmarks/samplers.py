"""ScaledaSampler beside Optuna's CmaEsSampler: 50 variables, 5000 trials, the median of 5 seeds."""

from functools import partial

import numpy as np
import optuna

from scaleda.benchmarks.functions import rosenbrock, sphere
from scaleda.integrations.optuna import ScaledaSampler


def objective(function, optimum, trial):
    x = np.array([trial.suggest_float(f"x{number}", -5, 5) for number in range(len(optimum))])
    return function((x - optimum)[None])[0]


def best_value(function, sampler, seed):
    study = optuna.create_study(sampler=sampler(seed=seed))
    study.optimize(partial(objective, function, np.random.default_rng(seed).uniform(-4, 4, 50)), n_trials=5000)
    return study.best_value


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for function in (sphere, rosenbrock):
        for sampler in (ScaledaSampler, optuna.samplers.CmaEsSampler):
            median = np.median([best_value(function, sampler, seed) for seed in range(5)])
            print(f"{function.__name__}, {sampler.__name__}: {median:.3g}", flush=True)
