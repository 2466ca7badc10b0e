"""What each of `auto`'s general searches is worth: the same runs with one row left out, or one more put in."""

import numpy as np
from bbob import share_reached

import scaleda
from scaleda.methods.auto import table
from scaleda.methods.auto.rows import Row, Start

ROWS = list(table.TABLE)
LEFT_OUT = ("descent", "multistart", "coordinates", "wide", "near", "differences")
MAPS = Row("maps", "MAPS", lambda s: scaleda.MAPS(), lambda s: s.plain * 1, watched=False)
EDA_MCC = Row("eda-mcc", "EDA-MCC", lambda s: scaleda.EDAMCC(), lambda s: s.plain * s.large * 1, Start.AT_BEST)


def small():
    shares = [share_reached("auto", function, instance, 10, 10_000) for function in range(1, 25) for instance in (6, 7)]
    return f"BBOB 10 × 1000: {np.mean(shares):.3f}"


def large():
    """One group of 300 variables, with no parts."""
    problems = [scaleda.benchmarks.get(name, 300, 1) for name in ("mcc/f4", "mcc/f9", "mcc/f12")]
    results = [scaleda.minimize(p, p.bounds, vectorized=True, max_evals=200_000, seed=0) for p in problems]
    return ", ".join(f"{p.name} {result.fun:.3g}" for p, result in zip(problems, results, strict=True))


def without(name):
    return [row for row in ROWS if row.name != name]


if __name__ == "__main__":
    for label, rows, measure in [
        ("as it is", ROWS, small),
        *((f"without {name}", without(name), small) for name in LEFT_OUT),
        ("with MAPS", [*ROWS, MAPS], small),
        ("as it is", ROWS, large),
        ("without projections", without("projections"), large),
        ("with EDA-MCC", [*ROWS, EDA_MCC], large),
    ]:
        table.TABLE[:] = rows
        print(f"{label}: {measure()}", flush=True)
