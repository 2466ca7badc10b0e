import numpy as np
import pytest

from scaleda import benchmarks

# From the package cec2013lsgo 2.2, at 0.9 times the upper bound times sin(1), sin(2) and so on.
REFERENCE = [
    466188446581.0764,
    162869.59176738164,
    21.71567223735083,
    167550346913286.78,
    161945904.5664699,
    1080185.7530853164,
    7.560405160019773e16,
    1.587070363084852e19,
    37774214580.46621,
    98306711.82147609,
    1.7019810821378477e24,
    11363570279343.05,
    1.451201007098325e19,
    3.910498756252584e20,
    3.252975913747936e19,
]


@pytest.mark.parametrize(("number", "expected"), list(enumerate(REFERENCE, 1)))
def test_the_official_functions_match_the_reference_away_from_the_optimum(number, expected, data):
    problem = benchmarks.get(f"cec2013/f{number}", data=data)
    point = 0.9 * problem.bounds[0, 1] * np.sin(np.arange(1.0, problem.dimension + 1))
    assert problem(point) == pytest.approx(expected, rel=1e-9)


def test_what_is_recalled_is_what_would_be_computed(rng):
    problem = benchmarks.get("cec2013/f9", 200)
    points = np.tile(rng.uniform(-5, 5, 200), (30, 1))
    points[np.arange(30), rng.integers(200, size=30)] += rng.integers(2, size=30)
    fresh = [benchmarks.get("cec2013/f9", 200)(point) for point in points]
    assert problem(points).tolist() == problem(points[::-1])[::-1].tolist() == fresh
