import math

import numpy as np
import pandas as pd
import pytest

import scaleda
from scaleda import Choice, Integer, Optimizer, Real, minimize

SPACE = {
    "rate": Real(1e-6, 1e2, log=True),
    "plate": Real(0.1, 1.05, step=0.1, start=0.3),
    "ribs": Integer(2, 12, step=2),
    "shape": Choice([math.sin, math.cos, (1, 2), None], start=None),
    "woods": Choice(["oak", "ash", "elm"], size=2, start="elm"),
    "gains": Real(-1, 1, size=(2, 2)),
    "span": (1, 2),
}


def cost(p):
    wrong = (p["shape"] is not math.cos) + np.sum(p["woods"] != ["ash", "oak"])
    return (
        wrong
        + np.log(p["rate"] / 1e-4) ** 2
        + (p["plate"] - 0.72) ** 2
        + (p["ribs"] - 7.5) ** 2
        + np.sum((p["gains"] - 0.5) ** 2)
        + p["span"]
    )


def test_the_objective_gets_each_kind_by_name():
    seen = []
    result = minimize(lambda p: seen.append(p) or cost(p), SPACE, max_evals=1500, seed=0)
    assert (seen[0]["plate"], seen[0]["woods"].tolist(), seen[0]["rate"]) == (0.3, ["elm", "elm"], pytest.approx(0.01))
    assert {p["plate"] for p in seen} <= {step / 10 for step in range(1, 11)} and {type(p["ribs"]) for p in seen} == {
        int
    }
    assert result.fun == pytest.approx(1.2504) and cost(result.params) == result.fun
    assert result.x[1:6].tolist() == [0.7, 8, 1, 1, 0] and result.names[5:7] == ["woods[1]", "gains[0,0]"]
    assert "shape = cos, woods[0] = ash" in repr(result)


def test_every_method_learns_choices(method):
    space = {"options": Choice(range(6), size=3), "x": Real(-1, 1, size=2)}
    result = minimize(
        lambda p: np.sum(p["options"] != [4, 0, 2]) + p["x"] @ p["x"], space, method=method, max_evals=6000, seed=0
    )
    assert result.params["options"].tolist() == [4, 0, 2]


def test_the_best_reals_may_depend_on_the_choices(rng):
    aims = rng.uniform(-4, 4, (4, 4))

    def cost(p):
        return p["kinds"].sum() + 10 * np.sum((p["x"] - aims[range(4), p["kinds"].astype(int)]) ** 2)

    assert (
        minimize(cost, {"kinds": Choice(range(4), size=4), "x": Real(-5, 5, size=4)}, max_evals=1500, seed=0).fun < 1e-8
    )


def test_ask_tell_checkpoints_results_and_logs_speak_by_name(tmp_path, assert_same_run):
    settings, path = {"max_evals": 300, "seed": 0}, tmp_path / "run.ckpt"
    optimizer = Optimizer(SPACE, **settings)
    while not optimizer.done:
        optimizer.tell(points := optimizer.ask(), list(map(cost, points)))
    minimize(cost, SPACE, checkpoint=path, **settings | {"max_evals": 99})
    assert_same_run(
        optimizer.result, result := minimize(cost, SPACE, checkpoint=path, log=tmp_path / "log.csv", **settings)
    )
    scaleda.save_result(result, tmp_path / "result.json")
    for stored in (path, tmp_path / "result.json"):
        loaded = scaleda.load_result(stored)
        assert repr(loaded) == repr(result) and loaded.params["gains"].tolist() == result.params["gains"].tolist()
    assert set(pd.read_csv(tmp_path / "log.csv")["woods[0]"]) <= {"oak", "ash", "elm"}
    with pytest.raises(ValueError, match="other choices"):
        minimize(cost, SPACE | {"woods": Choice(["ash", "oak", "elm"], size=2, start="elm")}, checkpoint=path)


@pytest.mark.parametrize("method", ["auto", "umda", "de"])
def test_no_point_of_a_grid_is_paid_for_twice(method):
    seen = []
    space = {"n": Integer(1, 6), "gauge": Real(0, 1, step=0.25), "wood": Choice(["oak", "ash"])}
    result = minimize(
        lambda p: seen.append(tuple(p.values())) or abs(p["n"] - 4) + p["gauge"],
        space,
        method=method,
        max_evals=500,
        seed=0,
    )
    assert (
        result.fun == 0 and result.nfev == len(seen) <= len(set(seen)) + 2 and result.status is scaleda.Status.CONVERGED
    )


def test_a_noisy_grid_is_tried_again(rng):
    assert minimize(lambda x: x.sum() + rng.normal(), [(0, 2)] * 2, integrality=True, max_evals=200, seed=0).nfev == 200


def test_as_a_list_the_objective_gets_a_vector():
    result = minimize(
        lambda x: (x[0] - 3.2) ** 2 + abs(x[1] - 1) + x[2],
        [Integer(0, 9), Choice(["a", "b"]), (0, 1)],
        max_evals=300,
        seed=0,
    )
    assert result.x.tolist() == [3, 1, 0] and result.params == {"x0": 3, "x1": "b", "x2": 0}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Real(2, 1), "low exceeds high"),
        (lambda: Real(0, 1, log=True), "above 0"),
        (lambda: Real(0, 1, step=0), "step is 0"),
        (lambda: Integer(0, 9, step=0.5), "whole number"),
        (lambda: Real(0, 1, size=0), "size is 0"),
        (lambda: Choice("oak"), "list or a tuple"),
        (lambda: Choice([]), "at least one"),
        (lambda: Optimizer({"wood": ["oak", "ash"]}), r"bounds\['wood'\].*a Choice"),
        (lambda: Optimizer({"wood": Choice(["oak"], start="elm")}), "'elm' is not one of"),
        (lambda: Optimizer({"a": Real(0, 1, start=2)}), "variable a, outside"),
        (lambda: Optimizer({"a": (0, 1)}, x0={"b": 1}), "'b', which the bounds do not name"),
        (lambda: Optimizer({"a": (0, 1)}, names=["b"]), "leave out names"),
    ],
)
def test_a_mistake_is_named(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()


@pytest.mark.parametrize("start", [4700, 3.3e-15, 0.1, 1234.5678, 6.02e23])
def test_a_start_on_a_logarithmic_scale_is_evaluated_as_it_was_typed(start):
    assert minimize(sum, [Real(1e-20, 1e25, log=True, start=start)], max_evals=1).x[0] == start
