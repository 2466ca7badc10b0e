"""Other people's real problems: `auto` beside the rival that a user would pick. Medians of three seeds.

`python benchmarks/real.py DATA [SUITE ...]`. The rivals' results are kept in results/, and reused.
"""

import argparse
import json
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import suites
from peers import Spent, best_of
from scipy import optimize

import scaleda

SEEDS = (1, 2, 3)
KEPT = Path(__file__).parents[1] / "results"


def kept(name, measure):
    path = KEPT / f"{name}.json"
    if not path.exists():
        KEPT.mkdir(exist_ok=True)
        path.write_text(json.dumps(measure()))
    return json.loads(path.read_text())


def arrde(fun, bounds, budget, seed, restart=0):
    import minionpy

    def costs(points):
        return fun(np.array(points)).tolist()

    with suppress(RuntimeError):  # what it makes of `Spent`
        minionpy.Minimizer(costs, list(map(tuple, bounds)), algo="ARRDE", maxevals=budget, seed=seed).optimize()
    raise Spent


def auto_in_box(fun, bounds, budget, seed, restart=0):
    scaleda.minimize(fun, bounds, max_evals=budget, seed=seed, vectorized=True)


def cec2011(_):
    def medians(optimiser):
        return {
            case.name: np.median([best_of(optimiser, case.fun, case.bounds, 50_000, seed).best for seed in SEEDS])
            for case in suites.cec2011()
        }

    theirs, ours = kept("cec2011-arrde", lambda: medians(arrde)), medians(auto_in_box)
    excess = {name: (ours[name] - theirs[name]) / max(abs(theirs[name]), 1e-2) for name in ours}
    for name in ours:
        print(f"  {name:>2}: auto {ours[name]:<14.8g} ARRDE {theirs[name]:<14.8g} {excess[name]:+.2%}")
    level, near = (sum(value <= margin for value in excess.values()) for margin in (1e-6, 0.02))
    print(f"CEC 2011, of {len(ours)}: level with ARRDE on {level}, within 2% on {near}")


def auto(tally, seed):
    scaleda.minimize(tally.cost, x0=tally.case.start, max_evals=tally.budget, seed=seed)


def slsqp(tally, seed):
    optimize.minimize(tally.cost, tally.case.start, method="SLSQP", options={"maxiter": 10**6, "ftol": 1e-15})


def newuoa(tally, seed):
    import nlopt

    search = nlopt.opt(nlopt.LN_NEWUOA, len(tally.case.start))
    search.set_min_objective(lambda x, _: min(tally.cost(x), 1e300))
    with suppress(nlopt.RoundoffLimited):
        search.optimize(tally.case.start)


def pycma(tally, seed):
    """Each variable on the scale of its start, with restarts that double the population."""
    import cma

    start = tally.case.start
    options = {"seed": seed, "verbose": -9, "CMA_stds": np.where(start, abs(start), 1), "tolfun": 1e-15}
    cma.fmin2(lambda x: min(tally.cost(x), 1e300), start, 0.3, options, restarts=9)


def solved_at(optimiser, cases, budget):
    """For each case, the median number of evaluations that solved it."""

    def once(case, seed):
        tally = suites.Tally(case, budget(len(case.start)))
        with suppress(Spent), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            optimiser(tally, seed)
        return tally.solved_at

    return [np.median([once(case, seed) for seed in SEEDS]) for case in cases]


def profile(title, cases, unit, multiples, ours, rivals):
    """Print how many cases each optimiser solves within each multiple of `unit(variables)` evaluations."""
    units = np.array([unit(len(case.start)) for case in cases])
    for optimiser in (ours, *rivals):

        def measure(optimiser=optimiser):
            return solved_at(optimiser, cases, lambda size: multiples[-1] * unit(size))

        spent = (measure() if optimiser is ours else kept(f"{title}-{optimiser.__name__}", measure)) / units
        counts = ", ".join(f"{(spent <= multiple).sum()} within {multiple}" for multiple in multiples)
        missed = " ".join(case.name for case, each in zip(cases, spent, strict=True) if each > multiples[-1])
        print(f"{title}, of {len(cases)}: {optimiser.__name__} {counts}; not {missed}", flush=True)


def more_wild(_):
    profile("more-wild", list(suites.more_wild()), lambda size: size + 1, (10, 25, 100), auto, (slsqp, newuoa, pycma))


def nist(data):
    profile("nist", list(suites.nist(data)), lambda size: size, (200, 2000), auto, (slsqp, pycma))


SUITES = {"more-wild": more_wild, "nist": nist, "cec2011": cec2011}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data")
    parser.add_argument("suites", nargs="*", default=SUITES, help=", ".join(SUITES))
    arguments = parser.parse_args()
    for name in arguments.suites:
        SUITES[name](arguments.data)
