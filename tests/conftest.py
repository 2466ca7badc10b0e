import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import scaleda.methods.base

settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")
os.environ["MPLBACKEND"] = "agg"

ROOT = Path(__file__).parents[1]


@pytest.fixture(params=sorted(scaleda.methods.base.METHODS))
def method(request):
    """Every registered method, by name."""
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def data():
    folder = Path(os.environ.get("SCALEDA_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the official benchmark data is not at hand: set SCALEDA_DATA")
    return folder


@pytest.fixture
def cli(tmp_path):
    """Runs the command line in a new process, in an empty folder."""

    def run(*words, status=0):
        command = [sys.executable, "-m", "scaleda", *map(str, words)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
        assert done.returncode == status, done.stderr
        return done

    return run


@pytest.fixture
def assert_same_run():
    def check(first, second):
        assert (first.fun, first.nfev, first.nit, first.nfail) == (second.fun, second.nfev, second.nit, second.nfail)
        for key in ("x", "mean"):
            np.testing.assert_array_equal(first[key], second[key])
        for key in ("nfev", "fun"):
            np.testing.assert_array_equal(first.history[key], second.history[key])

    return check
