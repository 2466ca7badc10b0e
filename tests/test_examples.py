"""The examples, and the Python and the commands in the manual."""

import math
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "budget", "good"),
    [("fit_model", 1500, 0.08), ("pressure_vessel", 3000, 6100), ("external_simulator", 80, 0.033)],
)
def test_an_example_at_a_small_budget(name, budget, good):
    result = runpy.run_path(ROOT / "examples" / f"{name}.py")["main"](budget)
    assert result.success and result.fun < good


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_a_real_simulator_finds_the_textbooks_filter():
    result = runpy.run_path(ROOT / "examples" / "spice_filter.py")["main"](200)
    omega = 2e6 * math.pi
    assert result.x == pytest.approx([1.5 * 50 / omega, 4 / 3 / 50 / omega, 0.5 * 50 / omega], rel=1e-4)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual(page, cli):
    """Blocks marked `console` run, with a budget of 200 and studies only checked. Those marked `sh` do not."""
    text, names = page.read_text(), {"__name__": "manual"}
    for language, block in re.findall(r"^```(python|console)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "python":
            exec(compile(block, str(page), "exec"), names)
            continue
        for command in re.findall(r"^\$ (?:\.venv/bin/)?scaleda (.*)", block.replace("\\\n", " "), re.MULTILINE):
            words = shlex.split(command, comments=True)
            cli(*words, *{"run": ["--max-evals", 200], "study": ["--check"]}.get(words[0], []))
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists(), target
