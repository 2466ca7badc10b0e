import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from scaleda import Choice, Command, Integer, Real, minimize
from scaleda.evaluation.programs.command import split_command
from scaleda.evaluation.programs.numerals import Unreadable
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
        ("1,25 -0,75\n2,50 3", None, [1.25, -0.75, 2.5, 3]),
        ("1,25;2,5", 2, [1.25, 2.5]),
        ("1,5\n-0,25", 2, [1.5, -0.25]),
        ("1,5E+03", 1, [1500]),
        ("1,2.5,3\n4, 5, 6", None, [1, 2.5, 3, 4, 5, 6]),
        ("[1, 2]\n[3, 4]", None, [1, 2, 3, 4]),
        ("time = 3.2\nr(1) = 0.5\nr(2) = -1", None, [0.5, -1]),
        ("time = 3.2\n0.5\n-1", None, [0.5, -1]),
        ("step = 7\nr = 1 2 3", None, [1, 2, 3]),
        ("r = 4 5\nr = 1 2", None, [1, 2]),
        ("０．５ －２\n3 4", None, [0.5, -2, 3, 4]),
        ("(0.5) (2)", 2, [0.5, 2]),
        ("(0.5, np.float64(2.0))", 2, [0.5, 2]),
        ("(3)\n0.5 2", 2, [0.5, 2]),
        ("step 3 0.5\n1.5 2.5", None, [1.5, 2.5]),
        ("version 1.2\n" + "*" * 40 + "\n0.1 0.2", None, [0.1, 0.2]),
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


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,25\n2,50", "one number or two"),
        ("1,234.5 2,345.6", "one number or two"),
        ('0.5,"1,200.75"\n3,4.5', "one number or two"),
        ("0,5;1 200,75\n3;4,5", "one number or two"),
        ("n/a,0.5\n0.7,0.8", "no row of numbers"),
        ("#DIV/0! 0.5\n0.7 0.8", "no row of numbers"),
        ("0.1,,0.3\n0.4,0.5,0.6", "empty cell"),
        ("0.1 0.2\n****** 0.5\n0.7 0.8", "no row of numbers"),
        (" 0.100-0.200\n 0.700 0.800", "no row of numbers"),
        ("******\n 0.700", "no row of numbers"),
        ("0.1\n*****\n0.7", "no row of numbers"),
        ("0.1 0.2\nERR 0.5\n0.7 0.8", "no row of numbers"),
        ("r1 = 0.5\nr2 = ***\nr3 = 0.1", "no row of numbers"),
        ("north = 0.5\nsouth = 0.2", "labelled rows"),
        ("well 1: 0.5 0.1\nwell 2: 0.2 0.3", "labelled rows"),
        ("[1] 0.5\n[1] 0.2", "labelled rows"),
        ("1 0.5\n2 0.2\n3 0.7", "numbered"),
        ("0.1 (0.2)\n0.7 0.8", "may be a negative number"),
        ("about 0.1,0.2\n0.7,0.8", "no row of numbers"),
    ],
)
def test_terms_that_could_be_misread_are_refused(text, words):
    with pytest.raises(Unreadable, match=words):
        last_values(text, None)


def python(source, **more):
    return Command([sys.executable, "-S", "-c", source], **more)


def deck_for(text, space):
    """What the program is given at the start."""
    Path("deck").write_text(text)
    keep = python(f"open({str(Path('seen').absolute())!r}, 'w').write(open('deck').read()); print(0)", templates="deck")
    minimize(keep, space, max_evals=1)
    return Path("seen").read_text()


def test_only_a_continuous_variable_keeps_its_decimal_point():
    space = {"a": Real(1, 30, start=24), "b": Real(0, 1, start=1e-5), "c": Real(0, 8, step=2, start=4)}
    space |= {"d": Choice([2.0, 3.0], start=3.0), "e": Integer(0, 9, start=5), "f": (100, 100)}
    assert deck_for("{{a}} {{b}} {{c}} {{d}} {{e}} {{f}}", space) == "24.0 1.0e-05 4 3 5 100"


def test_a_value_gives_up_digits_to_fit_its_column_or_fails():
    with pytest.warns(UserWarning, match="load:8.3f.* too narrow"):
        assert deck_for("{{load:8.3f}}|{{load:1.3f}}", {"load": Real(0, 5e4, start=20000.125)}) == "20000.12|20000.125"
    with pytest.warns(UserWarning, match="too narrow"), pytest.raises(RuntimeError, match=r"100 does not fit \{\{ribs"):
        deck_for("{{ribs:2d}}", {"ribs": Integer(1, 100, start=100)})


def test_a_format_that_hides_part_of_a_range_is_named():
    with pytest.warns(UserWarning, match="rate:10.4f.* as 0.0000; give it more digits"):
        deck_for("{{rate:10.4f}}", {"rate": Real(1e-8, 1, log=True)})


def test_a_stray_nul_does_not_make_a_deck_binary():
    space, title = {"a": Real(0, 1, start=0.25)}, "a title that an export has padded\0\n"
    assert deck_for(title + "{{a}}", space) == title + "0.25"
    for binary in (title + "\x01{{a}}", "\0" * 50 + "{{a}}"):
        with pytest.warns(UserWarning, match="no template has a place"):
            assert deck_for(binary, space) == binary


def test_the_decks_own_braces_stay_and_a_formula_is_refused():
    assert deck_for("{{0.5}} {{1, 2}} {{a}}", {"a": Real(0, 1, start=0.25)}) == "{{0.5}} {{1, 2}} 0.25"
    with pytest.raises(ValueError, match=r"unknown variable '2 \* a'"):
        deck_for("{{2 * a}}", {"a": (0, 1)})


@pytest.mark.parametrize("old", ["0.001", "{{a}}"])
def test_a_template_is_never_read_as_the_output(old):
    Path("case").mkdir()
    Path("case/deck").write_text("{{a}}")
    Path("case/cost").write_text(old)
    with pytest.raises(RuntimeError, match="wrote no file"):
        minimize(python("pass", templates="case", output="./case/cost"), {"a": (0, 1)})
    adding = python("open('case/cost', 'a').write('\\n7')", templates="case", output="case/cost")
    assert minimize(adding, {"a": (0, 1)}, max_evals=1).fun == 7


def test_empty_and_linked_folders_are_copied():
    for folder in ("case/empty", "meshes"):
        Path(folder).mkdir(parents=True)
    Path("meshes/fine").write_text("{{a}}")
    Path("case/meshes").symlink_to("../meshes")
    Path("case/loop").symlink_to(".")
    with pytest.warns(UserWarning, match="loop leads nowhere, or to a folder that holds it"):
        program = python("open('case/empty/x', 'w'); print(open('case/meshes/fine').read())", templates="case")
    assert program({"a": 0.5}) == 0.5


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16", "utf-16-le"])
def test_a_pattern_matches_in_any_encoding_and_with_any_line_ends(encoding):
    output = "MASS = 1.5\r\nend\r\n".encode(encoding)
    assert python(f"import sys; sys.stdout.buffer.write({output!r})", pattern=r"^MASS = (\S+)$")([0]) == 1.5


def test_a_timeout_holds_while_a_long_point_is_not_read():
    with pytest.raises(TimeoutError):
        minimize(python("import time; time.sleep(600)", persistent=True), [(-1, 1)] * 10_000, eval_timeout=0.3)
