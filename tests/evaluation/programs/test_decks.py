import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from scaleda import Choice, Command, Integer, minimize
from scaleda.evaluation.programs.command import split_command
from scaleda.evaluation.programs.printed import last_values

SOLVER = """
import sys
width, ribs, wood = open(sys.argv[1], encoding="latin-1").read().split()[1:]
if wood == "balsa":
    sys.exit("it snapped")
open("out.txt", "w").write(f"MASS = 99\\nMASS = {(float(width) - 1) ** 2 + int(ribs) + len(wood)} kg\\nend\\n")
"""


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    for name in ("work", "temporary"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "work")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    Path("solver.py").write_text(SOLVER)
    Path("deck.inp").write_bytes("Maße {{width}} {{ ribs:3d }} {{wood}}\r\n".encode("latin-1"))
    return lambda: sorted((tmp_path / "temporary").glob("scaleda-*"))


def solver():
    return Command(
        [sys.executable, "-S", "solver.py", "deck.inp"],
        templates=["deck.inp"],
        output="out.txt",
        pattern=r"MASS = (\S+)",
    )


@pytest.mark.parametrize("workers", [None, 2])
def test_each_evaluation_has_a_folder_which_is_removed(workers, folders):
    space = {"width": (0, 3), "ribs": Integer(1, 3), "wood": Choice(["$(rm)", "a;b"])}
    result = minimize(solver(), space, max_evals=40, workers=workers, seed=0)
    width, ribs, wood = result.params.values()
    assert result.fun == (width - 1) ** 2 + ribs + len(wood) and not folders() and not Path("out.txt").exists()


def test_the_folder_of_a_failure_is_kept_and_named(folders):
    space = {"width": (0, 3), "ribs": Integer(1, 3), "wood": Choice(["oak", "balsa"])}
    result = minimize(solver(), space, max_evals=12, on_error="skip", seed=0)
    ((cause, count),) = result.failures.items()
    assert "it snapped" in cause and count == result.nfail == len(folders()) and any(str(f) in cause for f in folders())
    assert (folders()[0] / "deck.inp").read_bytes().endswith(b" balsa\r\n")


def test_a_name_that_is_misspelt_is_refused_and_one_that_is_unused_is_warned_of():
    with pytest.raises(ValueError, match=r"unknown variable 'width' in deck\.inp; did you mean 'widht'"):
        minimize(solver(), [(0, 1)] * 3, names=["widht", "ribs", "wood"])
    with pytest.warns(UserWarning, match="place for depth"):
        minimize(Command("echo {{width}}"), [(0, 1)] * 2, names=["width", "depth"], max_evals=1)


def test_a_program_gives_terms_and_constraints():
    echo = Command("echo {{x0}} 2 {{x1}}")
    result = minimize(echo, [(1, 2), (-1, 1)], terms="squares", constraints=1, max_evals=30, seed=0)
    assert result.terms.tolist() == [result.x[0], 2] and result.constr[0].tolist() == [result.x[1]] and result.fun == 5


@pytest.mark.parametrize(
    ("text", "count", "values"),
    [
        ("step 3\n  0.15000000D+04\n", 1, [1500]),
        (" 0.15-103", 1, [0.15e-103]),
        ("\x1b[1;32mFinal cost: 1500\x1b[0m\r\n", 1, [1500]),
        ("10%\r90%\rans =\n\n   1500\n\n", 1, [1500]),
        ("[1] 1 2\n[3] 3", None, [1, 2, 3]),
        ("r =\n\n   1.0e+03 *\n\n Columns 1 through 2\n\n 1.5 2\n\n Column 3\n\n 3\n", None, [1500, 2000, 3000]),
        ("solving\n[1.5 2.\n 3. ]", None, [1.5, 2, 3]),
        ("cost = 1\nstress = -2", 2, [1, -2]),
        ("failed at step 3", 1, None),
        ("1,5", 1, None),
        ("********", 1, None),
        ("1500\ndone", 1, None),
    ],
)
def test_values_as_other_languages_print_them(text, count, values):
    assert last_values(text, count) == values


@pytest.mark.parametrize("pause", [0, 0.03])
def test_a_stray_line_from_a_persistent_program_stops_the_run_even_if_failures_are_skipped(pause):
    source = f"""import sys, time
for n, x in enumerate(sys.stdin):
    n == 9 and print(7, flush=True)
    time.sleep({pause})
    print(x.strip(), flush=True)"""
    with pytest.raises(RuntimeError, match="more than one line"):
        minimize(
            Command([sys.executable, "-S", "-c", source], persistent=True), [(0, 1)], max_evals=200, on_error="skip"
        )


@pytest.mark.parametrize("workers", [None, 2])
def test_a_persistent_program_sees_the_end_of_its_input(workers):
    source = "import sys\nfor x in sys.stdin: print(x.strip(), flush=True)\nopen('bye', 'a').write('.')"
    minimize(Command([sys.executable, "-S", "-c", source], persistent=True), [(0, 1)], max_evals=20, workers=workers)
    assert Path("bye").read_text()


def test_a_helper_in_the_background_is_not_waited_for():
    began = time.monotonic()
    assert Command(["sh", "-c", "sleep 600 & echo 2"])(np.zeros(1)) == 2 and time.monotonic() - began < 300


def test_a_command_as_windows_quotes_it():
    words = split_command(r'"C:\Program Files\sim.exe" --in=C:\deck.inp "it\'s"'.replace("\\'", "'"), windows=True)
    assert words == [r"C:\Program Files\sim.exe", r"--in=C:\deck.inp", "it's"]
