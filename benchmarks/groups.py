"""Whether `analyze` finds exactly the true groups of CEC 2010: `python benchmarks/groups.py [DATA]`."""

import sys

import scaleda

if __name__ == "__main__":
    for number in range(1, 21):
        problem = scaleda.benchmarks.get(f"cec2010/f{number}", data=sys.argv[1] if len(sys.argv) > 1 else None)
        found = scaleda.analyze(problem, problem.bounds, vectorized=True, seed=0)
        exact = found.groups == problem.groups and not found.unknown
        print(f"{problem.name}: {'exact' if exact else 'differs'}; {found}; {found.nfev:,} evaluations")
