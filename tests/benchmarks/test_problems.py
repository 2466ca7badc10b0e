import numpy as np
import pytest
from numpy.testing import assert_allclose

from scaleda import benchmarks


@pytest.mark.parametrize("name", benchmarks.names())
def test_a_problem_is_lowest_at_its_optimum_and_the_same_in_any_batch(name, rng):
    problem = benchmarks.get(name)
    points = rng.uniform(*problem.init_bounds.T, (70, problem.dimension))
    costs = problem(points)
    assert (costs > problem.f_opt).all() and [problem(x) for x in points[::9]] == costs[::9].tolist()
    if problem.x_opt is not None:
        assert problem(problem.x_opt) == pytest.approx(problem.f_opt, abs=1e-10)
        assert (problem.bounds[:, 0] <= problem.x_opt).all() and (problem.x_opt <= problem.bounds[:, 1]).all()


@pytest.mark.parametrize("number", range(1, 21))
def test_cec2010_against_check_values(number, data):
    problem = benchmarks.get(f"cec2010/f{number}", data=data)
    points = [np.zeros(1000), 0.9 * problem.bounds[:, 1] * np.sin(np.arange(1, 1001))]
    assert_allclose(problem(points), np.loadtxt(data / "cec2010/derived_check_values.txt")[number - 1, 1:], rtol=1e-11)


@pytest.mark.parametrize(
    ("name", "number", "bias"),
    [(f"cec2005/f{2 if number == 4 else number}", number, 0) for number in range(1, 15)]  # F4's are without noise
    + [("mcc/f2", 1, -450), ("mcc/f8", 6, 390), ("mcc/f9", 3, -450), ("mcc/f10", 5, -310), ("mcc/f12", 10, -330)]
    + [("mcc/f13", 13, -130)],
)
def test_cec2005_against_the_official_vectors(name, number, bias, data):
    values = np.array((data / f"cec2005/test_data_func{number}.txt").read_text().split(), dtype=float)
    problem = benchmarks.get(name, 50, data=data / "cec2005")
    assert_allclose(problem(values[:500].reshape(10, 50)) + bias, values[500:], rtol=1e-10)


def schaffer(a, b):
    return (a**2 + b**2) ** 0.25 * (np.sin(50 * (a**2 + b**2) ** 0.1) ** 2 + 1)


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("mcc/f3", lambda z: np.abs(z).max()),
        ("mcc/f6", lambda z: ((z[0] + 1 - (z + 1) ** 2) ** 2 + z**2).sum()),
        ("isda2009/f5", lambda z: z @ z / 4000 - np.cos(z / np.sqrt([1, 2, 3, 4])).prod() + 1),
        ("isda2009/f7", lambda z: np.abs(z).sum() + np.abs(z).prod()),
        ("isda2009/f9", lambda z: schaffer(z, np.roll(z, -1)).sum()),
        ("isda2009/f11", lambda z: schaffer(z[:-1], z[1:]).sum()),
        (
            "isda2009/f10",
            lambda z: (
                z[:-1] ** 2 + 2 * z[1:] ** 2 - 0.3 * np.cos(3 * np.pi * z[:-1]) - 0.4 * np.cos(4 * np.pi * z[1:]) + 0.7
            ).sum(),
        ),
    ],
)
def test_against_the_printed_formula(name, formula, rng):
    problem, z = benchmarks.get(name, 4), rng.normal(size=4)
    assert problem(problem.x_opt + z) == pytest.approx(formula(z))


def test_published_optima():
    lowest = [benchmarks.get(name).f_opt for name in ("maps/f5", "maps/f10", "maps/f11", "maps/f12", "lowdim/branin")]
    assert lowest == pytest.approx([0.9980038378, -10.10532602, -10.10532602, -10.10327912, 0.39788736], abs=1e-8)
    assert benchmarks.get("cluster/lennard-jones", 6)([0, 0, 0, 2 ** (1 / 6), 0, 0]) == pytest.approx(-1)
    assert benchmarks.get("cluster/thomson", 6)([0, 0, 0.3, 0, 0, -1]) == 0.5


def test_instances_are_seeded():
    first, again, other = (benchmarks.get("cec2010/f15", 120, instance).x_opt for instance in (1, 1, 2))
    assert (first == again).all() and (first != other).all()


def test_bad_requests_are_named(tmp_path):
    for arguments, words in [
        (("cec2010/f21",), "unknown problem"),
        (("maps/f10", 7), "takes 5 variables"),
        (("mcc/f9", 10**6), "2 to 5,000"),
        (("cluster/thomson", 10), "steps of 3"),
        (("cec2010/f1", None, 0, tmp_path), "needs cec2010/f01_o.txt"),
        (("mcc/f2", None, 0, tmp_path / "missing"), "not a folder"),
    ]:
        with pytest.raises((ValueError, FileNotFoundError), match=words):
            benchmarks.get(*arguments)
