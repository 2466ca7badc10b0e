"""Time per evaluation and peak memory, for our methods and the peers', in one run. Draws speed.png.

The objective is a vectorised sphere. Each measurement is a fresh process on one thread, and leaves out
imports, compilation and the first generations. Set NUMBA_CPU_NAME=haswell to see AVX2 alone.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from contextlib import suppress
from functools import partial

import numpy as np
from peers import PEERS, Spent

SIZES = [10, 100, 1000, 10_000, 100_000]
OURS = ["umda", "eda-mcc", "rp", "auto"]
PEER_LIMITS = {
    "pycma unbounded": 1000,
    "pycma diagonal": 100_000,
    "CR-FM-NES": 100_000,
    "LM-MA-ES": 100_000,
    "pypop7 UMDA": 100_000,
    "pypop7 RPEDA": 1000,
    "SciPy DE": 1000,
}
RIVALS = [
    ("umda", 1000, "floor", "pypop7 UMDA"),
    ("eda-mcc", 1000, "CR-FM-NES"),
    ("rp", 1000, "pypop7 RPEDA"),
    ("auto", 1000, "CR-FM-NES", "pycma diagonal"),
    ("auto", 100, "CR-FM-NES", "pycma unbounded"),
    ("auto", 10, "pycma unbounded"),
]
STRETCH = 600  # evaluations: whole generations of every optimiser that calls a point at a time


class Stopwatch:
    """A sphere that times the evaluations after the first few, and ends the run when it has seen enough."""

    def __init__(self, seconds):
        self.seconds, self.count, self.first, self.own = seconds, 0, None, 0.0

    def __call__(self, points):
        self.read_clock()
        self.count += len(points)
        start = time.perf_counter()
        costs = np.vecdot(points, points)
        self.own += (time.perf_counter() - start) * (self.first is not None)
        return costs

    def one(self, x):
        if not self.count % STRETCH:
            self.read_clock()
        self.count += 1
        return x @ x

    def read_clock(self):
        now = time.perf_counter()
        if self.first is None:
            self.first = (now, self.count) if self.count >= STRETCH else None
        elif now - self.first[0] > self.seconds and (timed := self.count - self.first[1]) >= STRETCH:
            self.times = {"µs": 1e6 * (now - self.first[0]) / timed, "objective": 1e6 * self.own / timed}
            raise Spent


def run_ours(method, options, vectorized, fun, bounds, budget, seed):
    import scaleda

    fun = fun if vectorized else fun.one
    scaleda.minimize(fun, bounds, method=method, options=options, vectorized=vectorized, max_evals=budget, seed=seed)


def floor(fun, bounds, budget, seed):
    """Only drawing the normal deviates and writing the points, for a population like UMDA's."""
    from scaleda.kernels.buffers import keep_while
    from scaleda.kernels.normal import normal

    rng, size = np.random.default_rng(seed), len(bounds)
    keep_while(fun)
    while True:
        fun.count += len(normal(rng, min(500, max(100, 10 * size)), bounds[:, 0].copy(), np.ones(size)))
        fun.read_clock()


def in_child(name, size, options, seconds, vectorized, budget, warm):
    if warm:  # once glibc has freed a large block, it keeps smaller ones in place of mapping them anew
        np.ones(3_000_000).sum()
    optimiser = floor if name == "floor" else PEERS.get(name) or partial(run_ours, name, options, vectorized)
    bounds = np.tile([-4.0, 6.0], (size, 1))
    if name not in PEER_LIMITS and name != "floor":  # so that every kernel is loaded
        optimiser(Stopwatch(np.inf), bounds[:300], 20_000, 0)
    watch = Stopwatch(np.inf if budget else seconds)
    began = time.perf_counter()
    with suppress(Spent):
        for seed in range(1, 2 if budget else 10**6):
            optimiser(watch, bounds, budget or min(10_000 * size, 10**6), seed)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(json.dumps(getattr(watch, "times", {}) | {"MB": megabytes, "s": time.perf_counter() - began}))


def measure(name, size, options=None, threads=1, vectorized=True, seconds=2, budget=None, warm=None):
    """A peer is timed with the allocator fresh and warm, and the faster counts. We are timed fresh."""
    if name in PEER_LIMITS and warm is None:
        both = (measure(name, size, seconds=seconds / 2, warm=state) for state in (False, True))
        return min(both, key=lambda times: times["µs"])
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), str(threads))
    task = json.dumps([name, size, options, seconds, vectorized, budget, warm])
    output = subprocess.check_output([sys.executable, __file__, "--child", task], env=os.environ | limits)
    return json.loads(output.splitlines()[-1])


def scaling(plot):
    limits = dict.fromkeys(["floor", *OURS], SIZES[-1]) | PEER_LIMITS
    table = {name: {} for name in limits}
    for size in SIZES:  # by size, so that the figures to be compared are taken close together
        for name in limits:
            if size <= limits[name]:
                table[name][size] = measure(name, size)
    print("| µs per evaluation (peak MB) |", " | ".join(f"{size:,}" for size in SIZES), "|")
    for name, row in table.items():
        print(f"| {name} |", " | ".join(f"{cell['µs']:,.1f} ({cell['MB']:.0f})" for cell in row.values()), "|")
    print(f"The objective's own time in umda at 1000 variables: {table['umda'][1000]['objective']:.2f} µs")
    draw(table, plot)


def draw(table, path):
    from matplotlib.figure import Figure

    figure = Figure((8.4, 4.2), layout="constrained")
    ax = figure.subplots()
    for name, row in table.items():
        look = {"lw": 2.2, "marker": "o"} if name in OURS else {"lw": 1, "ls": "--", "marker": "."}
        look = {"color": "black", "ls": ":"} if name == "floor" else look
        ax.loglog(list(row), [cell["µs"] for cell in row.values()], label=name, **look)
    ax.set(xlabel="variables", ylabel="µs per evaluation")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def side_by_side(*cases, rounds=3):
    """Each case's best of a few times, taken in turn, since noise only ever adds. A case is `measure`'s arguments."""
    taken = [[measure(*case, seconds=1) for case in cases] for _ in range(rounds)]
    return [min(times, key=lambda each: each["µs"]) for times in zip(*taken, strict=True)]


def ratios():
    for ours, size, *peers in RIVALS:
        own, *others = side_by_side(*((name, size) for name in (ours, *peers)))
        for name, other in zip(peers, others, strict=True):
            if name == "floor":
                times = f"{(own['µs'] - own['objective']) / other['µs']:.1f} times the floor, without the objective"
            else:
                times = f"{other['µs'] / own['µs']:.1f} times as fast as {name}"
            print(f"{ours}, {size} variables: {times}", flush=True)


def variants():
    print(f"rp, finite ensemble, 1000 variables: {measure('rp', 1000, {'projections': 1334})['µs']:.0f} µs")
    for name in ("eda-mcc-mi", "eda-mcc"):
        cases = ((name, 1000, {"dependence": kind}) for kind in ("mutual-information", "correlation"))
        slow, fast = (times["µs"] for times in side_by_side(*cases))
        print(f"{name}'s settings, 1000 variables: mutual information takes {slow / fast:.1f} times as long")
    single, batch = side_by_side(("umda", 10, None, 1, False), ("umda", 10))
    own = min(timeit.repeat(partial(Stopwatch(np.inf).one, np.ones(10)), number=10**6, repeat=3))
    print(f"A point a call: {single['µs'] - batch['µs'] - own:.2f} µs of ours beyond the vectorised run")


def threads():
    for name in OURS[:2]:
        for size in (100, 10_000):
            one, two = side_by_side((name, size, None, 1), (name, size, None, 2), rounds=5)
            print(f"{name}, {size} variables: two threads are {one['µs'] / two['µs']:.2f} times as fast as one")


def memory():
    for name in OURS:
        short, long = (measure(name, 1000, budget=budget)["MB"] for budget in (50_000, 500_000))
        print(f"{name}, 1000 variables: {short:.0f} MB, and {long:.0f} MB in a run 10 times longer")
    print(f"auto, 100,000 variables, 30,000 evaluations: {measure('auto', 100_000, budget=30_000)['MB']:.0f} MB")
    print(f"remeda, a million variables: {measure('remeda', 10**6, budget=600)['MB']:.0f} MB")


def million():
    small, large = (measure("auto", size, budget=1200) for size in (100_000, 10**6))
    print(f"auto, a million variables: {large['s'] / small['s']:.1f} times the time of 100,000, {large['MB']:.0f} MB")


def start_up():
    small = ["-m", "scaleda", "run", "mcc/f2", "--dimension", "10", "--max-evals", "2000"]
    with tempfile.TemporaryDirectory() as cache:
        for label, words in [
            ("import scaleda", ["-c", "import scaleda"]),
            ("scaleda --help", ["-m", "scaleda", "--help"]),
            ("the very first run", small),
            ("a small run", small),
        ]:
            env = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
            run = partial(subprocess.check_output, [sys.executable, *words], env=env)
            print(f"{label}: {np.median(timeit.repeat(run, number=1, repeat=1 if 'first' in label else 5)):.2f} s")


def main():
    parts = {part.__name__: part for part in (scaling, ratios, variants, threads, memory, million, start_up)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=f"any of {', '.join(parts)}")
    parser.add_argument("--plot", default="speed.png")
    parser.add_argument("--child", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        in_child(*json.loads(arguments.child))
        return
    for name in arguments.parts:
        parts[name](*[arguments.plot] * (name == "scaling"))


if __name__ == "__main__":
    main()
