import time

import numpy as np
import pytest
from scipy.optimize import Bounds, OptimizeResult

import scaleda
from scaleda import Status, minimize

BOX = [(-5, 5)] * 3


def sphere(x, centre=1.0):
    return ((x - centre) ** 2).sum(axis=-1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"bounds": [(0, 1), (5, 2)]}, r"bounds\[1\] is \(5, 2\): low exceeds high"),
        ({"bounds": [(0, np.nan)]}, "NaN"),
        ({"bounds": (0, 1)}, r"\(low, high\) pair"),
        ({"bounds": np.zeros((2, 5))}, r"shape is \(2, 5\)"),
        ({"bounds": []}, "empty"),
        ({"bounds": [(0, None)]}, "init_bounds, or x0"),
        ({"bounds": None}, "init_bounds or x0"),
        ({"init_bounds": [(6, 7)] * 3}, "within the bounds"),
        ({"init_bounds": [(0, 1)] * 2}, "2 variables"),
        ({"x0": [0, 0]}, "3 variables"),
        ({"x0": [0, 9, 0]}, "variable 1, outside its bounds"),
        ({"x0": [0, np.nan, 0]}, "NaN"),
        ({"method": "edamcc"}, "did you mean 'eda-mcc'"),
        ({"method": scaleda.UMDA}, r"UMDA\(\)"),
        ({"method": "eda-mcc", "options": {"popsize": 5}}, "did you mean 'population'"),
        ({"method": "umda", "options": {"selected": 2}}, "selected is 2"),
        ({"method": "umda", "options": {"population": 5, "elites": 5}}, "below the population"),
        ({"method": "maps", "options": {"base": "auto"}}, "generational method"),
        ({"max_evals": 0}, "max_evals is 0"),
        ({"max_time": -1}, "max_time is -1"),
        ({"target": np.nan}, "target is nan"),
        ({"seed": -1}, "seed is -1"),
        ({"on_error": "ignore"}, "'raise' or 'skip'"),
        ({"workers": 0}, "workers is 0"),
        ({"integrality": [True] * 2}, "each of the 3"),
        ({"bounds": [(0.2, 0.8)], "integrality": True}, "no whole number"),
        ({"names": ["a"]}, "each of the 3"),
        ({"fun": 3}, "must be a function"),
        ({"fun": lambda x: x}, r"shape \(3,\)"),
        ({"fun": lambda x: None}, "returned None"),
        ({"fun": lambda x: "1.5", "on_error": "skip"}, "real numbers"),
        ({"fun": lambda x: x.sum(axis=0), "vectorized": True}, "each of the 8 rows"),
        ({"fun": lambda x: x.sum(), "vectorized": True}, r"shape \(\)"),
    ],
)
def test_bad_input_names_its_cause(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        minimize(**{"fun": sphere, "bounds": BOX, "max_evals": 50} | arguments)


@pytest.mark.parametrize("bounds", [np.array(BOX), Bounds([-5] * 3, [5] * 3), tuple(BOX)])
def test_bounds_come_in_several_forms(bounds, assert_same_run):
    assert_same_run(*(minimize(sphere, form, seed=0, max_evals=99) for form in (BOX, bounds)))


@pytest.mark.parametrize("wrap", [np.float32, np.atleast_1d, lambda cost: [cost], int])
def test_any_kind_of_number_is_a_cost(wrap):
    assert minimize(lambda x: wrap(sphere(x)), BOX, seed=0, max_evals=1000).fun < 1e-3


def test_the_search_leaves_its_starting_box_where_the_bounds_allow():
    result = minimize(sphere, [(None, None), (0, np.inf)], x0=[0, 1], args=(300.0,), seed=0, max_evals=500)
    assert isinstance(result, OptimizeResult) and result.x == pytest.approx([300, 300])


def test_a_range_of_hundreds_keeps_the_digits_near_zero():
    result = minimize(sphere, [(-100, 300)] * 3, args=0.0, method="umda", vectorized=True, seed=0)
    assert result.fun < 1e-40


def test_the_target_stops_a_run_and_missing_it_is_no_success():
    reached, missed = (minimize(sphere, BOX, target=target, max_evals=900, seed=0) for target in (1e-3, -1))
    assert reached.status is Status.TARGET and reached.success and reached.nfev < 900
    assert missed.status is Status.MAX_EVALS and not missed.success and "target" in missed.message


def test_the_clock_is_read_inside_a_batch():
    result = minimize(lambda x: time.sleep(0.06) or 0.0, BOX, method="eda-mcc", max_time=0.1)
    assert result.status is Status.MAX_TIME and 1 <= result.nfev < 200


def test_a_callback_sees_each_batch_and_can_stop():
    seen = []

    def callback(intermediate_result):
        seen.append((intermediate_result.nfev, intermediate_result.fun))
        if len(seen) == 3:
            raise StopIteration

    result = minimize(sphere, BOX, method=scaleda.UMDA(population=10), callback=callback, seed=0)
    assert [count for count, _ in seen] == [10, 19, 28]
    assert result.status is Status.CALLBACK and seen[-1] == (result.nfev, result.fun)


def test_the_reported_seed_repeats_a_run(assert_same_run):
    for seed in (None, np.random.default_rng(4)):
        first = minimize(sphere, BOX, max_evals=99, seed=seed)
        assert_same_run(first, minimize(sphere, BOX, max_evals=99, seed=first.seed))


def test_maximising_reports_the_objectives_own_values():
    result = minimize(lambda x: 7 - sphere(x), BOX, maximize=True, target=6.999, seed=0)
    assert result.status is Status.TARGET and 6.999 <= result.fun <= 7 and (np.diff(result.history.fun) >= 0).all()


def test_minus_infinity_ends_the_run():
    assert minimize(lambda x: -np.inf if x[0] > 0 else 0.0, BOX, seed=0).status is Status.UNBOUNDED


def test_skipped_failures_are_counted_alike_whether_vectorised_or_not(assert_same_run):
    def partial(x):
        if np.any(x[..., 0] > 2):
            raise RuntimeError("diverged")
        return sphere(x)

    runs = [minimize(partial, BOX, on_error="skip", vectorized=v, max_evals=600, seed=0) for v in (False, True)]
    assert_same_run(*runs)
    assert runs[0].nfail > 0 and runs[0].fun < 1e-6


def test_a_run_in_which_everything_fails_stops_early_with_the_first_error():
    result = minimize(lambda x: 1 / 0, BOX, on_error="skip")
    assert result.status is Status.ALL_FAILED and result.nfev == result.nfail < 300
    assert "ZeroDivisionError" in result.message


def test_the_history_stays_small_when_every_batch_improves():
    calls = iter(range(10**9))
    result = minimize(lambda x: -next(calls), BOX, method="sphere", options={"population": 4, "selected": 1}, seed=0)
    assert len(result.history.nfev) < 1000 and (np.diff(result.history.nfev) > 0).all()


def test_the_ends_of_an_integer_range_are_as_likely_as_its_middle():
    points = scaleda.Optimizer([(1, 4), (0, 1)], integrality=[1, 0], method=scaleda.UMDA(population=8000), seed=0).ask()
    assert np.bincount(points[:, 0].astype(int))[1:] == pytest.approx([2000] * 4, rel=0.08)


def test_the_progress_bar_shows_the_best_cost_only_when_wanted(capsys):
    minimize(sphere, BOX, max_evals=50)
    assert capsys.readouterr().err == ""
    minimize(sphere, BOX, max_evals=50, progress=True)
    assert "50 evaluations, best" in capsys.readouterr().err


def test_the_log_has_every_evaluation_and_no_formula(tmp_path):
    path, names = tmp_path / "log.csv", ["=A1", "b,c", "d"]
    minimize(sphere, BOX, names=names, log=path, max_evals=20, seed=0)
    path.write_bytes(path.read_bytes() + b"0.5,0.")
    result = minimize(sphere, BOX, names=names, log=path, max_evals=30, seed=0)
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    assert path.read_text().startswith('\'=A1,"b,c",d,cost\n') and len(table) == 50
    assert (sphere(table[:, :3]) == table[:, 3]).all() and table[:, 3].min() == result.fun
    with pytest.raises(ValueError, match="other columns"):
        minimize(sphere, BOX, log=path)
