"""A real simulator, driven through its input deck: ngspice tunes a low-pass filter.

The textbook's answer is 11.94 µH and 3.979 µH for the coils, and 4.244 nF for the capacitor.
"""

from pathlib import Path

import scaleda

PARTS = {
    "first": scaleda.Real(1e-7, 1e-3, log=True),
    "capacitor": scaleda.Real(1e-10, 1e-7, log=True),
    "second": scaleda.Real(1e-7, 1e-3, log=True),
}


def main(max_evals=300):
    ngspice = scaleda.Command(
        "ngspice -b filter.cir",
        templates=[Path(__file__).with_name("filter.cir").absolute()],
        output="filter.out",
        pattern=r"^\d+\s+\S+\s+(\S+)\s*$",  # the last column of its table: a residual at each frequency
    )
    return scaleda.minimize(ngspice, PARTS, terms="squares", max_evals=max_evals, seed=0)


if __name__ == "__main__":
    print(main())
