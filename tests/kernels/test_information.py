import numpy as np
import pytest

from scaleda.kernels.information import information_table, informative_partners
from scaleda.structure.dependence import MEASURES

INFORMATION, CORRELATION = MEASURES["mutual-information"], MEASURES["correlation"]


def recursive(x, y, across, up):
    """Darbellay and Vajda's estimate for the ranks x and y, within a cell of two half-open ranges."""

    def count(a, b):
        return ((a[0] <= x) & (x < a[1]) & (b[0] <= y) & (y < b[1])).sum()

    def halves(span):
        return (span[0], sum(span) // 2), (sum(span) // 2, span[1])

    inside, quarters = count(across, up), [(a, b) for a in halves(across) for b in halves(up)]
    if not inside:
        return 0
    uneven = sum((count(*quarter) - inside / 4) ** 2 for quarter in quarters) / (inside / 4) > 7.81
    if across == (0, len(x)) or (inside > 4 and uneven):
        return sum(recursive(x, y, *quarter) for quarter in quarters)
    return inside / len(x) * np.log(inside * len(x) / (across[1] - across[0]) / (up[1] - up[0]))


@pytest.mark.parametrize("count", [3, 37, 100])
def test_it_equals_the_plain_recursion(rng, count):
    base = rng.normal(size=count)
    columns = np.array([base, base**2, -base, *(base + rng.normal(size=(9, count)) * rng.uniform(0, 4, (9, 1)))])
    order, whole = columns.argsort(axis=1), (0, count)
    ranks = order.argsort(axis=1)
    expected = np.array([[recursive(x, y, whole, whole) for y in ranks] for x in ranks]) * (1 - np.eye(12))
    np.testing.assert_allclose(information_table(order), expected, atol=1e-12)
    partner = informative_partners(order, 0.3)
    assert ((partner >= 0) == (expected.max(axis=1) > 0.3)).all()
    assert (expected[partner >= 0, partner[partner >= 0]] > 0.3).all()


@pytest.mark.parametrize("rho", [0, 0.6, 0.9])
def test_it_approaches_the_closed_form_for_gaussians(rng, rho):
    columns = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], 6000).T
    assert INFORMATION.table(columns, rng)[0, 1] == pytest.approx(-np.log(1 - rho**2) / 2, abs=0.04)


def test_it_sees_a_ring_and_correlation_does_not(rng):
    angles = rng.uniform(0, 2 * np.pi, 128)
    ring = np.array([np.cos(angles), np.sin(angles)])
    ring = np.hstack([ring, ring * [[1], [-1]]])
    assert CORRELATION.partners(ring, 0.3, rng).tolist() == [-1, -1]
    assert INFORMATION.partners(ring, 0.3, rng).tolist() == [1, 0]


def test_ties_and_constants_are_no_dependence(rng):
    columns = np.vstack([np.zeros((2, 100)), rng.normal(size=(6, 100)).clip(1, None)])
    assert (INFORMATION.partners(columns, 0.3, rng) == -1).all()
    assert (INFORMATION.table(columns, rng)[:2] == 0).all()
