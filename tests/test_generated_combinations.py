"""Every promise of the manual, on convex problems that combine the features at random.

CI tries a few dozen problems. For a long run, set SCALEDA_COMBINATIONS to their number.
"""

import os
import re
import warnings

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.csgraph import connected_components

import scaleda
from scaleda import Choice, Integer, Real, Status

COUNT = int(os.environ.get("SCALEDA_COMBINATIONS", 30))
ONCE_BROKEN = (116, 284, 514, 909)  # In these, noise is easily missed. They are always tried.
TOLERANCE = 1e-6  # This is the default of constraint_tol.
DEVIATION = 0.3  # This is the deviation of the Gaussian noise.


class Case:
    """A convex quadratic whose optimum lies on the grid, and meets the conditions of Karush, Kuhn and Tucker."""

    def __init__(self, seed):
        rng, self.seed = np.random.default_rng(seed), seed

        def draw(*options):
            return options[rng.integers(len(options))]

        self.size = draw(1, 2, 3, 5, 8, 12, 24, 40)
        self.style = draw("box", "box", "box with a start", "open", "half open", "some fixed")
        palette = draw(["real"], ["real"], ["switch"], ["integer"], ["real", "log", "integer", "step", "choice"])
        self.kinds = rng.choice(palette, self.size)
        self.limit = draw(None, None, "linear", "idle", "equality", "ball", "returned")
        self.is_kept = self.limit in ("linear", "equality", "ball") and draw(True, False)
        self.terms = draw(None, None, "sum", "squares")
        self.noise = draw(None, None, None, "gaussian", None if self.terms else "counts")
        self.failures = draw(None, None, "now and then", "in a region")
        self.driver = draw("minimize", "minimize", "batches", "ask and tell", "queue")
        self.method = draw(*["auto"] * 8, "adaptive", "de", "umda") if self.driver != "batches" else "auto"
        self.budget = draw(40, 300, 300, 900)
        self.pause = int(rng.integers(1, self.budget))
        self._draw_variables(rng)
        self._draw_cost(rng)

    def __repr__(self):
        shown = {name: value for name, value in vars(self).items() if not isinstance(value, np.ndarray | list)}
        return f"{shown} {sorted({*self.kinds.tolist()})}"

    def _draw_variables(self, rng):
        kinds, size = self.kinds, self.size
        self.steps = np.select([kinds == "step", np.isin(kinds, ["real", "log"])], [0.25, 0], 1)
        self.lower = np.select([kinds == "log", np.isin(kinds, ["switch", "choice"])], [0.1, 0], -4.0)
        self.upper = np.select([kinds == "switch", kinds == "choice"], [1, 3], 5.0)
        self.best, self.start = (self._on_grid(rng.uniform(self.lower, self.upper)) for _ in range(2))
        if self.style == "some fixed" and size > 2:
            self.lower[0] = self.upper[0] = self.start[0] = self.best[0]
            kinds[0], self.steps[0] = "real", 0
        if self.style in ("open", "half open"):
            self.upper[np.isin(kinds, ["real", "integer"])] = np.inf
            self.lower[np.isin(kinds, ["real", "integer"]) & (self.style == "open")] = -np.inf
        makers = {
            "real": Real,
            "switch": Integer,
            "integer": Integer,
            "log": lambda low, high: Real(low, high, log=True),
            "step": lambda low, high: Real(low, high, step=0.25),
            "choice": lambda low, high: Choice(list("abcd")),
        }
        self.bounds = [makers[kind](*ends) for kind, *ends in zip(kinds, self.lower, self.upper, strict=True)]

    def _on_grid(self, x):
        return np.where(self.steps > 0, np.rint(x / np.maximum(self.steps, 0.25)) * self.steps, x) + 0.0

    def _draw_cost(self, rng):
        """The residuals are each variable's miss, and the differences of the misses of some neighbours."""
        size, is_free = self.size, self.lower < self.upper
        coupled = np.flatnonzero((rng.random(size - 1) < 0.4) & is_free[:-1])
        self.matrix = np.vstack([np.diag(rng.uniform(0.7, 2, size)), np.diff(np.eye(size), axis=0)[coupled]])
        self.interacts = (self.matrix != 0).T @ (self.matrix != 0)
        allowed = is_free & ((self.kinds == "real") if self.limit == "equality" else (self.kinds != "choice"))
        if allowed.sum() < 1 + (self.limit == "equality"):
            self.limit, self.is_kept = None, False
        self.normal = allowed * rng.choice([0.5, 1, 2], size)
        self.level = self.normal @ self.best + (40 * size if self.limit == "idle" else 0)
        self.binds = self.limit not in (None, "idle")
        self.aim = self.best + self.binds * np.linalg.solve(self.matrix.T @ self.matrix, self.normal)
        self.least = self.truth(self.best)

    def truth(self, x):
        return np.sum((self.matrix @ (x - self.aim)) ** 2)

    def excess(self, x):
        """The constraint, which is feasible at or below 0. The ball touches the plane at the optimum."""
        return self.normal @ x - self.level + (self.limit == "ball") * 0.02 * np.sum((x - self.best) ** 2)

    def is_feasible(self, x):
        if self.limit == "equality":
            return abs(self.excess(x)) <= TOLERANCE * 1.001
        return self.limit is None or self.excess(x) <= 1e-12

    def settings(self):
        constraints = {
            None: None,
            "returned": 1,
            "ball": NonlinearConstraint(self.excess, -np.inf, 0, keep_feasible=self.is_kept),
            "equality": LinearConstraint(self.normal, self.level, self.level, keep_feasible=self.is_kept),
        }.get(self.limit, LinearConstraint(self.normal, -np.inf, self.level, keep_feasible=self.is_kept))
        return {
            "bounds": self.bounds,
            "x0": None if self.style in ("box", "some fixed") else self.start,
            "constraints": constraints,
            "terms": self.terms,
            "method": self.method,
            "options": {"batch": 12} if self.driver == "batches" else None,
            "seed": self.seed,
        }


class Simulator:
    """The objective of a case. It notes each point with the cost that it gave, or NaN."""

    def __init__(self, case):
        self.case, self.rng = case, np.random.default_rng(case.seed)
        self.points, self.costs = [], []

    def __call__(self, x):
        case = self.case
        self.points.append(x.copy())
        self.costs.append(np.nan)
        if case.failures == "now and then" and len(self.points) % 29 == 0:
            raise RuntimeError("the node was lost")
        if case.failures == "in a region" and x[-1] > case.best[-1] + 2:
            raise RuntimeError("the mesh is tangled")
        residuals = case.matrix @ (x - case.aim)
        outputs = {None: np.array([case.truth(x)]), "sum": residuals**2, "squares": residuals}[case.terms]
        if case.noise == "gaussian":
            outputs[0] += DEVIATION * self.rng.normal()
        if case.noise == "counts":
            outputs[0] = self.rng.poisson(min(1e15, 0.5 + outputs[0]))
        self.costs[-1] = np.sum(outputs**2 if case.terms == "squares" else outputs)
        return np.append(outputs, case.excess(x)) if case.limit == "returned" else outputs

    def expected(self, x):
        case = self.case
        return case.truth(x) + 0.5 * (case.noise == "counts") + DEVIATION**2 * (case.terms == "squares")

    def tell(self, optimizer, x):
        case = self.case
        if case.is_kept and case.limit == "ball" and case.excess(x) > 0:  # Ask and tell leaves this to the user.
            return optimizer.tell(x, np.nan, [case.excess(x)])
        try:
            outputs = self(x)
        except RuntimeError:
            return optimizer.tell(x, np.nan, case.limit and [np.nan])
        values = {None: None, "returned": [case.excess(x)], "ball": [case.excess(x)]}.get(case.limit, [case.normal @ x])
        return optimizer.tell(x, outputs[:-1] if case.limit == "returned" else outputs, values)


def run(case, pause=None, path=None):
    """Return the result and the simulator. With a `pause`, the run is saved after that many points, and resumed."""
    simulator = Simulator(case)
    if case.driver in ("minimize", "batches"):
        for budget in filter(None, [pause, case.budget]):
            result = scaleda.minimize(simulator, max_evals=budget, on_error="skip", checkpoint=path, **case.settings())
        return result, simulator
    is_queue, out, order = case.driver == "queue", [], np.random.default_rng(0)
    optimizer, told = scaleda.Optimizer(max_evals=case.budget, asynchronous=is_queue, **case.settings()), 0
    while not optimizer.done:
        if is_queue or not out:
            out += list(optimizer.ask(5 - len(out) if is_queue else None))
        assert out or optimizer.done
        if out:
            simulator.tell(optimizer, out.pop(order.integers(len(out))))
        if (told := told + 1) == pause:
            optimizer.save(path)
            optimizer = scaleda.Optimizer.load(path)
    for x in out:  # A run may converge while points are still out. They are evaluations too.
        simulator.tell(optimizer, x)
    return optimizer.result, simulator


def check_budget(case, result, simulator):
    assert result.nfev <= case.budget and (result.status is not Status.MAX_EVALS or result.nfev == case.budget)
    is_screened = case.is_kept and case.limit == "ball"  # A point that this refuses counts, and is not simulated.
    assert len(simulator.points) <= result.nfev and (is_screened or len(simulator.points) == result.nfev)
    assert sum(result.effort.values()) == sum(result.arms.values()) <= result.nfev
    assert all(int(text.replace(",", "")) <= result.nfev for text in re.findall(r"last ([\d,]+)", result.message))


def check_points(case, result, simulator):
    for x in [*simulator.points, *([result.mean] if np.isfinite(result.fun) else [])]:
        assert (case.lower <= x).all() and (x <= case.upper).all() and np.array_equal(x, case._on_grid(x))
        assert not case.is_kept or case.is_feasible(x)


def check_answer(case, result, simulator):
    pairs = [(x, cost) for x, cost in zip(simulator.points, simulator.costs, strict=True) if cost < np.inf]
    assert not pairs or any(np.array_equal(x, result.x) and np.isclose(cost, result.fun, 1e-12, 0) for x, cost in pairs)
    inside = [cost for x, cost in pairs if case.is_feasible(x) and (case.limit is None or case.excess(x) < -1e-12)]
    assert not inside or (result.success and result.fun <= min(inside) + 1e-12 * abs(min(inside)))
    assert not result.success or case.is_feasible(result.x)
    if result.success and not case.noise:
        assert result.fun >= case.least - 1e-4
    if result.status is Status.CONVERGED and case.method == "auto":
        assert not case.noise and (result.fun <= case.least + 1e-4 or result.nfail), result.message


def check_noise(case, result, simulator):
    if not case.noise or case.method != "auto":
        assert result.mean_cost is None
    elif result.nfev >= 300 and result.success:
        assert result.mean_cost is not None
        expected = simulator.expected(result.mean)
        # A few draws can agree by chance, so the true deviation of their mean is allowed for too.
        spread = np.sqrt(expected) if case.noise == "counts" or case.terms == "squares" else DEVIATION
        assert abs(result.mean_cost - expected) <= 4 * result.mean_cost_error + 2 * spread


def check_constraints(case, result, simulator):
    if case.limit == "idle" and result.success and abs(case.excess(result.x)) > 1:
        assert not result.binding[0].any()
    is_at_optimum = result.success and np.abs(result.x - case.best).max() < 1e-7
    if case.binds and is_at_optimum:
        assert result.binding[0].all()


def check_structure(case, result, simulator):
    if (structure := result.structure) is None:
        return
    assert sorted(sum(structure.groups, structure.independent + structure.unknown)) == list(range(case.size))
    labels = np.arange(case.size)
    for group in structure.groups:
        labels[group] = group[0]
    is_judged = ~np.isin(np.arange(case.size), structure.unknown)
    assert not (case.interacts & (labels != labels[:, None]))[np.ix_(is_judged, is_judged)].any(), str(structure)
    if not case.binds and not structure.note:  # A constraint that binds joins its variables too.
        connected = connected_components(case.interacts)[1]
        assert all(len({*connected[group]}) == 1 for group in structure.groups), str(structure)


@pytest.mark.parametrize("seed", sorted({*range(COUNT), *ONCE_BROKEN}))
def test_a_combination_keeps_every_promise(seed, tmp_path, assert_same_run):
    print(case := Case(seed))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "x0 breaks|with ask and tell|constraint_tol is wide")
        result, simulator = run(case)
        resumed, second = run(case, case.pause, tmp_path / "run.ckpt")
    for check in (check_budget, check_points, check_answer, check_noise, check_constraints, check_structure):
        check(case, result, simulator)
        if case.driver == "queue":
            check(case, resumed, second)
    # An asynchronous run is not promised to repeat, and a checkpoint in which every evaluation failed starts afresh.
    if case.driver != "queue" and np.isfinite(simulator.costs[: case.pause]).any():
        assert np.array_equal(simulator.points, second.points)
        assert_same_run(result, resumed)
