"""Fits with `terms`: `auto` beside SciPy's `least_squares` and DFO-LS. Every call of the objective counts.

`python benchmarks/fitting.py DATA [small] [errors] [sparse] [spectra] [sums]`
"""

import resource
import runpy
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import suites
from peers import Spent
from real import profile
from scipy import optimize, sparse

import scaleda
from scaleda.benchmarks import functions as f


def auto(tally, seed):
    scaleda.minimize(tally.residuals, x0=tally.case.start, terms="squares", max_evals=tally.budget, seed=seed)


def scipy(tally, seed):
    optimize.least_squares(tally.residuals, tally.case.start, xtol=1e-15, ftol=1e-15, gtol=None, max_nfev=10**6)


def dfols(tally, seed):
    import dfols

    dfols.solve(
        lambda x: np.nan_to_num(tally.residuals(x), nan=1e100).clip(-1e100, 1e100),
        tally.case.start,
        maxfun=tally.budget,
        rhoend=1e-12,
        do_logging=False,
    )


def small(data):
    profile("more-wild-terms", list(suites.more_wild()), lambda size: size + 1, (10, 25, 100), auto, (scipy, dfols))
    profile("nist-terms", list(suites.nist(data)), lambda size: size, (200, 2000), auto, (scipy,))


def errors(data):
    missed = []
    for case in (cases := list(suites.nist(data))):
        with np.errstate(all="ignore"):
            result = scaleda.minimize(
                case.fun, x0=case.start, terms="squares", max_evals=2000 * len(case.start), seed=1
            )
        # Sorted, because a sum of like terms may be fitted in any order.
        missed += (
            [] if np.allclose(np.sort(result.stderr), np.sort(case.deviations), rtol=0.01, atol=0) else [case.name]
        )
    print(f"NIST: standard errors within 1% on {len(cases) - len(missed)} of {len(cases)}; not", *missed)


def chains(size):
    """Two systems of Moré, Garbow and Hillstrom (1981), each with its start. Each residual has three variables."""
    places = np.arange(1, size + 1) / (size + 1)

    def broyden(z):
        return (3 - 2 * z[1:-1]) * z[1:-1] - z[:-2] - 2 * z[2:] + 1

    def boundary(z):
        return 2 * z[1:-1] - z[:-2] - z[2:] + (z[1:-1] + places + 1) ** 3 / (size + 1) ** 2 / 2

    return {"Broyden": (broyden, -np.ones(size)), "boundary value": (boundary, places * (places - 1))}


def sparse_systems(_):
    for name, size, target in (("Broyden", 1000, 1e-10), ("boundary value", 1000, 1e-20), ("Broyden", 100_000, 1e-10)):
        (system, start), order = chains(size)[name], np.random.default_rng(0).permutation(size)
        case = suites.Case(
            name, lambda x, system=system, order=order: system(np.pad(x[order], 1)), start[order.argsort()], goal=target
        )
        result = scaleda.minimize(
            case.fun, [(-5, 5)] * size, x0=case.start, terms="squares", target=target, max_evals=5000, seed=1
        )
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10
        tally = suites.Tally(case, 5000)
        with suppress(Spent):
            pattern = sparse.diags_array([1.0, 1, 1], offsets=[-1, 0, 1], shape=(size, size), format="csc")[
                :, order.argsort()
            ]
            settings = {
                "xtol": 1e-15,
                "ftol": 1e-15,
                "gtol": None,
                "tr_options": {"atol": 1e-14, "btol": 1e-14, "maxiter": 20 * size},
            }
            optimize.least_squares(tally.residuals, case.start, jac_sparsity=pattern, **settings)
        print(
            f"{name}, {size:,} variables, to {target}: auto {result.nfev} ({result.fun:.1e}, {megabytes:.0f} MB); "
            f"SciPy, told the pattern, {tally.solved_at}"
        )


def spectra(_):
    example = runpy.run_path(Path(__file__).parents[1] / "examples" / "fit_model.py")["main"]
    squares = np.array([np.mean(example(3000, seed).terms ** 2) for seed in range(10)])
    print(f"Spectra: a mean square below 1e-4 in {(squares < 1e-4).sum()} of 10 seeds", np.round(squares * 1e4, 2))


def sums(_):
    """Instances like CEC 2010's F14, F15, F17 and F18: 20 groups of 50."""
    rng = np.random.default_rng(0)
    order, turn = rng.permutation(1000), np.linalg.qr(rng.standard_normal((50, 50)))[0]
    bases = {
        "F14": (f.elliptic, 100, turn),
        "F15": (f.rastrigin, 5, turn),
        "F17": (f.schwefel_1_2, 100, None),
        "F18": (f.rosenbrock, 100, None),
    }
    for name, (base, radius, matrix) in bases.items():
        shift = rng.uniform(-0.8 * radius, 0.8 * radius, 1000)

        def parts(x, base=base, shift=shift, matrix=matrix):
            z = (x - shift)[:, order].reshape(-1, 50)
            return base(z if matrix is None else z @ matrix).reshape(-1, 20)

        settings = {"bounds": [(-radius, radius)] * 1000, "vectorized": True, "target": 1e-8, "seed": 1}
        plain = scaleda.minimize(lambda x, parts=parts: parts(x).sum(axis=1), max_evals=1_000_000, **settings)
        termed = scaleda.minimize(parts, terms="sum", max_evals=plain.nfev // 10, **settings)
        print(
            f"{name}: plain {plain.fun:.3g} in {plain.nfev:,}; with terms {termed.fun:.3g} in {termed.nfev:,}",
            flush=True,
        )


if __name__ == "__main__":
    for name, part in {
        "small": small,
        "errors": errors,
        "sparse": sparse_systems,
        "spectra": spectra,
        "sums": sums,
    }.items():
        if name in (sys.argv[2:] or [name]):
            part(sys.argv[1])
