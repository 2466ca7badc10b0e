"""An external program as the objective, on two workers, with a checkpoint. Stop it, and run it again."""

import sys
from pathlib import Path

import scaleda

HERE = Path(__file__).parent


def main(max_evals=400):
    return scaleda.minimize(
        scaleda.Command([sys.executable, HERE / "simulator.py"]),
        scaleda.read_bounds(HERE / "bounds.csv"),
        workers=2,
        eval_timeout=30,
        on_error="skip",
        checkpoint="spring.ckpt",
        max_evals=max_evals,
        seed=0,
    )


if __name__ == "__main__":
    print(main())
