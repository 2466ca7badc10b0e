"""What is recommended under noise, and what it is said to cost."""

import numpy as np
import pytest

import scaleda
from scaleda import Choice, minimize

BOX = [(-3, 4)] * 4


def bowl(x):
    return 2 + ((x - 1) ** 2).sum(axis=-1)


def noisy(seed, fun=bowl, deviation=0.2):
    rng = np.random.default_rng(seed)
    return lambda x: fun(x) + rng.normal(0, deviation, len(x))


def test_the_cost_at_the_mean_is_estimated_without_luck():
    runs = [minimize(noisy(seed), x0=np.full(16, 0.9), vectorized=True, max_evals=900, seed=seed) for seed in range(60)]
    misses = np.array([(run.mean_cost - bowl(run.mean)) / run.mean_cost_error for run in runs])
    assert (abs(misses) < 2).mean() >= 0.9 and abs(misses.mean()) < 0.4
    assert np.median([run.fun for run in runs]) < 2 < np.median([run.mean_cost for run in runs])


def test_each_draw_of_a_race_is_evaluated_though_no_point_is_out_twice():
    def run(seed):
        optimizer, out, cost = scaleda.Optimizer(BOX, asynchronous=True, max_evals=1500, seed=seed), [], noisy(seed)
        rng = np.random.default_rng(seed)
        while not optimizer.done:
            out += list(optimizer.ask(32 - len(out)))
            assert len(np.unique(out, axis=0)) == len(out)
            optimizer.tell(point := out.pop(rng.integers(len(out)))[None], cost(point))
        return optimizer.result

    for result in map(run, range(3)):
        assert 0.01 < result.mean_cost_error < 0.4 and abs(result.mean_cost - bowl(result.mean)) < 0.4


def test_without_noise_there_is_no_race():
    result = minimize(bowl, BOX, vectorized=True, max_evals=3000, seed=0)
    assert result.mean_cost is result.mean_cost_error is None and not any("noise" in arm for arm in result.arms)


def test_steps_that_are_drowned_grow():
    far = noisy(0, lambda x: np.abs(x - 40).sum(axis=1), 20)
    assert np.abs(minimize(far, x0=np.zeros(20), vectorized=True, max_evals=8000, seed=0).mean - 40).mean() < 4


def test_noise_in_a_constraint_alone_is_found():
    rng = np.random.default_rng(0)

    def values(x):
        return np.column_stack([bowl(x), x[:, 0] + rng.normal(0, 0.05, len(x))])

    result = minimize(values, BOX, constraints=1, vectorized=True, max_evals=5000, seed=0)
    assert result.x[0] > 0.05 > 0.03 > result.mean[0] and bowl(result.mean) < 3.5


@pytest.mark.parametrize("sign", [1, -1])
def test_the_mean_leads_the_readout_by_name_and_is_saved(sign, tmp_path):
    rng, space = np.random.default_rng(0), {"size": (-3, 4), "metal": Choice(["tin", "zinc"])}

    def cost(p):
        return sign * (5 + (p["size"] - 1) ** 2 + (p["metal"] == "tin") + rng.normal(0, 0.1))

    scaleda.save_result(minimize(cost, space, maximize=sign < 0, max_evals=600, seed=0), tmp_path / "run.json")
    result = scaleda.load_result(tmp_path / "run.json")
    assert result.mean_cost == pytest.approx(5 * sign, abs=0.2) and result.mean_params["metal"] == "zinc"
    first, second, *_ = repr(result).splitlines()
    assert "mean" in first and "±" in first and "metal = zinc" in second
    scaleda.write_report(result, tmp_path / "run.html")
    assert "Fresh evaluations there gave" in (tmp_path / "run.html").read_text()


def test_samples_wider_than_the_steps_see_through_noise():
    """Here the whole gain is five deviations of the noise, and each variable holds a sixtieth of it."""
    runs = [
        minimize(noisy(seed, deviation=3), x0=np.full(60, 0.5), vectorized=True, max_evals=6000, seed=seed)
        for seed in range(3)
    ]
    assert np.median([bowl(run.mean) - 2 for run in runs]) < 0.1 * 15


def test_rare_outliers_leave_no_turns_to_searches_that_compare_single_costs():
    rng = np.random.default_rng(0)

    def cost(x):
        return bowl(x) + 0.01 * rng.standard_cauchy(len(x)) * (rng.random(len(x)) < 0.05)

    result = minimize(cost, BOX, vectorized=True, max_evals=8000, seed=0)
    assert result.fun < 2 and bowl(result.mean) < 2 + 1e-8
    assert result.arms["adaptive Gaussians"] > 0.6 * result.nfev
