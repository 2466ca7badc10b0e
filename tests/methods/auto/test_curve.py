import numpy as np

from scaleda import minimize
from scaleda.methods.auto.curve import LearningCurve


def falling(speed, evaluations):
    """Its best cost after s evaluations is 1 / (speed s)."""
    curve = LearningCurve()
    for spent in range(1, evaluations + 1):
        curve.note(1 / (speed * spent), spent)
    return curve


def test_a_search_keeps_up_unless_it_is_over_four_times_as_slow():
    gaussian = falling(1, 5000)
    assert falling(1 / 3, 256).keeps_up_with([gaussian]) and not falling(1 / 5, 256).keeps_up_with([gaussian])


def test_a_search_leads_only_when_it_has_come_further():
    gaussian = falling(1, 1000)
    assert falling(20, 100).leads([gaussian]) and not falling(5, 100).leads([gaussian])
    assert not falling(20, 100).leads([])


def test_a_batch_may_pass_several_milestones_or_none():
    curve = LearningCurve()
    assert [curve.note(cost, spent) for cost, spent in [(3, 16), (1, 17), (2, 32)]] == [True, False, True]
    assert curve.bests == [3] * 9 + [1] * 2


def test_differential_evolution_yields_where_it_falls_behind(monkeypatch):
    rng = np.random.default_rng(0)
    turn, shift = np.linalg.qr(rng.standard_normal((20, 20)))[0] * np.logspace(0, 1, 20), rng.uniform(-4, 4, 20)

    def terraces(x):
        z = (x - shift) @ turn
        return np.sum(np.rint(z) ** 2, axis=1) + 1e-4 * abs(z[:, 0])

    def evaluations():
        result = minimize(terraces, [(-5, 5)] * 20, vectorized=True, max_evals=100_000, seed=0)
        return result.arms["differential evolution"]

    as_it_is = evaluations()
    monkeypatch.setattr(LearningCurve, "keeps_up_with", lambda *_: True)
    assert 0 < as_it_is < evaluations() / 2
