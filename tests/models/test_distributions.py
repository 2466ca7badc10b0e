"""Each model's samples have the distribution that its mathematics gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from scaleda.models import full
from scaleda.models.adaptive import AdaptiveGaussian, LimitedShape
from scaleda.models.blocks import Blocks
from scaleda.models.chain import Chain
from scaleda.models.combinations import Mixture, patchwork, weighted_sum
from scaleda.models.embeddings import KINDS, embed
from scaleda.models.projections import Cloud, Ensemble, Limit
from scaleda.models.sphere import Sphere
from scaleda.models.tails import Cauchy, student
from scaleda.models.univariate import Univariate

MANY = 100_000


@pytest.fixture
def selected(rng):
    return 3 + rng.normal(size=(40, 5)) @ rng.normal(size=(5, 5))


def covariance(points):
    return np.cov(points.T, bias=True)


def check(model, selected, expected, rng, count=MANY):
    sample = model.sample(count, rng)
    assert_allclose(sample.mean(axis=0), selected.mean(axis=0), atol=0.03 * np.sqrt(expected.max()))
    assert_allclose(covariance(sample), expected, atol=0.03 * expected.max())


def test_umda_and_emna(selected, rng):
    check(Univariate.fit(selected), selected, np.diag(selected.var(axis=0)), rng)
    for points in (selected, selected[:3]):
        check(full.Full.of(*full.gaussian_estimate(points)), points, covariance(points), rng)


def test_eeda_raises_the_smallest_eigenvalue_to_the_largest(selected, rng):
    values, vectors = np.linalg.eigh(covariance(selected))
    values[0] = values[-1]
    check(
        full.Full.of(*full.gaussian_estimate(selected), full.lift_smallest), selected, vectors * values @ vectors.T, rng
    )


def test_the_two_repairs():
    assert full.zero_negative(np.array([-1.0, 2])).tolist() == [0, 2]
    assert full.shift_negative(np.array([-1.0, 2])).tolist() == [0, 3]
    assert full.shift_negative(np.array([1.0, 2])).tolist() == [1, 2]


def test_mimic_recovers_a_chain(rng):
    walk = rng.normal(size=(20_000, 5)).cumsum(axis=1)[:, [3, 0, 4, 1, 2]]
    assert Chain.fit(walk).order.tolist() == [1, 3, 4, 0, 2]
    check(Chain.fit(walk), walk, covariance(walk), rng)


def test_the_sphere_has_the_radius_of_the_trace(selected, rng):
    distances = np.linalg.norm(Sphere.fit(selected).sample(50, rng) - selected.mean(axis=0), axis=1)
    assert_allclose(distances, np.sqrt(covariance(selected).trace()))


def in_blocks(selected):
    columns = np.ascontiguousarray((selected - selected.mean(axis=0)).T)
    return Blocks.fit(Univariate.fit(selected), columns, np.array([[4, 0], [2, -1]]), lift=False)


def test_blocks_keep_only_their_own_covariances(selected, rng):
    kept = np.eye(5)
    kept[0, 4] = kept[4, 0] = 1
    check(in_blocks(selected), selected, covariance(selected) * kept, rng)


def test_cauchy_blocks_have_a_divisor_each_and_weak_variables_none(selected, rng):
    standard = (Cauchy(in_blocks(selected)).sample(20_000, rng) - selected.mean(axis=0)) / selected.std(axis=0)
    for variable, law in enumerate(["cauchy", "norm", "cauchy", "norm", "cauchy"]):
        assert stats.kstest(standard[:, variable], law).pvalue > 0.001
    sizes = stats.spearmanr(np.abs(standard)).statistic
    assert sizes[0, 4] > 0.3 and abs(sizes[0, 2]) < 0.03


def test_em_recovers_a_cauchy_distribution(rng):
    scatter = np.array([[2, 1], [1, 3]])
    mean, found = full.cauchy_estimate(stats.multivariate_t([5, -5], scatter, df=1).rvs(20_000, rng), steps=100)
    assert_allclose(mean, [5, -5], atol=0.08)
    assert_allclose(found, scatter, atol=0.15)


def test_students_t(rng):
    assert stats.kstest(student(rng, 1, MANY, 5)[0] / np.sqrt(3 / 5), "t", args=(5,)).pvalue > 0.001


@pytest.mark.parametrize(("df", "kurtosis"), [(None, 0), (10, 1)])
def test_the_finite_ensemble_tends_to_the_limit(selected, rng, df, kurtosis):
    sigma, cloud = covariance(selected), Cloud.of(selected)
    limit = (3 * sigma + sigma.trace() * np.eye(5) + kurtosis * np.diag(sigma.diagonal())) / 5
    check(Limit(cloud, 2, df), selected, limit, rng)
    errors = [np.abs(covariance(Ensemble(cloud, 2, m, df).sample(8000, rng)) - limit).max() for m in (4, 4000)]
    assert errors[1] < 0.08 * limit.max() < errors[0]


def test_combinations(rng):
    models, weights = (
        [Univariate(np.full(2000, m), np.full(2000, s)) for m, s in ((0.0, 4.0), (40.0, 16.0))],
        np.array([0.75, 0.25]),
    )
    summed, patched = weighted_sum(models, weights), patchwork(models, weights, rng)
    assert (summed.mean[0], summed.std[0]) == (10, 5)
    assert set(zip(patched.mean, patched.std, strict=True)) == {(0, 4), (40, 16)}
    assert patched.mean.mean() == pytest.approx(10, abs=1.5)
    assert (Mixture(models, weights).sample(1000, rng).mean(axis=1) > 20).mean() == pytest.approx(0.25, abs=0.05)


@pytest.mark.parametrize("kind", KINDS)
def test_an_embedding_is_one_linear_map(kind, rng):
    def lift(y):
        return embed(y, np.zeros(70_000), np.ones(70_000), kind, seed=5)

    matrix, y = lift(np.eye(4)), rng.normal(size=(2, 4))
    assert_allclose(lift(y), y @ matrix, atol=1e-12)
    assert (matrix**2).mean() == pytest.approx(0.25 if kind == "hashing" else 1, rel=0.02)
    assert kind != "hashing" or (np.abs(matrix).sum(axis=0) == 1).all()


def test_the_limited_shape_takes_the_papers_steps(rng):
    shape, z = LimitedShape(np.ones(30), rng.normal(size=(4, 30))), rng.normal(size=(3, 30))
    d = z
    for number, path in enumerate(shape.paths):
        strength = 1 / (31 * 1.5**number)
        d = (1 - strength) * d + strength * np.outer(d @ path, path)
    assert_allclose(shape.apply(z), d)


@pytest.mark.parametrize("shape", ["diagonal", "full", "limited"])
def test_an_adaptive_gaussian_learns_what_its_shape_can_hold(shape, rng):
    size = 100 if shape == "limited" else 20
    turn = np.eye(size) if shape == "diagonal" else np.linalg.qr(rng.normal(size=(size, size)))[0]
    weights = np.append(1, np.full(size - 1, 1e4)) if shape == "limited" else np.logspace(0, 6, size)
    model = AdaptiveGaussian.around(np.ones(size), np.ones(size), shape)
    for _ in range(100 * size):
        model.update(costs := (model.sample(12, rng) @ turn) ** 2 @ weights)
    assert costs.min() < 1e-10


@pytest.mark.parametrize("shape", ["full", "limited"])
def test_an_accelerated_gaussian_mirrors_its_samples_and_learns_scales_sooner(shape, rng):
    def cost_after_a_run(accelerated):
        model = AdaptiveGaussian.around(np.ones(40), np.ones(40), shape, accelerated=accelerated)
        for _ in range(400):
            points = model.sample(16, rng)
            assert np.allclose(points[0] + points[1], 2 * model.mean, 1e-12, 1e-15) == accelerated
            model.update(costs := points**2 @ np.logspace(0, 6, 40))
        return costs.min()

    assert cost_after_a_run(True) < cost_after_a_run(False) / 10
