import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint

import scaleda
from scaleda import Choice, Integer, Optimizer, Real, Status, minimize

BOX = [(-5, 5)] * 3


def sphere(x):
    return ((x - 1) ** 2).sum(axis=-1)


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr("scaleda.engine.record.TABLE_BYTES", 20_000)


def test_every_method_records_what_the_objective_saw_even_if_that_overwrites_it(method):
    seen = []

    def careless(x):
        seen.append(x.copy())
        x[:] = 0
        return sphere(seen[-1])

    table = minimize(careless, BOX, method=method, max_evals=40, seed=0).evaluations
    np.testing.assert_array_equal(table.x, seen)
    np.testing.assert_array_equal(table.fun, sphere(table.x))
    assert table.complete and table.feasible.all() and table.id.tolist() == list(range(1, 41))


def test_the_frame_has_named_columns_in_the_users_own_terms(tmp_path):
    space = {"wood": Choice(["oak", None, "=1+1"]), "ribs": Integer(1, 9), "id": Real(0.1, 9, log=True, size=2)}
    space["cost"], seen = (0, 1), []

    def parts(p):
        seen.append(p)
        if len(seen) < 3:
            raise OSError("no licence")
        return [p["ribs"], p["cost"]]

    limit = {"width": NonlinearConstraint(lambda p: p["ribs"] + 0.5, 3, 7)}
    settings = {"terms": "sum", "maximize": True, "on_error": "skip", "max_evals": 30, "seed": 0}
    result = minimize(parts, space, constraints=limit, checkpoint=tmp_path / "run.ckpt", **settings)
    frame = result.evaluations.to_frame()
    assert ",".join(frame) == "id,wood,ribs,id[0],id[1],cost,objective,width,feasible,failure,term 0,term 1"
    assert frame["wood"].tolist() == [p["wood"] for p in seen] and frame["ribs"].dtype == np.int64
    assert frame["failure"].tolist() == ["OSError: no licence"] * 2 + [""] * 28
    done = frame[2:]
    assert (done["objective"] == done["ribs"] + done["cost"]).all() and (done["term 0"] == done["ribs"]).all()
    assert done["feasible"].equals(done["width"].between(3, 7)) and not frame["feasible"][:2].any()
    assert scaleda.load_result(tmp_path / "run.ckpt").evaluations.to_frame().equals(frame)

    result.evaluations.to_csv(tmp_path / "all.csv")
    written = pd.read_csv(tmp_path / "all.csv", keep_default_na=False, na_values="nan")
    assert set(written.pop("wood")) == {"oak", "None", "'=1+1"}
    pd.testing.assert_frame_equal(written, frame.drop(columns="wood"), rtol=1e-14)


def test_a_json_result_has_no_table(tmp_path):
    scaleda.save_result(minimize(sphere, BOX, max_evals=9, seed=0), tmp_path / "result.json")
    assert scaleda.load_result(tmp_path / "result.json").evaluations is None


def test_rows_are_in_the_order_of_their_arrival():
    optimizer = Optimizer(BOX, method="umda", seed=0)
    points = optimizer.ask(4)
    optimizer.tell([points[2], [0, 0, 0], points[0]], [1, 2, np.nan])
    table = optimizer.evaluations
    assert table.id.tolist() == [3, 101, 1] and table.failure.tolist() == ["", "", "the cost is NaN"]
    assert optimizer.pending.id.tolist() == [2, 4] and np.array_equal(optimizer.pending.x, points[[1, 3]])


def test_an_asynchronous_run_records_every_evaluation():
    with ThreadPoolExecutor(3) as threads:
        table = minimize(sphere, BOX, method="de", workers=threads, asynchronous=True, max_evals=200).evaluations
    assert len(set(table.id)) == 200 and np.array_equal(table.fun, sphere(table.x))


@pytest.mark.parametrize("sign", [1, -1])
def test_past_its_limit_it_keeps_the_best_the_latest_and_a_sample(small_limit, rng, sign):
    costs = rng.permutation(5000).astype(float)
    draws = iter(costs)
    table = minimize(lambda x: sign * next(draws), BOX, method="umda", maximize=sign < 0, max_evals=5000).evaluations
    assert not table.complete and table.x.nbytes + table.fun.nbytes + table.id.nbytes < 20_000
    assert np.array_equal(sign * table.fun, costs[table.id - 1]) and (np.diff(table.id) > 0).all()
    assert set(range(50)) <= set(sign * table.fun) and set(range(4970, 5001)) <= set(table.id)
    assert np.diff(table.id).max() <= 64


def test_a_table_does_not_change_when_the_run_goes_on(small_limit):
    optimizer, tables = Optimizer(BOX, method="umda", max_evals=1500, seed=0), []
    while not optimizer.done:
        optimizer.tell(points := optimizer.ask(), sphere(points))
        tables.append((optimizer.evaluations, pickle.loads(pickle.dumps(optimizer.evaluations))))
    assert all(np.array_equal(table.x, copy.x) for table, copy in tables)
    with pytest.raises(ValueError, match="read-only"):
        tables[0][0].x[0] = 0


@pytest.mark.parametrize(("terms", "kept"), [(300, 300), (3000, 0)])
def test_terms_that_first_come_late_stay_within_the_limit(small_limit, terms, kept):
    optimizer = Optimizer(BOX, method="umda", terms="sum", seed=0)
    points = optimizer.ask()
    optimizer.tell(points[:90], [[np.nan]] * 90)
    optimizer.tell(points[90:], np.arange(10.0)[:, None] + np.zeros(terms))
    table = optimizer.evaluations
    assert table.terms.shape[1] == kept and table.terms.nbytes < 20_000 and np.nanmin(table.fun) == 0


def test_a_thinned_record_goes_on_from_a_checkpoint(small_limit, tmp_path):
    for budget in (991, 2000):
        resumed = minimize(sphere, BOX, method="umda", max_evals=budget, seed=0, checkpoint=tmp_path / "run.ckpt")
    whole = minimize(sphere, BOX, method="umda", max_evals=2000, seed=0)
    assert resumed.evaluations.to_frame().equals(whole.evaluations.to_frame())


def test_what_an_earlier_release_remembered_becomes_a_partial_record(root):
    result = scaleda.load_result(root / "tests/fixtures/v3/auto-terms.ckpt")
    table = result.evaluations
    assert not table.complete and 0 < len(table) <= result.nfev and table.fun.min() == result.fun
    np.testing.assert_allclose(table.terms, np.sin(table.x) + table.x - table.x[:, :1] ** 2 - 1, atol=1e-12)


def test_patience_ends_a_run_with_success_and_a_larger_one_lets_it_go_on(tmp_path):
    def run(patience):
        settings = {"method": scaleda.UMDA(population=11), "seed": 0, "checkpoint": tmp_path / "run.ckpt"}
        return minimize(lambda x: round(sphere(x)), BOX, patience=patience, **settings)

    first, second = run(30), run(100)
    assert first.status is second.status is Status.STALLED and first.success and "patience" in first.message
    assert (first.nfev, second.nfev) == (first.history.nfev[-2] + 30, second.history.nfev[-2] + 100)


def test_less_violation_is_a_gain_and_no_answer_is_no_success():
    optimizer = Optimizer(BOX, constraints=1, asynchronous=True, patience=3, seed=0)
    for violation in (9, 8, 7, 6, 5, 5, 5, 5):
        optimizer.tell(optimizer.ask(1), [1.0], [[violation]])
    assert optimizer.result.status is Status.STALLED and not optimizer.result.success
    with pytest.raises(ValueError, match="patience is 0"):
        Optimizer(BOX, patience=0)


@pytest.mark.parametrize("count", [4, 5])
def test_the_log_reads_back_when_the_variables_have_all_the_names_of_the_cost(count, tmp_path):
    bounds = dict.fromkeys(["cost", "objective", "objective cost", "(cost)", "((cost))"][:count], (0, 1))
    first = scaleda.minimize(lambda p: sum(p.values()), bounds, max_evals=5, seed=0, log=tmp_path / "log.csv")
    earlier = scaleda.Optimizer(bounds, evaluated=tmp_path / "log.csv").evaluations
    assert earlier.fun.tolist() == first.evaluations.fun.tolist()
